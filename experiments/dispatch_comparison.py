"""The dispatch example beside SciPy at equal calls, and without its two devices.

python -m experiments.dispatch_comparison [--units 5] [--days 20] [--evaluations 2000]
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jtcell
from experiments import scipy_peers
from experiments.dispatch import PLANTS, Plant, broken_hours, track

TOLERANCE = 1e-4  # MW, of the balance
WITH_AN_EQUALITY = [
    f"{name} with the balance as an equality"
    for name in ("MemeticTCell", "SLSQP", "`differential_evolution`")
]


def scipy_day(plant: Plant, solver: Callable[..., None], evaluations: int, seed: int) -> np.ndarray:
    update = scipy_peers.track(solver, plant.evaluate, [(0, 1)] * len(plant.free), evaluations, seed)
    return plant.day(lambda hour: plant.power(update(hour).best, hour))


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

    def scipy_directly(solver: Callable[..., None], evaluations: int, seed: int) -> np.ndarray:
        function = partial(balance_as_equality, plant)
        update = scipy_peers.track(solver, function, plant.units[:, :2], evaluations, seed)
        return plant.day(lambda hour: update(hour).best)

    peers = [partial(scipy_directly, each) for each in (scipy_peers.slsqp, scipy_peers.evolution)]
    return {
        "DCTC": partial(track, plant, "dctc"),
        "DDECv": partial(track, plant, "ddecv"),
        "SciPy `differential_evolution`": partial(scipy_day, plant, scipy_peers.evolution),
        "The same with `popsize=5`": partial(scipy_day, plant, partial(scipy_peers.evolution, popsize=5)),
        "DCTC without the reserve": partial(track, Myopic(**vars(plant)), "dctc"),
        "DDECv without the reserve": partial(track, Myopic(**vars(plant)), "ddecv"),
        "DCTC with the balance as an equality": partial(directly, "dctc"),
    } | dict(zip(WITH_AN_EQUALITY, [partial(directly, "memetic-tcell"), *peers], strict=True))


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
