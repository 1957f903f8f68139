import pickle

import jax
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from scipy import optimize
from scipy.spatial import KDTree

import jtcell
from experiments import dcmmioa_reference as reference

pytestmark = pytest.mark.usefixtures("float64")
NAMES = [*(f"dctp{number}" for number in range(1, 8)), "dsr", "dpvm"]


def values(problem, x, period):
    padded = np.pad(x, [(0, 0), (0, problem.dimension - x.shape[1])], constant_values=np.nan)
    return jax.jit(jax.vmap(lambda point: problem.evaluate(point, period)))(padded)


def furthest(points, others):
    unit = np.ptp(others, axis=0)
    return KDTree(others / unit).query(points / unit)[0].max()


@pytest.mark.parametrize("name", NAMES)
def test_values_and_bounds_are_those_of_the_definitions(name):
    problem, random = jtcell.problems.get(name), np.random.default_rng(0)
    assert (problem.periods, problem.evaluations) == (
        4,
        100_000 if name in ("dctp6", "dsr", "dpvm") else 50_000,
    )
    for period in (1, 2):
        lower, upper = box = reference.bounds(name, period)
        own = problem.bounds_in(period)
        np.testing.assert_array_equal(own[: len(lower)].T, box)
        assert np.isnan(own[len(lower) :]).all()
        x = random.uniform(lower, upper, (200, len(lower)))
        for ours, theirs in zip(values(problem, x, period), reference.values(name, x, period), strict=False):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", NAMES[1:7])
def test_the_constraints_are_pymoos(name):
    """Its f2 has another form, so its constraint is given our objectives."""
    random, peer = np.random.default_rng(1), get_problem(name[1:])
    x = np.column_stack([random.random(500), random.normal(0, 0.02, (500, 9))])
    (f1, f2), ours = (np.asarray(each).T for each in values(jtcell.problems.get(name), np.pad(x, 0), 0)[:2])
    turn, *rest = reference.WAVES[name]
    theirs = peer.calc_constraint(turn * np.pi, *rest, f1, f2)
    assert 0 < (ours[0] <= 0).sum() < 500
    np.testing.assert_array_equal(ours[0] <= 0, theirs <= 0)


@pytest.mark.parametrize("name", NAMES)
def test_the_fronts_are_the_reference_ones(name):
    for period, true in enumerate(reference.true_fronts(name)):
        front = jtcell.problems.get(name).front(period)
        assert max(furthest(front, true), furthest(true, front)) < 0.002  # the spacing of both
        assert moocore.is_nondominated(front).all()


@pytest.mark.parametrize("period", [0, 5])
def test_slsqp_finds_the_reducers_front(period):
    front, box = jtcell.problems.get("dsr").front(period), reference.bounds("dsr", period)

    def values_at(x):
        return [each[0] for each in reference.values("dsr", x[None], period)]

    for weight, stress in front[len(front) // 10 :: len(front) // 4]:
        limits = {
            "type": "ineq",
            "fun": lambda x, most=weight: -np.append(values_at(x)[1], values_at(x)[0][0] - most),
        }
        best = optimize.minimize(
            lambda x: values_at(x)[0][1] / 100, box.mean(0), bounds=box.T, constraints=limits
        )
        assert 100 * best.fun == pytest.approx(stress, rel=1e-4)


def test_later_periods_have_fronts_of_their_own():
    assert len(jtcell.problems.get("dsr").front(7)) == 0  # the lightest design is then too heavy
    # By period 60 the best that the box still holds is Rastrigin's next minimum.
    x = np.column_stack([[0.0, 1.0], np.full((2, 9), 0.99495864 - 6)])
    np.testing.assert_allclose(
        jtcell.problems.get("dctp1").front(60)[[0, -1]], reference.values("dctp1", x, 60)[0]
    )


@pytest.mark.parametrize("name", ["dctp1", "dctp7", "dsr", "dpvm"])
def test_they_can_be_pickled_as_part_of_a_result(name):
    problem = jtcell.problems.get(name)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem)).front(2), problem.front(2))


def test_the_standard_vessel():
    problem, x = jtcell.problems.get("dpvm", cost="standard"), [1.0, 2.0, 10.0, 20.0]
    cost = 0.6224 * 200 + 1.7781 * 200 + 3.1661 * 20 + 19.84 * 10
    assert problem.evaluate(x).objective[0] == pytest.approx(cost)
    scope = np.mean([jtcell.indicators.coverage_scope(problem.front(period)) for period in range(4)])
    assert scope == pytest.approx(6.742e7, rel=1e-3)
