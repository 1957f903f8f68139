"""The dispatch example beside SciPy's differential evolution at equal calls, and without its two devices.

python -m experiments.dispatch_comparison [--days 20] [--evaluations 2000]
"""

import argparse
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import jtcell
from experiments.dispatch import PLANTS, Plant, broken_hours, track

TOLERANCE = 1e-4  # MW, of the balance


class SpentError(Exception):
    pass


def scipy_hour(plant: Plant, hour: dict[str, Any], evaluations: int, **options: Any) -> np.ndarray:
    """The best of the first so many points that it tries. A point's cost and constraints are one call."""
    seen: dict[tuple[float, ...], tuple[float, np.ndarray]] = {}

    def values(shares: np.ndarray) -> tuple[float, np.ndarray]:
        if (point := tuple(shares)) not in seen:
            if len(seen) == evaluations:
                raise SpentError
            cost, limits, _ = plant.evaluate(shares, hour)
            seen[point] = cost, np.hstack(limits)
        return seen[point]

    limits = NonlinearConstraint(lambda shares: values(shares)[1], -np.inf, 0)
    with contextlib.suppress(SpentError):
        box = [(0, 1)] * len(plant.free)
        differential_evolution(
            lambda x: values(x)[0], box, constraints=limits, tol=0, polish=False, **options
        )
    best = min(seen, key=lambda point: (seen[point][1].clip(min=0).sum(), seen[point][0]))
    return plant.power(np.array(best), hour)


def scipy_day(plant: Plant, evaluations: int, seed: int, **options: Any) -> np.ndarray:
    random = np.random.default_rng(seed)
    return plant.day(lambda hour: scipy_hour(plant, hour, evaluations, seed=random, **options))


class Myopic(Plant):
    def reserve(self, power: Any, hour: dict[str, Any]) -> list[Any]:
        return []


def balance_as_equality(plant: Plant, power: Any, hour: dict[str, Any]) -> tuple[Any, list[Any], Any]:
    limits = [hour["lowest"] - power, power - hour["highest"], *plant.reserve(power, hour)]
    return plant.cost(power), limits, plant.delivered(power) - hour["demand"]


def methods(plant: Plant) -> dict[str, Callable[..., np.ndarray]]:
    """Each takes the evaluations an hour and a seed."""
    direct = jtcell.Problem(
        evaluate=partial(balance_as_equality, plant), bounds=plant.units[:, :2], equality_tolerance=TOLERANCE
    )

    def directly(algorithm: str, evaluations: int, seed: int) -> np.ndarray:
        tracker = jtcell.Tracker(algorithm, direct, evaluations=evaluations, seed=seed)
        return plant.day(lambda hour: tracker.update(hour).x)

    return {
        "DCTC": partial(track, plant, "dctc"),
        "DDECv": partial(track, plant, "ddecv"),
        "SciPy `differential_evolution`": partial(scipy_day, plant),
        "The same with `popsize=5`": partial(scipy_day, plant, popsize=5),
        "DCTC without the reserve": partial(track, Myopic(**vars(plant)), "dctc"),
        "DDECv without the reserve": partial(track, Myopic(**vars(plant)), "ddecv"),
        "DCTC with the balance as an equality": partial(directly, "dctc"),
        "MemeticTCell with the balance as an equality": partial(directly, "memetic-tcell"),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Compare ways to dispatch a day.")
    parser.add_argument("--days", type=int, default=20, help="seeds, from 0")
    parser.add_argument("--evaluations", type=int, default=2000, help="an hour")
    options = parser.parse_args(arguments)
    print("| Units | Method | Feasible days | Their cost | Deviation | Infeasible hours | Most often |")
    print("|---|---|---|---|---|---|---|")
    for units, plant in PLANTS.items():
        for name, method in methods(plant).items():
            days = [method(options.evaluations, seed) for seed in range(options.days)]
            broken = [broken_hours(plant, day, TOLERANCE) for day in days]
            costs = [sum(map(plant.cost, day)) for day, hours in zip(days, broken, strict=True) if not hours]
            hours = [hour for each in broken for hour in each]
            spread = f"{np.mean(costs):,.0f} | {np.std(costs, ddof=1):,.0f}" if len(costs) > 1 else "|"
            usual = f"hour {np.bincount(hours).argmax()}" if hours else ""
            print(f"| {units} | {name} | {len(costs)} | {spread} | {len(hours)} | {usual} |", flush=True)


if __name__ == "__main__":
    main()
