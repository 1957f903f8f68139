"""Time MemeticTCell beside SciPy: from a cold start, and over many runs.

    python -m benchmarks.memetic_speed

SciPy has one core, and jtcell has all. The two take turns.
"""

import argparse
import json
import os
import subprocess
import sys
import time

import jax

import jtcell
from benchmarks.dctc_speed import spread
from experiments import g24_peers, scipy_peers

ROSENBROCK = "lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(), [(-5, 5)] * 5"
OURS = f"import jtcell; jtcell.minimize({ROSENBROCK})"
# 75 members, and so at most about the 20,000 evaluations of `minimize`.
THEIRS = f"import scipy.optimize as s; s.differential_evolution({ROSENBROCK}, maxiter=266, tol=0, seed=0)"


def cold(*arguments: str) -> tuple[float, bytes]:
    """The wall time and output of a new Python, without a compilation cache."""
    environment, began = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}, time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - began, done.stdout


def turn(runs: int) -> dict[str, float]:
    ours, theirs = cold("-c", OURS)[0], cold("-c", THEIRS)[0]
    command = cold("-m", "jtcell", "run", "memetic-tcell", "g24_4", "--json")[1]
    each = jtcell.run("memetic-tcell", "g24_4", runs=runs, progress=False).seconds["run"] / runs
    figures = {
        "minimize on five variables, from a cold start, s": ours,
        "  times as long as differential_evolution": ours / theirs,
        "compiling for g24_4, s": json.loads(command)["seconds"]["compile"],
        "a run of g24_4, ms": 1000 * each,
    }
    for solver in scipy_peers.slsqp, scipy_peers.evolution:
        update = scipy_peers.track(
            solver, lambda x, t: g24_peers.values("g24_4", x, t), [(0, 3), (0, 4)], 1000, 0
        )
        began = time.perf_counter()
        for period in range(g24_peers.PERIODS):
            update(period)
        figures[f"  times as fast as SciPy's {solver.__name__}"] = (time.perf_counter() - began) / each
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description="Time MemeticTCell beside SciPy.")
    parser.add_argument("--runs", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores; median (range)")
    turns = [turn(options.runs) for _ in range(options.repeats)]
    for name in turns[0]:
        print(f"{name:50} {spread([each[name] for each in turns])}")


if __name__ == "__main__":
    main()
