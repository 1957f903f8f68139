"""DCTC beside the same algorithm in sequential C. The compiler is `cc`, or the one in CC."""

import csv
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import jtcell
from benchmarks.timing import Cost, in_new_python, ratios, spread

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
K, S, PERIODS, EVALUATIONS = 0.5, 20, 10, 1000
RUNS, PROTOCOLS, SWEPT_RUNS = (50, 1000), ("paper", "exact"), 50


@contextmanager
def baseline() -> Iterator[Path]:
    """The C program, in a folder that is free for other use."""
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("dctc.c"), Path(folder, "dctc")
        compiler = os.environ.get("CC", "cc")
        try:
            subprocess.run([compiler, "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"Cannot build the C baseline with {compiler!r}: {error}")
        yield program


def time_baseline(program: Path, *arguments: Any) -> tuple[float, int, np.ndarray]:
    """Wall time, candidates, and each period's best value."""
    began = time.perf_counter()
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - began
    return seconds, int(done.stderr.split()[0]), np.loadtxt(done.stdout.splitlines(), delimiter=",", ndmin=2)


def one_setting(repeats: int) -> None:
    problem = jtcell.problems.get("g24_4", k=K, S=S)
    print(
        f"DCTC on g24_4, {PERIODS} x {EVALUATIONS} evaluations. The whole call is timed, once it has compiled"
    )
    print(f"  {'':15}{'C, seconds':24}{'times as fast':24}error of C, and ours")
    with baseline() as program:
        for protocol, runs in itertools.product(PROTOCOLS, RUNS):
            settings = {"runs": runs, "periods": PERIODS, "evaluations": EVALUATIONS, "protocol": protocol}
            jtcell.run("dctc", problem, progress=False, **settings)
            theirs, ours = [], []
            for _ in range(5 * repeats):  # these repetitions are short, and so noisy
                seconds, _, best = time_baseline(program, 4, K, S, EVALUATIONS, PERIODS, runs, protocol)
                began = time.perf_counter()
                result = jtcell.run("dctc", problem, progress=False, **settings)
                ours.append(time.perf_counter() - began)
                theirs.append(seconds)
            errors = f"{(best - result.optimum).mean():.4f} {result.error_before_change.mean():.4f}"
            print(f"  {protocol:7}{runs:6,}  {spread(theirs):24}{ratios(theirs, ours):24}{errors}")


def whole_sweep(repeats: int) -> None:
    with (EXPERIMENTS / "data" / "dctc_expected.csv").open(encoding="utf-8") as file:
        settings = [
            [
                row["problem"].removeprefix("g24_"),
                *(row[name] for name in ("k", "S", "evaluations", "periods")),
            ]
            for row in csv.DictReader(file)
        ]
    print(f"The {len(settings)} settings of experiments/dctc.toml, {SWEPT_RUNS} runs each, in a new process")
    theirs, ours = [], {"cold": [], "warm": [], "warm, with the report": []}
    with baseline() as program:
        for number in range(repeats):
            cache = program.with_name(f"cache{number}")
            ours["cold"].append(_time_sweep(cache, "--no-report"))
            times, candidates, _ = zip(
                *(time_baseline(program, *each, SWEPT_RUNS, "paper") for each in settings), strict=True
            )
            theirs.append(sum(times))
            ours["warm"].append(_time_sweep(cache, "--no-report"))
            ours["warm, with the report"].append(_time_sweep(cache))
    print(f"  {'C, one thread':23}{spread(theirs)} s, {sum(candidates):,} candidates")
    for title, costs in ours.items():
        own, peak = [cost.seconds for cost in costs], max(cost.gigabytes for cost in costs)
        print(f"  {title:23}{spread(own)} s, {ratios(own, theirs)} x C's time, at most {peak:.2f} GB")


def _time_sweep(cache: Path, *options: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "jtcell", "sweep", EXPERIMENTS / "dctc.toml", "--only", "dctc", "--runs", SWEPT_RUNS]
        return in_new_python(
            *command, "--out", Path(folder, "results"), "--no-progress", *options, cache=cache
        )
