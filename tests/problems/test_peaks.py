"""The peak landscapes against DEAP, the gmpb package and their definitions."""

import itertools
import random as literal_random

import gmpb
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deap.benchmarks import movingpeaks
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jtcell
from jtcell import InputError
from jtcell.core.modelling.problem import definition_of, model_of
from jtcell.core.xla.random import Random
from jtcell.problems import get
from jtcell.problems.wandering import Wander
from tests.algorithms.test_conformance import evaluated_points, watch
from tests.toys import Climber

pytestmark = pytest.mark.usefixtures("float64")
LEVEL = 1e-4
DEAP = {
    "mpb5": movingpeaks.SCENARIO_1,
    "mpb10": movingpeaks.SCENARIO_2 | {"lambda_": 0.0},
    "mpb50": movingpeaks.SCENARIO_2 | {"lambda_": 0.0, "npeaks": 50},
}


def values_at(problem, points, environment):
    evaluate = jax.vmap(lambda x: model_of(problem).evaluate(x, environment))
    return jax.device_get(jtcell.jit(evaluate)(points))


def environment_of(problem, period, **run):
    return jax.device_get(problem.environment(period, **run))


def history(problem, periods, runs=1):
    """Environments, each array as [runs, periods, ...]."""
    drift = model_of(problem).drift

    def one(seed):
        first = drift.start(Random(seed))
        return jax.lax.scan(lambda now, t: (drift.advance(seed, t, now),) * 2, first, jnp.arange(periods))[1]

    seeds = np.random.default_rng(0).integers(0, 2**32, (runs, 2), np.uint32)
    return jax.device_get(jax.jit(jax.vmap(one))(seeds))


def near_and_far(problem, centres):
    """Uniform points, the centres [dim, peaks] themselves, and points at every scale around them."""
    random, centres = np.random.default_rng(0), np.resize(centres.T, (200, len(centres)))
    near = centres + random.normal(size=centres.shape) * np.logspace(-8, 1, 200)[:, None]
    return np.concatenate([random.uniform(*problem.bounds.T, centres.shape), near, centres[:5]])


def give_deap(theirs, peaks):
    theirs.peaks_position, theirs.peaks_height, theirs.peaks_width = (
        array.tolist() for array in (peaks.centres.T, peaks.heights, peaks.widths)
    )
    theirs._optimum = None  # as its own change does


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        *((name, {}, {}) for name in DEAP),
        ("mpb10", {"dimension": 40, "peaks": 137}, {"npeaks": 137}),
        ("mpb10", {"dimension": 1, "peaks": 1, "basis": 10}, {"npeaks": 1, "bfunc": lambda x: 10}),
    ],
)
def test_values_and_the_optimum_are_deaps(name, ours, theirs):
    problem = get(name, **ours)
    peaks, deap = (
        environment_of(problem, 7),
        movingpeaks.MovingPeaks(problem.dimension, **DEAP[name] | theirs),
    )
    give_deap(deap, peaks)
    points = near_and_far(problem, peaks.centres)
    expected = [deap(x, count=False)[0] for x in points.tolist()]
    np.testing.assert_allclose(values_at(problem, points, peaks).objective, expected, rtol=0, atol=1e-9)
    assert problem.optimum(7) == pytest.approx(deap.globalMaximum()[0], abs=1e-9)


@pytest.mark.parametrize("name", ["mpb5", "mpb50"])
@pytest.mark.full(but=["mpb5"])
def test_the_offline_error_of_a_runs_points_is_deaps(name):
    problem, deap = get(name), movingpeaks.MovingPeaks(5, **DEAP[name] | {"period": 0})
    result, periods = watch(Climber(), problem, periods=3, evaluations=200, seed=4)
    for period, batches in enumerate(periods):
        give_deap(deap, environment_of(problem, period, seed=4))
        for x in evaluated_points(batches).T.tolist():
            deap(x)
    assert deap.nevals == 600
    assert result.offline_error[0] == pytest.approx(deap.offlineError(), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("mpb5", {}, {}),
        ("mpb10", {}, {}),
        (
            "mpb10",
            {"correlation": 0.8, "shift": 9, "start_height": "uniform"},
            {"lambda_": 0.8, "move_severity": 9, "uniform_height": 0},
        ),
    ],
)
def test_peaks_change_as_deaps_do(name, ours, theirs):
    peaks, random, rows = history(get(name, **ours), 12, 600), literal_random.Random(0), []
    for _ in range(600):
        deap = movingpeaks.MovingPeaks(5, random, **DEAP[name] | theirs)
        for _ in range(12):
            rows.append(np.c_[deap.peaks_position, deap.peaks_height, deap.peaks_width])
            deap.changePeaks()
    table = np.concatenate([peaks.centres, peaks.heights[:, :, None], peaks.widths[:, :, None]], 2)

    def features(table):
        """Of each peak in [runs, periods, peaks, 7]."""
        moved, step = table[:, -1] - table[:, 0], table[:, -1] - table[:, -2]
        columns = [array[..., column] for array in (table[:, 0], table[:, -1], step) for column in (0, 5, 6)]
        return [each.ravel().round(6) for each in (*columns, np.linalg.norm(moved[..., :5], axis=-1))]

    pairs = zip(features(np.swapaxes(table, 2, 3)), features(np.reshape(rows, (600, 12, -1, 7))), strict=True)
    assert min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs) > LEVEL


@pytest.mark.parametrize(
    ("shape", "expected"), [("hilly", 50 - 2 * 0.64 - 0.01 * np.sin(12.8)), ("twin", 50 - 2 * 0.04)]
)
def test_the_shapes_that_deap_lacks(shape, expected):
    problem = get("mpb10", shape=shape, dimension=1, peaks=1, start_width=2)
    assert problem.evaluate(problem.environment().centres[0] + 0.8).objective == pytest.approx(expected)


@given(value=st.floats(-1000, 1000), low=st.integers(-20, 20), width=st.integers(1, 50))
def test_mirroring_is_bouncing_until_inside(value, low, width):
    expected, bounces = value, 0
    while not low <= expected <= low + width:
        expected, bounces = 2 * (low if expected < low else low + width) - expected, bounces + 1
    mirrored, reversed_ = Wander(low, low + width, 0).mirrored(jnp.asarray(value))
    assert mirrored == pytest.approx(expected, abs=1e-9)
    assert reversed_ == bounces % 2 or min(expected - low, low + width - expected) < 1e-9


@pytest.mark.parametrize(("name", "period"), [("gmpb_f1", 0), ("gmpb_f5", 3), ("gmpb_f10", 3)])
def test_gmpb_values_are_the_packages(name, period):
    problem = get(name)
    ours = environment_of(problem, period)
    theirs = gmpb.GMPB(gmpb.GMPBConfig(d=problem.dimension, m=len(ours.heights), auto_step=False), seed=0)
    theirs._centers, theirs._heights, theirs._widths = ours.centres.T, ours.heights, ours.widths.T
    theirs._tau, theirs._eta, theirs._rotations = ours.tau, ours.eta.T, np.moveaxis(ours.rotations, -1, 0)
    points = near_and_far(problem, ours.centres)
    found = values_at(problem, points, ours).objective
    np.testing.assert_allclose(found, theirs.evaluate_batch(points), rtol=0, atol=1e-9)
    summit = ours.centres[:, ours.heights.argmax()]
    assert problem.optimum(period) == pytest.approx(theirs.evaluate(summit), abs=1e-9)


def test_the_twelve_instances():
    def row(problem):
        motion = model_of(problem).drift.start.args[0]
        return motion.sizes.shape[1], problem.evaluations, problem.dimension, motion.centres.severity

    peaks, budgets, dimensions, shifts = zip(*(row(get(f"gmpb_f{n}")) for n in range(1, 13)), strict=True)
    assert peaks == (5, 10, 25, 50, 100, 10, 10, 10, 10, 10, 10, 10)
    assert budgets == (*[5000] * 5, 2500, 1000, 500, *[5000] * 4)
    assert (dimensions, shifts) == ((*[5] * 8, 10, 20, 5, 5), (*[1] * 10, 2, 5))
    assert (get("gmpb_f1").bounds.tolist(), get("gmpb_f1").periods) == ([[-50, 50]] * 5, 100)


def test_gmpb_changes_by_its_definition():
    both, random = history(get("gmpb_f5", dimension=3), 2, 8), np.random.default_rng(0)
    old, new = (jax.tree.map(lambda array, t=period: array[:, t], both) for period in (0, 1))
    limits = {"heights": (30, 70, 7), "widths": (1, 12, 1), "angles": (-np.pi, np.pi, np.pi / 9)}
    for name, (low, high, severity) in (limits | {"tau": (0.1, 1, 0.2), "eta": (0, 50, 10)}).items():
        before, after = getattr(old, name).ravel(), getattr(new, name).ravel()
        expected = gmpb.bounds.reflect_array(before + random.normal(0, severity, len(before)), low, high)
        assert stats.kstest(before, stats.uniform(low, high - low).cdf).pvalue > LEVEL, name
        assert stats.ks_2samp(after - before, expected - before).pvalue > LEVEL, name
    steps = np.moveaxis(new.centres - old.centres, 1, 0)[:, (abs(old.centres) < 49).all(1)]
    np.testing.assert_allclose(np.linalg.norm(steps, axis=0), 1)
    assert stats.kstest(steps[0], stats.uniform(-1, 2).cdf).pvalue > LEVEL

    def plane(angle, i, j):
        matrix = np.eye(3)
        matrix[[i, j, i, j], [i, j, j, i]] = np.cos(angle), np.cos(angle), np.sin(angle), -np.sin(angle)
        return matrix

    orders, used = list(itertools.permutations([(0, 1), (0, 2), (1, 2)])), []
    for run, peak in np.ndindex(3, 100):
        first, angle = old.rotations[run, ..., peak], new.angles[run, peak]
        np.testing.assert_allclose(first @ first.T, np.eye(3), atol=1e-12)
        turned = [np.linalg.multi_dot([first, *(plane(angle, *pair) for pair in each)]) for each in orders]
        misses = abs(np.array(turned) - new.rotations[None, run, ..., peak]).max((1, 2))
        assert misses.min() < 1e-12
        used.append(misses.argmin())
    assert stats.chisquare(np.bincount(used)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "side", "count"), [("10c", 10, 10), ("20c", 10, 20), ("12nc", 6, 12), ("20nc", 10, 20)]
)
def test_stcg_is_the_papers_board_with_our_schedule(name, side, count):
    problem = get(f"stcg_{name}")
    environment, later = (environment_of(problem, period) for period in (3, 4))
    board, heights = np.full((side, side), 10.0), environment.heights[:count]
    for number, height in enumerate(heights):
        board[(number, number) if number < side else (number - side, 2 * side - 1 - number)] = height
    points = np.random.default_rng(0).uniform(0, side, (3000, 2))
    (x1, x2), (a1, a2) = points.T, points.T.astype(int)
    expected = board[a1, a2] * 16 * (a1 + 1 - x1) * (x1 - a1) * (a2 + 1 - x2) * (x2 - a2)
    np.testing.assert_allclose(values_at(problem, points, environment).objective, expected, atol=1e-9)
    wave = 50 * (1 + np.cos(2 * np.pi * np.arange(count) / count))
    np.testing.assert_allclose(np.sort(heights), np.sort(wave), atol=1e-9)
    assert np.allclose(np.roll(heights, 1), later.heights[:count]) == ("nc" not in name)
    assert (problem.optimum(3), problem.bounds.tolist()) == (board.max(), [[0, side]] * 2)
    assert "ours" in problem.note


@pytest.mark.parametrize(
    "settings", [{"dimension": 2, "radius": 3}, {"anchors": "highest", "offset": 0.5}, {"dimension": 20}]
)
def test_the_constrained_optimum_is_what_slsqp_finds(settings):
    problem = get("constrained_peaks", peaks=4, regions=2, **settings)
    environment = environment_of(problem, 5)
    cones, radius = environment.cones, environment.radius

    def summit(ball, centre, height, width):
        inside = {"type": "ineq", "fun": lambda x: radius**2 - np.sum((x - ball) ** 2)}
        nearest = optimize.minimize(
            lambda x: np.sum((x - centre) ** 2) / 100,
            ball,
            bounds=problem.bounds,
            constraints=inside,
            tol=1e-13,
        ).x
        return height - width * np.linalg.norm(nearest - centre), nearest

    every_cone = list(zip(cones.centres.T, cones.heights, cones.widths, strict=True))
    best, x = max(
        (summit(ball, *cone) for ball in environment.balls.T for cone in every_cone), key=lambda pair: pair[0]
    )
    objective, (inequality,), _ = problem.evaluate(x, 5)
    assert [problem.optimum(5), objective] == pytest.approx([best, best], abs=1e-4)
    if settings.get("anchors"):
        assert best == pytest.approx(cones.heights.max(), abs=1e-4)
        assert inequality < 0
    else:
        assert abs(inequality) < 1e-6
    points = np.random.default_rng(0).choice([0.0, 100.0], (200, problem.dimension))
    worst = model_of(problem).conditions(definition_of(problem).row(5)).worst
    assert worst <= values_at(problem, points, environment).objective.min() + 1e-9


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("mpb5", {"peaks": 10**6}, "peaks must be a whole number from 1 to 1,000"),
        ("mpb5", {"lower": 5, "upper": 1}, r"lower \(5\) cannot be above upper \(1\)"),
        ("mpb5", {"shape": "cones"}, "Did you mean 'cone'"),
        ("mpb5", {"shape": "hilly"}, "min_width of at least 0.05"),
        (
            "mpb5",
            {"start_height": 0},
            "start_height must be .* from 30.0 to 70.0, not 0. It may also be 'uniform'",
        ),
        ("mpb5", {"min_width": -1}, "min_width must be"),
        ("mpb5", {"lambda_": 0}, "unknown mpb5 parameter 'lambda_'"),
        ("gmpb_f1", {"dimension": 101}, "dimension must be a whole number from 1 to 100"),
        ("constrained_peaks", {"regions": 11}, r"regions \(11\) cannot be above peaks \(10\)"),
    ],
)
def test_wrong_settings_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        get(name, **settings)
