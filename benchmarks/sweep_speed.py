"""Time the DCTC part of experiments/dctc.toml, as a user runs it, beside the C program on the same settings.

    python benchmarks/sweep_speed.py

Needs a C compiler, and Linux or macOS. Every sweep starts with an empty folder and compilation cache.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
from dctc_speed import build_baseline, spread

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
RUNS = 50


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of resident memory


def time_baseline(program: Path) -> tuple[float, int]:
    """Wall time and candidates."""
    with (EXPERIMENTS / "data" / "dctc_expected.csv").open(encoding="utf-8") as file:
        settings = list(csv.DictReader(file))
    began, candidates = time.perf_counter(), 0
    for row in settings:
        arguments = [row[name] for name in ("k", "S", "evaluations", "periods")]
        command = [program, row["problem"].removeprefix("g24_"), *arguments, str(RUNS), "paper"]
        candidates += int(subprocess.run(command, capture_output=True, check=True).stderr.split()[0])
    return time.perf_counter() - began, candidates


def time_sweep(runs: int, *options: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jtcell", "sweep", EXPERIMENTS / "dctc.toml", "--only", "dctc"]
        command += ["--out", Path(folder, "results"), "--runs", str(runs), "--no-progress", *options]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
        began = time.perf_counter()
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("The sweep failed.")
        unit = 1 if sys.platform == "darwin" else 1024
        return Cost(time.perf_counter() - began, usage.ru_maxrss * unit / 1e9)


def show(title: str, costs: list[Cost], peer: str, seconds: list[float]) -> None:
    ratios = [cost.seconds / other for cost, other in zip(costs, seconds, strict=True)]
    own, peak = [cost.seconds for cost in costs], max(cost.gigabytes for cost in costs)
    print(f"  {title:<26}{spread(own)} s, {spread(ratios)} x {peer}, at most {peak:.2f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the DCTC paper's sweep beside sequential C.")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    print(f"DCTC in experiments/dctc.toml, {RUNS} runs a setting, from a cold start")
    print(f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores; median (range)")
    theirs, bare, whole = [], [], []
    with tempfile.TemporaryDirectory() as name:
        baseline = build_baseline(Path(name))
        for _ in range(options.repeats):
            bare.append(time_sweep(RUNS, "--no-report"))
            seconds, candidates = time_baseline(baseline)
            theirs.append(seconds)
            whole.append(time_sweep(RUNS))
    print(f"  {'C, one thread':<26}{spread(theirs)} s, {candidates:,} candidates")
    show("jtcell, no report", bare, "C", theirs)
    show("jtcell, with its report", whole, "C", theirs)
    show("the same, 10 x the runs", [time_sweep(10 * RUNS)], "the line above", [whole[-1].seconds])


if __name__ == "__main__":
    main()
