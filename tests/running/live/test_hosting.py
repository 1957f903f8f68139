"""Functions that JAX cannot trace."""

import math
import threading

import jax
import numpy as np
import pytest
import scipy.special

import jtcell
from jtcell import EvaluationError, InputError
from jtcell.core.engine.record import ARRAYS
from jtcell.running.live.stepping import SteppedRun
from tests.running.live.examples import BOX, Logged, assert_same, cost, limits, moving_cost, problem
from tests.toys import Climber


def minimize(function, **arguments):
    usual = {"algorithm": Climber(), "evaluations": 50, "inequalities": limits}
    return jtcell.minimize(function, BOX, **usual | arguments)


def in_place(x):
    x[1] = x[1] / 100
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


def guarded(x):
    try:
        return float(cost(x))
    except Exception:
        return 1e9


def partly_guarded(x):
    try:
        centre = math.sqrt(1 + 0 * x[0])
    except Exception:
        centre = 9.0
    return cost(x, centre)


def through_an_alias(x):
    half = x / 2
    alias = half
    alias *= 2
    return cost(half)


def unrolled(x):
    for _ in range(5001):
        x = jax.lax.neg(x) if isinstance(x, jax.Array) else x
    return cost(x)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: cost(x) if x[0] > -1 else 0.0, "TracerBoolConversionError"),
        (lambda x: cost(np.asarray(x)), "TracerArrayConversionError"),
        (lambda x: math.fabs(cost(x)), "ConcretizationTypeError"),
        (lambda x: cost(x) * scipy.special.exp10(0 * x[0]), "TracerArrayConversionError"),
        (lambda x: float(f"{cost(x):.17g}"), "TypeError"),
        (in_place, "immutable"),
        (guarded, "returned a constant"),
        (lambda x: cost(x) + 1e-300 * np.random.default_rng().random(), "something else on each call"),
        (partly_guarded, "other values when it is traced"),
        (through_an_alias, "other values when it is traced"),
        (unrolled, "unroll into 5,0"),
    ],
)
def test_what_cannot_be_traced_runs_on_the_host_with_one_warning(function, cause):
    with pytest.warns(UserWarning, match=f"called on the host.*traceable=False.*{cause}") as warned:
        found = minimize(function)
    assert [each.filename for each in warned] == [__file__]
    assert_same(found, minimize(cost), 1e-12)


def test_a_tracker_and_many_runs_warn_once():
    posed = problem(objective=lambda x, centre: float(cost(x, centre)))
    tracker = jtcell.Tracker(Climber(), posed, evaluations=20)
    for action in (
        lambda: [tracker.update(centre) for centre in (1, 2, 3)],
        lambda: jtcell.run(Climber(), posed, runs=2, periods=2, evaluations=20),
    ):
        with pytest.warns(UserWarning, match="on the host") as warned:
            action()
        assert len(warned) == 1


@pytest.mark.parametrize("budget", [1, 5, 6, 7, 101])
def test_each_function_is_called_once_for_each_charged_point(budget):
    objective, constraint = Logged(), Logged(limits)
    found = minimize(objective, inequalities=constraint, evaluations=budget, traceable=False)
    assert len(objective.points) == found.nfev == found.evaluations == budget
    np.testing.assert_array_equal(objective.points, constraint.points)
    best = min(objective.points, key=lambda x: (max(0, limits(x)[0]), cost(x)))
    assert (found.x.tolist(), found.f) == (best.tolist(), cost(best))


def test_functions_get_plain_values_on_the_callers_thread():
    seen = set()

    def note(x, t):
        seen.add((type(x), x.dtype.name, x.flags.writeable, type(t), threading.current_thread()))
        return cost(x)

    jtcell.run(Climber(), problem(objective=note, traceable=False), runs=2, periods=2, evaluations=9)
    assert seen == {(np.ndarray, "float64", True, int, threading.current_thread())}


@pytest.mark.parametrize("protocol", ["exact", "paper", "hidden"])
@pytest.mark.slow
def test_runs_on_the_host_have_the_records_of_traced_ones(protocol):
    known = {"environments": [1.0, 0.0, 2.0], "optimum": 0.0, "worst": lambda centre: 20 + centre}
    traced, hosted = (
        jtcell.run(
            Climber(),
            problem(traceable=way, **known),
            runs=3,
            evaluations=37,
            protocol=protocol,
            chunk_width=4,
        )
        for way in (True, False)
    )
    for name in ARRAYS:
        np.testing.assert_allclose(getattr(hosted, name), getattr(traced, name), atol=1e-12, err_msg=name)


@pytest.mark.parametrize("call", [2, 6, 7, 30])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_gives_its_error_the_point_and_the_best_so_far(call, error):
    objective = Logged(failing_call=call, error=error)
    with pytest.raises(EvaluationError if error is ZeroDivisionError else error) as raised:
        minimize(objective, traceable=False)
    failure = raised.value
    assert failure.x.tolist() == objective.points[-1].tolist()
    best = min(objective.points[:-1], key=lambda x: (max(0, limits(x)[0]), cost(x)))
    assert (failure.best.x.tolist(), failure.best.nfev) == (best.tolist(), call - 1)
    if error is ZeroDivisionError:
        assert type(failure.__cause__) is error
        assert f"ZeroDivisionError: the solver diverged. That was at x = {failure.x.tolist()}" in str(failure)


def test_a_plain_fault_is_reported_as_one_and_not_as_untraceable():
    with pytest.raises(EvaluationError, match="objective raised NameError") as raised:
        minimize(lambda x: misspelt(x))  # noqa: F821
    assert (raised.value.best.nfev, raised.value.best.success) == (0, False)


@pytest.mark.parametrize("failed", [np.nan, np.inf, -np.inf, np.ma.masked], ids=str)
def test_a_failed_simulation_may_return_one_value_for_everything(failed):
    calls = []

    def simulate(x):
        calls.append(x[0] > 1 or len(calls) < 20)
        return (failed, None, None) if calls[-1] else (cost(x), limits(x), None)

    posed = jtcell.Problem(evaluate=simulate, bounds=BOX, traceable=False)
    found = jtcell.Tracker(Climber(), posed, evaluations=200).update()
    assert found.nonfinite == sum(calls) > 1
    assert found.feasible
    assert found.f == cost(found.x)


def test_a_number_of_constraints_that_varies_is_refused_with_the_point():
    with pytest.raises(InputError, match=r"gave . inequalit.* had given . inequalit.* at x = \[") as raised:
        minimize(cost, inequalities=lambda x: limits(x)[: 1 + (x[0] > 1.5)], traceable=False)
    assert raised.value.best.nfev > 0


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: None, "must return numbers, not None"), (lambda x: x, "one number, not 2"), (str, "numbers")],
)
def test_wrong_values_are_refused_at_the_first_call(function, message):
    objective = Logged(function)
    with pytest.raises(InputError, match=message):
        minimize(objective, traceable=False)
    assert len(objective.points) == 1


def test_what_needs_tracing_refuses_the_rest(tmp_path):
    for posed in (problem(traceable=False), problem(objective=lambda x, t: float(moving_cost(x, t)))):
        with pytest.raises(InputError, match="JAX cannot trace this problem"):
            jtcell.evolve(jax.random.key(0), Climber(), posed)
    insistent = problem(objective=lambda x, t: float(moving_cost(x, t)), traceable=True)
    with pytest.raises(InputError, match="JAX cannot trace this problem"):
        jtcell.sweep(algorithms=Climber(), problems=insistent, out=tmp_path)
    with pytest.raises(InputError, match=r"cannot trace .* jnp\.where"):
        minimize(in_place, traceable=True)


def test_a_problem_evaluates_what_cannot_be_traced():
    assert jtcell.Problem(in_place, BOX).evaluate([1, 50]).objective == 4


def test_ctrl_c_between_calls_keeps_the_best_too(monkeypatch):
    objective, wanted = Logged(), SteppedRun.wanted

    def interrupted(run):
        if len(objective.points) > 20:
            raise KeyboardInterrupt
        return wanted(run)

    monkeypatch.setattr(SteppedRun, "wanted", interrupted)
    with pytest.raises(KeyboardInterrupt) as raised:
        minimize(objective, traceable=False)
    assert raised.value.best.nfev == len(objective.points)
