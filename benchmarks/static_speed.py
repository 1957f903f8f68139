"""Time TCell, Stochastic Ranking and epsilon-DE beside pymoo on three CEC 2006 problems.

    python benchmarks/static_speed.py

Needs pymoo, which the `test` extra installs. It has one core, and jtcell has all. The two take turns.
"""

import argparse
import os
import time

import jax
from dctc_speed import spread
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.sres import SRES
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import jtcell

PROBLEMS = {"g01": "g1", "g07": "g7", "g10": "g10"}
ALGORITHMS = ("tcell", "stochastic-ranking", "epsilon-de")
PEERS = {"DE": lambda: DE(pop_size=40), "SRES": lambda: SRES(n_offsprings=200)}


def pymoo_rate(peer: str, problem: str) -> float:
    began = time.perf_counter()
    result = minimize(get_problem(PROBLEMS[problem]), PEERS[peer](), ("n_eval", 10_000), seed=0)
    return result.algorithm.evaluator.n_eval / (time.perf_counter() - began)


def jtcell_rate(algorithm: str, problem: str, runs: int) -> float:
    """Compilation apart."""
    result = jtcell.run(algorithm, problem, runs=runs, evaluations=100_000, chunk_width=32, progress=False)
    return result.candidates.sum() / result.seconds["run"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the static algorithms beside pymoo.")
    parser.add_argument("--runs", type=int, default=64)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    print(f"{options.runs:,} runs of 100,000 evaluations, exact protocol")
    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores; median (range)")
    for problem in PROBLEMS:
        turns = [
            {name: pymoo_rate(name, problem) for name in PEERS}
            | {name: jtcell_rate(name, problem, options.runs) for name in ALGORITHMS}
            for _ in range(options.repeats)
        ]
        print(problem)
        for name in PEERS:
            rates = spread([turn[name] / 1e3 for turn in turns])
            print(f"  pymoo {name:14} {rates} thousand candidates a second")
        for name in ALGORITHMS:
            ratios = [turn[name] / max(turn[peer] for peer in PEERS) for turn in turns]
            print(f"  {name:20} {spread(ratios)} times the faster of those")


if __name__ == "__main__":
    main()
