"""Time DTC on mpb50 beside DEAP's landscape alone, and watch its memory as the budget grows.

    python benchmarks/dtc_speed.py

Needs DEAP, which the `test` extra installs. The two take turns, so both meet the same machine.
"""

import argparse
import os
import resource
import subprocess
import sys
import time

import jax
import numpy as np
from dctc_speed import spread
from deap.benchmarks import movingpeaks

import jtcell

PERIODS, POINTS = 110, 50_000


def deap_rate() -> float:
    """Evaluations a second, without its bookkeeping of errors and changes."""
    landscape = movingpeaks.MovingPeaks(5, **movingpeaks.SCENARIO_2 | {"npeaks": 50, "lambda_": 0.0})
    points = np.random.default_rng(0).uniform(0, 100, (POINTS, 5)).tolist()
    began = time.perf_counter()
    for x in points:
        landscape(x, count=False)
    return POINTS / (time.perf_counter() - began)


def run_dtc(runs: int, periods: int, evaluations: int | None = None) -> jtcell.Result:
    return jtcell.run(
        "dtc", "mpb50", runs=runs, periods=periods, evaluations=evaluations, protocol="paper", progress=False
    )


def compare(runs: int, repeats: int) -> None:
    print(f"  compilation      {run_dtc(1, 1).seconds['compile']:.1f} s")
    theirs, ours = [deap_rate()], []
    for _ in range(repeats):
        result = run_dtc(runs, PERIODS)
        ours.append(result.candidates.sum() / result.seconds["run"])
        theirs.append(deap_rate())
    around = (np.array(theirs[:-1]) + theirs[1:]) / 2
    print(f"  DEAP, one core   {spread([rate / 1e3 for rate in theirs])} thousand evaluations a second")
    print(f"  jtcell           {spread([rate / 1e6 for rate in ours])} million")
    print(f"  jtcell / DEAP    {spread(list(ours / around))}")


def peak_bytes(evaluations: int) -> int:
    """Of a new process that takes 64 runs through two periods."""
    done = subprocess.run(
        [sys.executable, __file__, "--peak", str(evaluations)], capture_output=True, check=True
    )
    return int(done.stdout) * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time DTC on mpb50 beside DEAP's landscape alone.")
    parser.add_argument("--runs", type=int, default=64)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--peak", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peak:
        run_dtc(64, 2, options.peak)
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        return

    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores; median (range)")
    # First, since a new process starts with its parent's peak.
    few, many = peak_bytes(5000), peak_bytes(500_000)
    print(f"Peak memory: {few / 1e9:.2f} GB, and {many / few:.2f} times that at 100 times the evaluations")
    print(f"DTC on mpb50, {options.runs:,} runs of {PERIODS} x 5000 evaluations, paper protocol")
    compare(options.runs, options.repeats)


if __name__ == "__main__":
    main()
