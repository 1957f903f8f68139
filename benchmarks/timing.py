"""What every section measures with."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

import jtcell


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of resident memory
    output: bytes


def in_new_python(*arguments: Any, cache: Any = None) -> Cost:
    """With its compilation cache in the folder `cache`, or without one."""
    setting = {"JTCELL_CACHE_DIR": str(cache), "JTCELL_CACHE_MB": ""} if cache else {"JTCELL_CACHE_MB": "0"}
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, env=os.environ | setting, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return Cost(
        time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output
    )


def rate(algorithm: Any, problem: Any, **settings: Any) -> float:
    """Candidates a second, compilation apart."""
    result = jtcell.run(algorithm, problem, progress=False, **settings)
    return result.candidates.sum() / result.seconds["run"]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def spread(values: Iterable[float]) -> str:
    """The median and the range."""
    values = list(values)
    return f"{figure(statistics.median(values))} ({figure(min(values))} to {figure(max(values))})"


def ratios(first: Iterable[float], second: Iterable[float]) -> str:
    return spread(np.divide(list(first), list(second)))
