"""What every algorithm must do. Registering one enters it here."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell.core.engine.period_setup import Task
from jtcell.core.engine.record import ARRAYS
from jtcell.core.modelling.schedule import split
from jtcell.core.xla.compilation import precision_scope
from jtcell.core.xla.random import run_seeds_on_host
from jtcell.running.programs import program_cache_for
from tests.toys import SEEN, Climber, Spy

BOUNDS = np.array([(-1.0, 2.0), (0.5, 0.75), (-3.0, -1.0), (4.0, 4.0)])
TOLERANCE, WIDTH = 0.25, 16
OTHERS = [name for name in jtcell.algorithms.names() if name != "dctc"]
# At their own sizes these would make few iterations within the budgets here, or too short steps.
SMALLER = {"dtc": {"virgin_size": 30, "effector_size": 20, "memory_repeats": 3}, "mqso": {"swarm_count": 3}}
SMALLER |= {name: {"population_size": 6, "mutation_range": 0.2} for name in ("bca", "clonalg", "opt-ainet")}
SMALLER["aiia"] = {"population_size": 8, "selected_size": 4, "newcomer_size": 2, "mutation_range": 0.2}
SMALLER["tcell"] = {"virgin_size": 15, "population_size": 4, "effector_sweeps": 4, "memory_sweeps": 12}
SMALLER["stochastic-ranking"] = {"population_size": 3, "offspring_size": 15}
SMALLER["epsilon-de"] = {"population_size": 8, "gradient_probability": 0.25}
SMALLER |= {name: {"population_size": 10} for name in ("dcmmioa", "dnsga2-a", "dnsga2-b", "dmea-style")}
SMALLER["sais-style"] = SMALLER["aiia"] | {"selected_size": 2, "shielded_size": 2}
SMALLER |= {name: {"population_size": 6} for name in ("ais-2005-style", "c-somga-style")}
RATES = ("mutation_range", "gradient_probability")  # those above that are not sizes or counts
FOR_LONG_RUNS = ("AIS-2005-style", "C-SOMGA-style")  # docs/algorithms/static-rivals.md


def registered(name):
    return jtcell.algorithms.get(name, **SMALLER.get(name, {}))


def values(x, environment, arrays=jnp):
    """Maximised. The best point lies on two bounds, and beyond `cliff` the objective is not finite."""
    value = -((x[0] - environment["centre"]) ** 2) + x[1] - x[2] / 8 + x[3]
    value = arrays.where(x[0] > environment["cliff"], environment["beyond"], value)
    return value, [x[0] + x[2] + 1], [x[0] + x[2] / 2 + 1]


def problem(cliff=9.0, beyond=np.nan, shift=0.0, bounds=BOUNDS, **arguments):
    centre = np.array([0.5, 0.25, 0.0]) + shift
    environments = {"centre": centre, "cliff": np.full(3, cliff), "beyond": np.full(3, beyond)}
    return jtcell.Problem(
        **{"evaluate": values, "rescale": False} | arguments,  # so that a spy sees the problem's own points
        bounds=bounds,
        equality_tolerance=TOLERANCE,
        maximize=True,
        environments=environments,
        optimum=6 + shift,  # above every value, which is all that these tests need of it
        worst=-5,
    )


def judge(x, posed, period, tolerance=TOLERANCE):
    """The objective and violation of points [dim, n], in NumPy."""
    environment = {key: float(value) for key, value in posed.environment(period).items()}
    value, (g,), (h,) = values(x.astype(float), environment, np)
    return value, np.maximum(g, 0) + np.maximum(abs(h) - tolerance, 0)


def run(algorithm, posed=None, **arguments):
    return jtcell.run(
        algorithm, posed or problem(), **{"runs": WIDTH, "evaluations": 500, "chunk_width": WIDTH} | arguments
    )


def watch(algorithm, posed, **arguments):
    """One run's result, and the points that it had evaluated in each period, in order."""
    SEEN.clear()
    result = run(Spy(inner=algorithm), posed, runs=1, chunk_width=1, **arguments)
    jax.effects_barrier()
    seen = sorted(SEEN, key=lambda batch: batch.order)
    return result, [[batch for batch in seen if batch.period == period] for period in range(3)]


def evaluated_points(batches):
    return np.concatenate([batch.x[:, batch.evaluated] for batch in batches], axis=1)


def assert_same(first, second):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


def assert_beats_uniform_sampling(algorithm, evaluations, request):
    known = {
        "dRepairRIGA": "its repairs use up the budget: docs/algorithms/constraint-rivals.md",
        "opt-aiNet": "M1 never reaches a bound, where this optimum lies: docs/algorithms/peak-rivals.md",
    }
    if reason := known.get(algorithm.title):
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    posed, random = problem(), np.random.default_rng(0)
    value, violation = judge(random.uniform(*BOUNDS.T, (WIDTH, evaluations, 4)).T, posed, 0)
    found = run(algorithm, posed, evaluations=evaluations, periods=1).best_f[:, 0]
    assert found.mean() > np.where(violation == 0, value, -np.inf).max(0).mean()


@pytest.fixture(
    scope="module",
    params=["dctc", *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS), "climber"],
)
def algorithm(request):
    return Climber() if request.param == "climber" else registered(request.param)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aiia", "bca", "clonalg", "opt-ainet", "sais-style"])
def test_with_a_wide_mutation_range_500_evaluations_beat_uniform_sampling(name, request):
    """It stands before the next test, which then finds these five programs in the cache."""
    assert_beats_uniform_sampling(dataclasses.replace(registered(name), mutation_range=0.2), 500, request)


@pytest.mark.parametrize("name", OTHERS)
def test_it_compiles_and_finds_what_it_reports(name):
    """The one compilation of each that the quick subset has time for."""
    posed = problem()
    result = run(registered(name), posed)
    value, violation = judge(result.best_x[:, 2].T, posed, 2)
    assert (result.evaluations == 500).all()
    assert violation.max() <= 1e-13
    np.testing.assert_allclose(result.best_f[:, 2], value, atol=1e-13, rtol=0)


@pytest.mark.parametrize("budget", [1, 7, 41, 333])
def test_exact_protocol_spends_exactly_the_budget(algorithm, budget):
    result = run(algorithm, evaluations=budget)
    assert (result.evaluations == budget).all()
    assert (result.candidates == budget).all()


@pytest.mark.slow
@pytest.mark.parametrize("budget", [7, 333])
@pytest.mark.full(but=["climber-7", "climber-333"])
def test_the_record_matches_the_points_that_were_evaluated(algorithm, budget):
    posed = problem()
    result, periods = watch(algorithm, posed, evaluations=budget)
    errors = []
    for period, batches in enumerate(periods):
        x = evaluated_points(batches)
        assert x.shape[1] == budget
        value, violation = judge(x, posed, period)
        best = np.maximum.accumulate(np.where(violation == 0, value, -np.inf))
        errors.append(6 - np.where(np.isfinite(best), best, -5))
        assert result.violation[0, period] == pytest.approx(violation.min(), abs=1e-12)
        if result.feasible[0, period]:
            assert result.best_f[0, period] == pytest.approx(best[-1], abs=1e-12)
    assert result.offline_error[0] == pytest.approx(np.mean(errors), abs=1e-12)


@pytest.mark.slow
@pytest.mark.full(but=["climber"])
def test_every_point_asked_for_is_inside_the_box(algorithm):
    _, periods = watch(algorithm, problem(), evaluations=2000)
    x = np.concatenate([batch.x[:, batch.mask] for batches in periods for batch in batches], axis=1)
    assert x.shape[1] >= 6000
    assert ((x >= BOUNDS[:, :1]) & (x <= BOUNDS[:, 1:])).all()


@pytest.mark.slow
@pytest.mark.full(but=["climber"])
def test_paper_protocol_charges_feasible_points_and_finishes_the_iteration(algorithm):
    posed = problem()
    result, periods = watch(algorithm, posed, evaluations=100, protocol="paper")
    for period, batches in enumerate(periods):
        assert all((batch.evaluated == batch.mask).all() for batch in batches)
        tolerance = np.concatenate([np.full(batch.evaluated.sum(), batch.tolerance) for batch in batches])
        _, violation = judge(evaluated_points(batches), posed, period, tolerance)
        assert result.candidates[0, period] == len(violation)
        assert result.evaluations[0, period] == (violation == 0).sum() >= 100


def test_the_best_point_evaluates_to_the_reported_value(algorithm):
    assert_reports_what_it_found(algorithm, "float64", 1e-13)


@pytest.mark.full(but=["climber"])
def test_so_it_does_in_float32(algorithm):
    assert_reports_what_it_found(algorithm, "float32", 1e-5)


def assert_reports_what_it_found(algorithm, precision, accuracy):
    posed = problem()
    result = run(algorithm, posed, precision=precision)
    assert result.best_x.dtype == result.best_f.dtype == result.offline_error.dtype == precision
    assert result.feasible.all()
    assert ((result.best_x >= BOUNDS[None, None, :, 0]) & (result.best_x <= BOUNDS[None, None, :, 1])).all()
    for period in range(3):
        value, violation = judge(result.best_x[:, period].T, posed, period)
        np.testing.assert_allclose(result.best_f[:, period], value, atol=accuracy, rtol=0)
        assert violation.max() <= accuracy


def test_at_small_sizes_and_default_rates_it_maximises_better_than_uniform_sampling(algorithm, request):
    """The default mutation range is meant for a period of moving peaks, which has 5000 evaluations."""
    defaults = {field.name: field.default for field in dataclasses.fields(algorithm) if field.name in RATES}
    evaluations = 5000 if "mutation_range" in defaults or algorithm.title in FOR_LONG_RUNS else 500
    assert_beats_uniform_sampling(dataclasses.replace(algorithm, **defaults), evaluations, request)


def test_the_seed_decides_the_result(algorithm):
    assert_same(run(algorithm, seed=3), run(algorithm, seed=3))
    errors = np.concatenate([run(algorithm, seed=seed).offline_error for seed in (3, 4, 3 + 2**32)])
    assert len(set(errors)) == 3 * WIDTH


def test_a_run_does_not_depend_on_how_many_runs_or_periods_there_are(algorithm):
    few, many = run(algorithm, runs=WIDTH + 3, periods=2), run(algorithm, runs=3 * WIDTH)
    fields = {name: getattr(many, name)[: WIDTH + 3, :2] for name in ARRAYS}
    assert_same(few, jtcell.Record(**fields))


def test_a_run_is_the_same_whichever_runs_share_its_chunk(algorithm):
    with precision_scope("float64"):
        model, rows = split(problem(), None)
        algorithm, model = jax.tree.map(np.asarray, (algorithm, model))
        row = rows.at(0)
        program = program_cache_for(algorithm, model, row, "exact", WIDTH).on(jax.local_devices()[0])

        def chunk(runs):
            seeds, states = run_seeds_on_host(0, np.array(runs)), program.blank
            for number in range(2):
                task = Task(algorithm, model, program.conditions(model, row), np.int32(number), np.int32(300))
                states, record = program.period(task, seeds, states)
            return jax.tree.map(lambda array: np.asarray(array)[..., runs.index(5)], record)

        assert_same(chunk([*range(WIDTH)]), chunk([*range(100, 99 + WIDTH), 5]))


def test_numeric_settings_share_one_trace(algorithm):
    plain = run(algorithm)
    changes = {}
    for field in dataclasses.fields(algorithm):
        value, accepts = getattr(algorithm, field.name), field.metadata["accepts"]
        if not field.metadata["static"]:
            changes[field.name] = (
                min(value + 1, accepts.high) if accepts.whole else (value + max(accepts.low, 0)) / 2
            )
    traced = []

    def note(event, duration, fun_name="", **_):
        if "jaxpr_to_mlir" in event:
            traced.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    varied = run(dataclasses.replace(algorithm, **changes))
    run(algorithm, problem(shift=0.125), runs=3, periods=2, evaluations=77, seed=9)
    assert traced == []
    assert not np.array_equal(plain.best_x, varied.best_x)
    jax.jit(lambda x: x + 1)(np.int32(0))
    assert traced, "the listener must see a trace when there is one"


@pytest.mark.parametrize("beyond", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_rank_last(algorithm, beyond):
    result = run(algorithm, problem(cliff=0.125, beyond=beyond))
    assert result.nonfinite.sum() > 0
    assert np.isfinite(result.best_f).all()
    assert (result.best_x[..., 0] <= 0.125).all()
    assert result.feasible.all()


def test_a_problem_that_is_nan_everywhere_is_flagged(algorithm):
    result = run(algorithm, problem(cliff=-9.0))
    assert (result.nonfinite == 500).all()
    assert np.isnan(result.best_f).all()
    assert np.isnan(result.error_before_change).all()
    assert result.feasible_runs == 0


@pytest.mark.full(but=["dctc", "dcmmioa", "memetic-tcell", "epsilon-de", "climber"])
def test_the_host_and_ask_and_tell_spend_the_same_and_find_the_same(algorithm):
    points = []

    def simulate(x, environment):
        points.append(x)
        return values(x, environment, np)

    dependencies = [[0, 2], [0, 2]]  # which a trace shows by itself
    posed = problem(evaluate=simulate, traceable=False, dependencies=dependencies)
    traced, hosted = run(algorithm, evaluations=200), run(algorithm, posed, runs=2, evaluations=200)
    assert len(points) == hosted.evaluations.sum() == 2 * 3 * 200
    np.testing.assert_allclose(hosted.best_f, traced.best_f[:2], atol=1e-9)
    assert ((np.array(points) >= BOUNDS[:, 0]) & (np.array(points) <= BOUNDS[:, 1])).all()
    for period, x in enumerate(np.reshape(points, (2, 3, 200, 4))[0]):
        value, violation = judge(x.T, posed, period)
        assert hosted.best_f[0, period] == value[violation == 0].max()

    settings = {
        "equality_tolerance": TOLERANCE,
        "maximize": True,
        "rescale": False,
        "dependencies": dependencies,
    }
    optimiser, asked = jtcell.AskTell(algorithm, BOUNDS, evaluations=200, **settings), []
    for period in range(3):
        environment = {"centre": [0.5, 0.25, 0.0][period], "cliff": 9.0, "beyond": np.nan}
        while len(x := optimiser.ask(7)):
            value, (g,), (h,) = values(x.T, environment, np)
            optimiser.tell(value, inequalities=g, equalities=h)
            asked.extend(x)
        assert optimiser.best.f == hosted.best_f[0, period]
        optimiser.change()
    np.testing.assert_array_equal(asked, points[:600])


@pytest.mark.slow
@pytest.mark.full(but=["dctc", "climber"])
def test_it_takes_a_detector_integers_starting_points_and_changing_bounds(algorithm):
    points, start = [], [-0.25, 0.75, -1.0, 4.0]

    def simulate(x, environment):
        points.append(x)
        return values(x, environment, np)

    def bounds(centre):
        return BOUNDS if centre == 0.5 else [(-2, 0.25), None, *BOUNDS[2:]]

    posed = problem(evaluate=simulate, traceable=False, rescale=True, integers=[2], x0=start, bounds=bounds)
    tracker = jtcell.Tracker(jtcell.Detector(algorithm), posed, evaluations=1500, protocol="hidden")
    first, second = tracker.update(), tracker.update()
    assert (points[0].tolist(), len(points)) == (start, 3000)
    assert {x[2] for x in points} == {-3, -2, -1}
    for period, x in enumerate(np.split(np.array(points), 2)):
        lower, upper = np.nan_to_num(posed.bounds_in(period)).T[:, None]
        assert ((lower <= x) & (x <= upper)).all()
    assert np.isnan(second.x).tolist() == [False, True, False, False]
    assert (first.detections, first.feasible, second.feasible) == (0, True, True)
    assert second.detections > 0
