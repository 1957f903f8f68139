"""A few runs of a long problem do not pay for a whole chunk."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell.core.engine.record import ARRAYS
from jtcell.core.modelling.schedule import split
from jtcell.running.cases import Case
from jtcell.running.chunking import widths as rules
from tests.running.sweeps import examples
from tests.running.test_run import run
from tests.toys import Climber

MATRIX = np.ones((1000, 1000), np.float32)


def is_long(problem, periods, evaluations):
    return rules.are_long([Case.of(Climber(), *split(problem, periods), evaluations)])[0]


@pytest.mark.parametrize(
    ("name", "periods", "evaluations", "long"),
    [("g24_4", 10, 1000, False), ("g24_4", 8760, 1000, True), ("g07", 1, 500_000, True)],
)
def test_periods_and_budgets_make_a_problem_long(name, periods, evaluations, long):
    assert is_long(jtcell.problems.get(name), periods, evaluations) == long


@pytest.mark.parametrize(
    ("objective", "long"),
    [
        (lambda x: x @ x, False),
        (lambda x: (MATRIX @ jnp.tile(x, 500)).sum(), True),
        (lambda x: jax.lax.scan(lambda y, _: (jnp.sin(y), None), x, length=100_000)[0].sum(), True),
    ],
)
def test_so_does_a_costly_function(objective, long):
    assert is_long(jtcell.Problem(objective, [(0, 1)] * 2), 1, 10_000) == long


def test_the_first_runs_go_alone_however_many_follow(monkeypatch, widths):
    monkeypatch.setattr(rules, "_LONG_RUN", 1)
    few = run(runs=2, chunk_width=None)
    assert (widths, few.settings.chunk_width) == ([1] * 6, 1)
    widths.clear()
    many = run(runs=37, chunk_width=None)
    assert (sorted(widths), many.settings.chunk_width) == ([1] * 15 + [32] * 3, 32)
    assert len(np.unique(many.best_x[:, 0], axis=0)) == 37
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(many, name)[:2], getattr(few, name))
    widths.clear()
    run(runs=2, chunk_width=4)
    assert widths == [4] * 3


def test_a_sweep_gives_each_setting_the_widths_that_run_would(monkeypatch, widths, tmp_path):
    monkeypatch.setattr(rules, "_LONG_RUN", 3 * 70 * 200)  # which four of the settings reach
    results = jtcell.sweep(examples.ANY_WIDTH, tmp_path, runs=6, report=False)
    assert len(results.runs) == 6 * examples.SETTINGS
    assert widths.count(1) == 4 * 5 * 3
    assert len(examples.chunks(tmp_path)) == 4 * 5 + 2
