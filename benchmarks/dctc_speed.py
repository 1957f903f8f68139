"""Time DCTC beside the same algorithm in sequential C.

    python benchmarks/dctc_speed.py [--layouts]

Needs a C compiler (`cc`, or the one in CC). The two take turns, so both meet the same machine.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jtcell
from jtcell.running import programs

K, S, PERIODS, EVALUATIONS, PROTOCOL = 0.5, 20, 10, 1000, "paper"


def build_baseline(folder: Path) -> Path:
    source, program = Path(__file__).with_name("dctc.c"), folder / "dctc"
    compiler = os.environ.get("CC", "cc")
    try:
        subprocess.run([compiler, "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Cannot build the C baseline with {compiler!r}: {error}")
    return program


def time_baseline(program: Path, runs: int) -> tuple[float, int, np.ndarray]:
    """Wall time, candidates, and each period's best value."""
    began = time.perf_counter()
    arguments = map(str, (program, 4, K, S, EVALUATIONS, PERIODS, runs, PROTOCOL))
    done = subprocess.run([*arguments], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - began
    return seconds, int(done.stderr.split()[0]), np.loadtxt(done.stdout.splitlines(), delimiter=",", ndmin=2)


def run_jtcell(runs: int) -> jtcell.Result:
    problem = jtcell.problems.get("g24_4", k=K, S=S)
    return jtcell.run(
        "dctc",
        problem,
        runs=runs,
        periods=PERIODS,
        evaluations=EVALUATIONS,
        protocol=PROTOCOL,
        progress=False,
    )


def compile_seconds(cache: Path) -> float:
    """What a command-line call spends before its runs start, with its cache in this folder."""
    command = [sys.executable, "-m", "jtcell", "run", "dctc", "g24_4", "--protocol", PROTOCOL, "--json"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    return json.loads(done.stdout)["seconds"]["compile"]


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def compare(baseline: Path, runs: int, repeats: int) -> None:
    run_jtcell(1)
    theirs, ours = [], []
    for _ in range(repeats):
        seconds, candidates, best = time_baseline(baseline, runs)
        result = run_jtcell(runs)
        theirs.append(seconds)
        ours.append(result.seconds["run"])
    errors = (best - result.optimum).mean(), result.error_before_change.mean()
    print(f"  C, one thread    {spread(theirs)} s, {candidates:,} candidates, error {errors[0]:.4f}")
    print(
        f"  jtcell           {spread(ours)} s, {result.candidates.sum():,} candidates, error {errors[1]:.4f}"
    )
    print(f"  jtcell / C       {spread([mine / other for mine, other in zip(ours, theirs, strict=True)])}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time DCTC beside the same algorithm in sequential C.")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--layouts", action="store_true", help="also time the engine under plain jax.vmap")
    options = parser.parse_args()

    print(f"G24_4, {options.runs:,} runs of {PERIODS} x {EVALUATIONS} evaluations, {PROTOCOL} protocol")
    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores; median (range)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        baseline = build_baseline(folder)
        print("Running, compilation apart")
        compare(baseline, options.runs, options.repeats)
        if options.layouts:
            print("The same under plain jax.vmap")
            plain = mock.patch.object(
                programs, "map_lanes", lambda work, lanes: jax.vmap(work, -1, -1)(lanes)
            )
            with plain, mock.patch.dict(programs._blueprints, clear=True):
                compare(baseline, options.runs, options.repeats)
        print("Tracing and compiling on the command line")
        caches = [folder / f"cache{number}" for number in range(3)]
        print(f"  first call       {spread([compile_seconds(cache) for cache in caches])} s")
        print(f"  second call      {spread([compile_seconds(cache) for cache in caches])} s")


if __name__ == "__main__":
    main()
