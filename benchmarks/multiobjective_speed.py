"""Time DCMMIOA and DNSGA-II beside pymoo's NSGA-II on DCTP2, all with a population of 100.

    python benchmarks/multiobjective_speed.py

Needs pymoo, which the `test` extra installs. It has one core, and jtcell has all. The two take turns.
"""

import argparse
import os
import time
from typing import Any

import jax
import numpy as np
from dctc_speed import spread
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.functions import is_compiled
from pymoo.optimize import minimize

import jtcell

ALGORITHMS = ("dcmmioa", "dnsga2-a", "dnsga2-b")
# Looking for duplicates is pymoo's default, and ours do not do it.
PEERS = {"NSGA-II": True, "NSGA-II, duplicates kept": False}


class FirstPeriod(Problem):
    """DCTP2 at t = 0, for a whole population at once."""

    def __init__(self) -> None:
        lower, upper = jtcell.problems.get("dctp2").bounds.T
        super().__init__(n_var=10, n_obj=2, n_ieq_constr=1, xl=lower, xu=upper)

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        f1, rest = x[:, 0], x[:, 1:]
        f2 = 1 + (rest**2 - 10 * np.cos(2 * np.pi * rest) + 10).sum(1) - f1
        sine, cosine = np.sin(-0.2 * np.pi), np.cos(-0.2 * np.pi)
        wave = 0.2 * np.sin(10 * np.pi * (sine * (f2 - 1) + cosine * f1)) ** 6
        out["F"], out["G"] = np.column_stack([f1, f2]), wave - cosine * (f2 - 1) + sine * f1


def pymoo_rate(without_duplicates: bool) -> float:
    algorithm, began = NSGA2(pop_size=100, eliminate_duplicates=without_duplicates), time.perf_counter()
    result = minimize(FirstPeriod(), algorithm, ("n_eval", 50_000), seed=0)
    return result.algorithm.evaluator.n_eval / (time.perf_counter() - began)


def jtcell_rate(algorithm: str, runs: int) -> float:
    """Compilation apart."""
    result = jtcell.run(algorithm, "dctp2", runs=runs, progress=False)
    return result.candidates.sum() / result.seconds["run"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the algorithms for several objectives beside pymoo.")
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()

    print(f"{options.runs:,} runs of 4 periods of 50,000 evaluations; pymoo is compiled: {is_compiled()}")
    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores; median (range)")
    for name in ALGORITHMS:
        first = jtcell.run(name, "dctp2", runs=1, evaluations=100, progress=False)
        print(f"{name} compiles in {first.seconds['compile']:.1f} s")
    turns = [
        {name: pymoo_rate(option) for name, option in PEERS.items()}
        | {name: jtcell_rate(name, options.runs) for name in ALGORITHMS}
        for _ in range(options.repeats)
    ]
    for name in PEERS:
        print(f"pymoo {name:25} {spread([turn[name] / 1e3 for turn in turns])} thousand evaluations a second")
    for name in ALGORITHMS:
        ratios = [turn[name] / max(turn[peer] for peer in PEERS) for turn in turns]
        print(f"{name:31} {spread(ratios)} times the faster of those")


if __name__ == "__main__":
    main()
