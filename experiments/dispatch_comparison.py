"""The dispatch example beside SciPy at equal calls, and without its two devices.

python -m experiments.dispatch_comparison [--days 20] [--evaluations 2000]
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


def scipy_day(plant: Plant, solver: Callable[..., None], evaluations: int, seed: int) -> np.ndarray:
    update = scipy_peers.track(solver, plant.evaluate, [(0, 1)] * len(plant.free), evaluations, seed)
    return plant.day(lambda hour: plant.power(update(hour).best, hour))


class Myopic(Plant):
    def reserve(self, power: Any, hour: dict[str, Any]) -> list[Any]:
        return []


def balance_as_equality(plant: Plant, power: Any, hour: dict[str, Any]) -> tuple[Any, list[Any], Any]:
    limits = [hour["lowest"] - power, power - hour["highest"], *plant.reserve(power, hour)]
    return plant.cost(power), limits, plant.delivered(power) - hour["demand"]


def day_with_equality(plant: Plant, solver: str | Callable[..., None]) -> Callable[[int, int], np.ndarray]:
    """With no variable eliminated. `solver` is one of `scipy_peers`, or else the name of an algorithm."""
    function, box = partial(balance_as_equality, plant), plant.units[:, :2]
    problem = jtcell.Problem(evaluate=function, bounds=box, equality_tolerance=TOLERANCE)

    def day(evaluations: int, seed: int) -> np.ndarray:
        if isinstance(solver, str):
            tracker = jtcell.Tracker(solver, problem, evaluations=evaluations, seed=seed)
            return plant.day(lambda hour: tracker.update(hour).x)
        update = scipy_peers.track(solver, function, box, evaluations, seed)
        return plant.day(lambda hour: update(hour).best)

    return day


def methods(plant: Plant) -> dict[str, Callable[..., np.ndarray]]:
    """Each takes the evaluations an hour and a seed."""
    return {
        "DCTC": partial(track, plant, "dctc"),
        "DDECv": partial(track, plant, "ddecv"),
        "SciPy `differential_evolution`": partial(scipy_day, plant, scipy_peers.evolution),
        "The same with `popsize=5`": partial(scipy_day, plant, partial(scipy_peers.evolution, popsize=5)),
        "DCTC without the reserve": partial(track, Myopic(**vars(plant)), "dctc"),
        "DDECv without the reserve": partial(track, Myopic(**vars(plant)), "ddecv"),
        "DCTC with the balance as an equality": day_with_equality(plant, "dctc"),
        "MemeticTCell with the balance as an equality": day_with_equality(plant, "memetic-tcell"),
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
