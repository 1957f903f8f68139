"""How periods are cut into calls, and queued, rests on the clock. So it must never change a result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell.running import period_calls, programs
from tests.toys import Climber

PERIODS = 12


def run(objective=lambda x, t: jnp.sum((x - t / 20) ** 2), protocol="paper"):
    """Nothing is feasible in every fifth period, which under `paper` then takes far more iterations."""
    problem = jtcell.Problem(objective, [(-1, 1)] * 2, inequalities=lambda x, t: (t % 5 == 4) - 0.5)
    result = jtcell.run(
        Climber(), problem, runs=3, chunk_width=3, periods=PERIODS, evaluations=99, protocol=protocol
    )
    return result.to_dataframe()


@pytest.fixture
def queues(monkeypatch):
    """How many periods each queue was given, and how many of them ended."""
    seen, queued = [], period_calls.Program._queued

    def watched(program, tasks, *rest):
        ended = queued(program, tasks, *rest)
        seen.append((len(tasks), len(ended)))
        return ended

    monkeypatch.setattr(period_calls.Program, "_queued", watched)
    monkeypatch.setattr(period_calls, "_CALL_SECONDS", 1e9)
    monkeypatch.setattr(programs, "_caches", type(programs._caches)())  # with the paces learnt so far
    return seen


@pytest.mark.parametrize("protocol", ["exact", "paper", "hidden"])
def test_queued_periods_are_those_that_are_taken_an_iteration_at_a_time(monkeypatch, queues, protocol):
    queued = run(protocol=protocol)
    assert queues[0] == (PERIODS - 1, 3 if protocol == "paper" else PERIODS - 1)
    assert queues[-1][0] == queues[-1][1]
    queues.clear()
    monkeypatch.setattr(period_calls, "_CALL_SECONDS", 0)
    assert run(protocol=protocol).equals(queued)
    assert queues == []


def test_a_queue_is_limited_by_its_memory(monkeypatch, queues):
    monkeypatch.setattr(period_calls.Program, "memory", lambda _: period_calls._QUEUED_BYTES // 4)
    run(protocol="exact")
    assert queues == [(4, 4), (4, 4), (3, 3)]


def test_periods_that_call_python_are_never_queued(queues):
    def objective(x, t):
        jax.debug.callback(int, np.int32(0))
        return jnp.sum(x**2)

    assert len(run(objective, "exact")) == 3 * PERIODS
    assert queues == []


def test_calls_grow_and_shrink_to_a_quarter_of_a_second():
    pace, lengths = period_calls.Pace(), []
    for seconds in [1e-4] * 4 + [0.01, 5]:
        pace.learn(pace.iterations, pace.iterations * seconds, ended=False)
        lengths.append(pace.iterations)
    assert lengths == pytest.approx([16, 256, 2500, 2500, 25, 1], abs=1)
