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


class Edited(Climber):
    def nearby(self, state, context):
        batch = super().nearby(state, context)
        return batch._replace(x=(batch.x + state.x[:, None]) / 2)


def sweep(folder, **changes):
    return jtcell.sweep(GRID, folder, **{"report": False} | changes)


def assert_same(first, second, numbers=True):
    """Without `numbers`, the settings may have come in another order, and so have met other programs."""
    for table in ("settings", "summary", "runs", "periods"):
        if numbers:
            assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)
        else:
            assert_same_runs(getattr(first, table), getattr(second, table))
    if numbers:
        assert_frame_equal(first.cells(0), second.cells(0), check_exact=True)


def assert_same_runs(first, second):
    """Two tables, whatever the numbers and the order of their settings."""
    keys = [*first.columns[1 : [*first.columns].index("protocol")]]
    first, second = (
        each.drop(columns="setting").sort_values(keys, kind="stable", ignore_index=True)
        for each in (first, second)
    )
    assert len(first)
    assert_frame_equal(first, second, rtol=1e-9, atol=1e-12)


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
