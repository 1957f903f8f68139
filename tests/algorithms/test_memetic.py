import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jtcell
from jtcell import MemeticTCell
from jtcell.algorithms.memetic.maturation import _updated
from jtcell.algorithms.memetic.projection import project

pytestmark = pytest.mark.usefixtures("float64")


@given(st.integers(0, 2**32), st.booleans())
def test_the_projection_is_the_one_that_nonnegative_least_squares_gives(seed, degenerate):
    random = np.random.default_rng(seed)
    normals, inside, start = random.normal(size=(4, 9)), random.normal(size=4), 5 * random.normal(size=4)
    if degenerate:
        normals[:, :3] = np.column_stack([-normals[:, 3], 1000 * normals[:, 4], np.zeros(4)])
    offsets = -inside @ normals - random.random(9)
    point, multipliers = map(np.asarray, jax.jit(project)(start, normals, offsets))
    # Lawson and Hanson's least distance programming.
    matrix, target = np.vstack([-normals, start @ normals + offsets]), np.eye(5)[4]
    residual = matrix @ optimize.nnls(matrix, target)[0] - target
    np.testing.assert_allclose(point, start - residual[:4] / residual[4], atol=1e-8)
    np.testing.assert_allclose(point + normals @ multipliers, start, atol=1e-8)
    assert (multipliers >= 0).all()


def test_a_row_that_contradicts_the_others_is_given_up():
    normals, offsets = np.array([[1.0, -1, 0], [0, 0, 1]]), np.array([2.0, 1, 0.5])
    assert jax.jit(project)(np.zeros(2), normals, offsets)[0].tolist() == [-2, -0.5]


@given(st.integers(0, 2**32))
def test_the_metric_follows_scipys_damped_bfgs(seed):
    random = np.random.default_rng(seed)
    metric, step, change = np.eye(3) + random.normal(0, 0.2, (3, 3)), *random.normal(size=(2, 3))
    peer = optimize.BFGS("damp_update", init_scale=1.0)
    peer.initialize(3, "hess")
    peer.B, peer.first_iteration = np.linalg.inv(metric @ metric.T), False
    peer.update(metric @ step, change)
    new = np.asarray(jax.jit(_updated)(metric, step, change))
    np.testing.assert_allclose(np.linalg.inv(new @ new.T), peer.get_matrix(), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("traceable", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_it_solves_hock_and_schittkowskis_problem_71(traceable):
    best = jtcell.minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [(1, 5)] * 4,
        inequalities=lambda x: 25 - x[0] * x[1] * x[2] * x[3],
        equalities=lambda x: (x * x).sum() - 40,
        equality_tolerance=1e-7,
        algorithm="memetic-tcell",
        evaluations=1000,
        traceable=traceable,
    )
    assert (best.success, best.fun) == (True, pytest.approx(17.0140173, abs=1e-6))


@pytest.mark.slow
def test_it_meets_its_bounds_on_g24():
    results = [
        jtcell.run(MemeticTCell(), f"g24_{name}", runs=16, chunk_width=16)
        for name in ("1", "3b", "6a", "7", "8b")
    ]
    for result in results:
        assert result.feasible_runs == 100
        assert result.offline_error.mean() <= 0.04
        assert result.error_before_change.mean() <= 0.001
    # The optimum of g24_7 moves steadily, so from the fourth period on it is predicted.
    assert results[3].error_sum[:, 3:].mean() < results[3].error_sum[:, 1].mean() / 4


@pytest.mark.slow
def test_without_derivatives_it_learns_a_narrow_turned_valley():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4))).Q * np.logspace(0, 2, 4)[None]
    problem = jtcell.Problem(lambda x: jnp.sum(((x - 1) @ turn) ** 2), [(-5, 5)] * 4, evaluations=20_000)
    assert jtcell.run(MemeticTCell(derivatives="False"), problem, runs=4, chunk_width=4).best_f.max() < 1e-8
