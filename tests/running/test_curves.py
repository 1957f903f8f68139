"""The best-so-far curve, against the running minimum of every point that was evaluated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jtcell
from jtcell import InputError
from jtcell.core.engine.record import CURVE_ARRAYS, arrays_of, record_bytes
from jtcell.core.modelling.problem import model_of
from jtcell.core.modelling.schedule import split
from jtcell.core.toolkit.derivatives import ask_derivatives
from jtcell.core.xla.arrays import scatter_minima
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.lanes import map_lanes
from jtcell.running.cases import Case, Varying
from jtcell.running.chunking.chunks import Lanes, evolve_chunk
from jtcell.running.chunking.tasks import TaskSource
from jtcell.running.curves import with_curve
from jtcell.running.programs import program_cache_for
from tests.toys import SEEN, Climber, Script, Spy

NAN = np.nan
POINTS = np.array([[0, 9, 7], [8, NAN, 4], [0.5, 2, 3], [6, 1.5, 5]])  # NaN is padding


def ramp(sign=1, **arguments):
    """Minimise x, which is feasible from 1 up. A script's points are the problem's."""
    arguments = {"inequalities": lambda x: 1 - x[0], "maximize": sign < 0, "rescale": False} | arguments
    return jtcell.Problem(lambda x: sign * x[0], [(0, 10)], **arguments)


def scripted(problem, script, evaluations, points, **arguments):
    settings = {"runs": 1, "chunk_width": 1, "evaluations": evaluations, "curve_points": points}
    return jtcell.run(script, problem, **settings, **arguments)


def best_so_far(x, floor=1):
    best = np.minimum.accumulate(np.where(x >= floor, x, np.inf))
    return np.where(best < np.inf, best, NAN)


def marks(evaluations, points, scale):
    return with_curve(model_of(ramp()), evaluations, points, scale).curve_marks


@pytest.mark.parametrize("protocol", ["exact", "hidden", "paper"])
@pytest.mark.full(but=["exact"])
def test_the_curve_is_the_running_minimum_of_what_a_spy_sees(protocol):
    floors, budget = [8.0, 5.0, 3.0, 1.0], 47
    problem = ramp(inequalities=lambda x, floor: floor - x[0], environments=floors)
    SEEN.clear()
    result = scripted(problem, Spy(inner=Climber()), budget, 13, protocol=protocol, curve_scale="log")
    jax.effects_barrier()
    batches = sorted(SEEN, key=lambda seen: seen.order)
    x = np.concatenate([seen.x[0, seen.evaluated] for seen in batches])
    # Under `hidden` the algorithm is never told of the last period's last batch.
    for period, own in enumerate(np.split(x, np.cumsum(result.candidates[0]))[:3]):
        charged = own[own >= floors[period]] if protocol == "paper" else own
        expected = best_so_far(charged, floors[period])[result.curve_evaluations[0, period] - 1]
        assert len(set(expected[~np.isnan(expected)])) > 1
        np.testing.assert_array_equal(result.curve[0, period], expected)


def test_on_the_host_the_curve_follows_the_calls_of_the_function():
    called = []

    def objective(x, _):
        called.append(x[0])
        return x[0]

    problem = jtcell.Problem(objective, [(0, 10)], inequalities=lambda x: 8 - x[0], traceable=False)
    result = jtcell.run(Climber(), problem, runs=2, periods=2, evaluations=40, curve_points=40)
    expected = [[best_so_far(period, 8) for period in run] for run in np.reshape(called, (2, 2, 40))]
    np.testing.assert_array_equal(result.curve, expected)
    assert (result.curve_evaluations.shape, result.curve_evaluations.dtype) == ((2, 2, 40), np.int32)


@pytest.mark.full
@pytest.mark.optimised
@pytest.mark.parametrize("traceable", [True, False])
def test_recording_a_curve_changes_nothing_else(traceable):
    """On the host that needs a step to stay one kernel, since several would round differently."""
    valley = jtcell.Problem(
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [(-3, 3)] * 2, traceable=traceable
    )
    plain, curved = (
        jtcell.run("dctc", valley, runs=2, evaluations=300, curve_points=each) for each in (None, 8)
    )
    for name, array in arrays_of(plain).items():
        np.testing.assert_array_equal(getattr(curved, name), array, name)
    np.testing.assert_array_equal(curved.curve[..., -1], plain.best_f)


def test_a_maximised_curve_in_float32_has_a_value_within_each_batch():
    result = scripted(ramp(-1, optimum=-1), Script(points=POINTS), 9, 9, precision="float32")
    assert result.curve.dtype == np.float32
    np.testing.assert_array_equal(-result.curve[0, 0], [NAN, 9, 7, 7, 4, 4, 2, 2, 2])
    assert (result.settings.curve_points, result.settings.curve_scale) == (9, "linear")
    assert list(arrays_of(result))[-2:] == CURVE_ARRAYS
    # With more points than evaluations, the marks and their values repeat.
    result = scripted(ramp(-1, optimum=-1), Script(points=POINTS), 3, 9, precision="float32")
    assert result.curve_evaluations[0, 0].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    np.testing.assert_array_equal(-result.curve[0, 0], [NAN] * 3 + [9] * 3 + [7] * 3)


def test_under_the_paper_protocol_the_curve_ends_at_the_budget_or_keeps_its_last_value():
    result = scripted(ramp(), Script(points=POINTS), 3, 3, protocol="paper")  # (0) 9 7 | 8, and 4 beyond
    assert (result.curve[0, 0].tolist(), result.best_f.item()) == ([9, 7, 7], 4)
    stuck = Script(points=np.array([[0, 9, 7], *[[0, 0, 0]] * 3], float))  # until the cap on candidates
    result = scripted(ramp(), stuck, 3, 3, protocol="paper")
    assert (result.curve[0, 0].tolist(), result.evaluations.item()) == ([9, 7, 7], 2)


def test_a_batch_that_a_hidden_change_cuts_is_shared_between_two_curves():
    result = scripted(
        ramp(environments=[0, 1], inequalities=lambda x, _: 1 - x[0]),
        Script(points=POINTS),
        4,
        4,
        protocol="hidden",
    )
    np.testing.assert_array_equal(result.curve[0], [[NAN, 9, 7, 7], [4, 4, 2, 2]])


class Slopes(Script):
    """Asks for the derivative at the first point of each row."""

    uses_derivatives = True

    def ask(self, state, context):
        return ask_derivatives(super().ask(state, context).x[:, 0], context)


def test_a_value_with_its_derivative_takes_two_places():
    result = scripted(ramp(), Slopes(points=POINTS), 7, 7)
    np.testing.assert_array_equal(result.curve[0, 0], [NAN, NAN, 8, 8, 8, 8, 6])


def test_lanes_with_different_budgets_have_their_own_marks():
    points = np.random.default_rng(0).uniform(0, 10, (4, 60)) + np.linspace(5, 0, 240).reshape(4, 60)
    script, budgets = Script(points=np.minimum(points, 10)), [230, 70]
    model, rows = split(ramp(), 1)
    with computing_in("float64"):
        cases = [Case.of(script, with_curve(model, each, 10, "linear"), rows, each) for each in budgets]
        programs = program_cache_for(*cases[0][:2], rows.at(0), "exact", 2, Varying.among(cases), False)
        lanes, ignore = Lanes(np.array([0, 1]), np.array([0, 0])), lambda *_: None
        record = evolve_chunk(programs, jax.devices()[0], TaskSource(cases), lanes, 0, ignore, ignore)
    expected = np.outer(budgets, np.arange(1, 11)) // 10
    np.testing.assert_array_equal(record.curve_evaluations[:, 0], expected)
    np.testing.assert_array_equal(record.curve[:, 0], best_so_far(script.points.ravel())[expected - 1])


def test_evolve_takes_a_traced_budget_under_vmap():
    def one(budget):
        settings = {"evaluations": budget, "curve_points": 3, "curve_scale": "log"}
        return jtcell.evolve(jax.random.key(0), Script(points=POINTS), ramp(), **settings)

    record = jtcell.jit(jax.vmap(one))(jnp.array([4, 10]))
    assert record.curve_evaluations.tolist() == [[[1, 2, 4]], [[1, 3, 10]]]
    np.testing.assert_array_equal(record.curve[:, 0], [[NAN, 9, 7], [NAN, 7, 1.5]])


@pytest.mark.parametrize("form", ["alone", "cpu", "accelerator"])
def test_every_form_of_the_scatter_keeps_the_least_and_drops_what_lies_past_the_end(form):
    index = np.array([[2, 0], [3, 0], [2, 1], [0, 3]], np.int32)  # [values, lanes]
    values = np.array([[4, 3], [0, 1], [2, 9], [7, 0]], np.float32)

    def one(lane):
        return scatter_minima(jnp.full(3, 5.0), *lane)

    if form == "alone":
        found = np.transpose([one(lane) for lane in zip(index.T, values.T, strict=True)])
    else:
        found = map_lanes(one, (index, values), accelerated=form == "accelerator")
    assert found.T.tolist() == [[5, 5, 2], [1, 5, 5]]


def test_without_the_option_there_is_no_curve():
    model = model_of(ramp())
    assert with_curve(model, 100, None, "log") is model
    record = jax.eval_shape(lambda key: jtcell.evolve(key, Script(points=POINTS), ramp()), jax.random.key(0))
    assert (record.curve, record.curve_evaluations) == (None, None)
    assert not set(arrays_of(record)) & set(CURVE_ARRAYS)


@given(st.integers(1, 300) | st.integers(1, 10**8), st.integers(2, 300) | st.just(10_000))
def test_marks_rise_to_the_budget_and_repeat_only_if_they_must(budget, points):
    linear, log = (marks(budget, points, scale) for scale in ("linear", "log"))
    assert linear.tolist() == [-(-budget * number // points) for number in range(1, points + 1)]
    assert (log[0], log[-1], len(set(log))) == (1, budget, min(budget, points))
    assert (np.diff(log) >= 0).all()


def test_log_marks_have_equal_ratios():
    assert marks(10**8, 9, "log").tolist() == [10**power for power in range(9)]
    assert marks(500, 1, "log").tolist() == marks(500, 1, "linear").tolist() == [500]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"curve_points": 0}, "curve_points must be a whole number from 1 to 10,000, not 0"),
        ({"curve_points": 10**12}, "curve_points must be a whole number from 1 to 10,000"),
        ({"curve_points": True}, "curve_points must be a whole number"),
        ({"curve_scale": "logarithmic"}, "unknown curve_scale 'logarithmic'"),
        ({"curve_points": 10_000, "runs": 5000}, r"with 10,000 curve_points make a result of 6\.0 GB"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        jtcell.run("dctc", "g24_1", periods=10, **arguments)


def test_several_objectives_are_refused():
    with pytest.raises(InputError, match="curve_points is for one objective, and there are 2"):
        jtcell.run("dnsga2-a", "dctp1", runs=1, curve_points=5)


def test_the_size_of_a_record_counts_its_curve():
    assert record_bytes(7, 2, 0, 100) - record_bytes(7, 2) == 7 * 100 * (8 + 4)
