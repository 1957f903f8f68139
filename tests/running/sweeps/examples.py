"""A small sweep that the tests share, and ways to compare and start sweeps."""

import os
import subprocess
import sys
from pathlib import Path

from pandas.testing import assert_frame_equal

import jtcell
from tests.paths import ROOT
from tests.toys import Climber

# Every kind of number varies, and the twelve settings share one compilation.
GRID = {
    "algorithms": {"name": Climber, "reach": [0.1, 0.4]},
    "problems": [
        {"name": "g24_4", "k": [0.25, 1], "periods": 3},
        {"name": "g24_1", "periods": 2},
    ],
    "evaluations": [40, 70],
    "runs": 5,
    "seed": 7,
    "chunk_width": 8,
}
ANY_WIDTH = {key: value for key, value in GRID.items() if key != "chunk_width"}
SETTINGS = 12


def sweep(folder, **changes):
    return jtcell.sweep(GRID, folder, **{"report": False} | changes)


def assert_same(first, second):
    for table in ("settings", "summary", "runs", "periods"):
        assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)
    assert_frame_equal(first.cells(0), second.cells(0), check_exact=True)


def chunks(folder):
    return sorted(Path(folder, "chunks").glob("*.parquet"))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def python(code, *arguments, **environment):
    """Start a process that can import the tests."""
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
