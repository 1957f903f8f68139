"""Sweeps of problems that JAX cannot trace."""

import math
import os
import sys
import threading

import numpy as np
import pytest

import jtcell
from jtcell.core.engine.record import arrays_of
from jtcell.running.sweeps import stamps
from tests.running.sweeps.examples import assert_same, chunks
from tests.toys import Climber

pytestmark = [pytest.mark.slow, pytest.mark.optimised]


def plant(gain=1.0):
    def cost(x, hour):
        if os.environ.get("PLANT_LOG"):
            with open(os.environ["PLANT_LOG"], "a") as log:
                print(os.getpid(), file=log)
        return math.hypot(x[0] - gain * hour["load"], x[1]) + [0, 1][hour["tariff"]]

    hours = {"load": [0.2, 0.6], "tariff": [0, 1]}
    return jtcell.Problem(cost, [(-2, 2)] * 2, environments=hours, optimum=[0, 1], traceable=False)


def sweep(folder, problems={"name": plant, "gain": [1.0, 2.0]}, **keys):  # noqa: B006
    defaults = {
        "runs": 3,
        "evaluations": 30,
        "workers": 1,
        "report": False,
        "figures": ["boxes", "landscapes"],
    }
    return jtcell.sweep(out=folder, algorithms=Climber, problems=problems, **defaults | keys)


@pytest.fixture
def callers(tmp_path, monkeypatch):
    """The process behind each call since the last look."""
    monkeypatch.setenv("PLANT_LOG", str(log := tmp_path / "calls"))

    def look():
        found = log.read_text().split() if log.exists() else []
        log.write_text("")
        return [*map(int, found)]

    return look


def test_it_is_computed_in_processes_stored_resumed_and_reported(tmp_path, callers):
    results = sweep(tmp_path / "far", workers=2)
    calls = callers()
    assert (len(calls), os.getpid() in calls) == (2 * 3 * 2 * 30, False)
    alone = jtcell.run(Climber(), plant(2.0), runs=3, evaluations=30)
    for name, array in arrays_of(results.record(1)).items():
        np.testing.assert_array_equal(array, getattr(alone, name), name)

    assert_same(results, sweep(tmp_path / "near"))
    callers()
    chunks(results.folder)[1].unlink()
    resumed = sweep(results.folder, report=True)
    assert (resumed.computed_runs, callers()) == (1, [os.getpid()] * 2 * 30)
    assert_same(resumed, jtcell.load(tmp_path / "near"))
    assert "offline error" in (results.folder / "report.html").read_text("utf-8")


@pytest.mark.full
def test_a_problem_that_cannot_be_traced_is_named_and_goes_beside_a_traced_one(tmp_path):
    problem = jtcell.Problem(lambda x: math.exp(x[0]) + x[1], [(0, 1)] * 2, name="plant")
    with pytest.warns(UserWarning, match="JAX cannot trace 'plant', so its functions are called on the host"):
        results = sweep(tmp_path, [problem, "g24_1"], periods=1, curve_points=3)
    assert results.summary.runs.tolist() == [3, 3]
    np.testing.assert_array_equal(results.record(0).curve[..., -1], results.record(0).best_f)


def own(function):
    return jtcell.Problem(function, [(0, 1)] * 2, traceable=False)


def test_an_edit_to_its_code_or_data_is_computed_and_a_counter_is_only_told(tmp_path):
    state = {"calls": 0, "price": 2.0}

    def cost(x):
        state["calls"] += 1
        return 1e6 + state["price"] * x[0] + x[1]

    assert sweep(tmp_path, own(cost)).computed_runs == 3
    with pytest.warns(UserWarning, match="One run of each setting came out as before"):
        assert sweep(tmp_path, own(cost)).computed_runs == 0
    state["price"] = 3.0
    for function in (cost, lambda x: x[0] - x[1], lambda x: x[0] - x[1] + (x[0] == 0.5)):
        with pytest.warns(UserWarning, match="there is a change in .*'problem'"):
            assert sweep(tmp_path, own(function)).computed_runs == 3
    assert sweep(tmp_path, own(lambda point: point[0] - point[1] + (point[0] == 0.5))).computed_runs == 0


def test_a_function_that_exits_is_a_failure(tmp_path):
    with pytest.raises(jtcell.EvaluationError, match=r"in run 0 .* called sys\.exit"):
        sweep(tmp_path, own(lambda _: sys.exit(0)))


def test_folders_with_different_functions_under_one_label_are_not_joined(tmp_path):
    folders = [
        sweep(tmp_path / "a", own(min), runs=1),
        sweep(tmp_path / "b", own(max), runs=1, evaluations=9),
    ]
    with pytest.raises(jtcell.InputError, match="their problems 'problem' differ in functions"):
        jtcell.load([each.folder for each in folders])


def test_a_noisy_problem_keeps_its_runs_and_says_that_they_cannot_be_checked(tmp_path, monkeypatch):
    random, calls = np.random.default_rng(0), []
    problem = own(lambda x: calls.append(1) or x[0] + random.normal())
    sweep(tmp_path, problem)
    with pytest.warns(UserWarning, match="runs of 'Climber' on 'problem' from their start"):
        assert sweep(tmp_path, problem, runs=4).computed_runs == 1
    monkeypatch.setattr(stamps, "source_digest", lambda: "another release")
    monkeypatch.setattr(stamps, "_traced", lambda *_: "with another engine")
    with pytest.warns(UserWarning, match="runs of 'Climber' on 'problem' from their start"):
        assert sweep(tmp_path, problem, runs=4).computed_runs == 0


def test_what_cannot_be_sent_is_computed_here(tmp_path):
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be sent to other processes.*cannot pickle"):
        assert sweep(tmp_path, own(lambda x: x[0] + lock.locked()), workers=2).complete


def test_a_failure_names_its_run_and_keeps_the_finished_ones(tmp_path):
    calls = []

    def cost(x):
        calls.append(x)
        return x[0] / math.sqrt(70 - len(calls) + 0.5)

    with pytest.raises(
        jtcell.EvaluationError, match="in run 2 of 'Climber' on 'problem': objective raised ValueError"
    ):
        sweep(tmp_path, own(cost))
    assert len(chunks(tmp_path)) == 2


@pytest.mark.full
def test_a_worker_that_fails_or_dies_is_reported(tmp_path):
    def fails(x):
        raise RuntimeError("no convergence")

    with pytest.raises(
        jtcell.EvaluationError, match=r"(?s)no convergence.*test_host_jobs.py.*in fails"
    ) as raised:
        sweep(tmp_path / "fails", own(fails), workers=2)
    assert raised.value.x.shape == (2,)
    with pytest.raises(OSError, match="a worker process died"):
        sweep(tmp_path / "dies", own(lambda _: os._exit(1)), workers=2)
