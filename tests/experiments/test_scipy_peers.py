import jax
import numpy as np
import pytest

import jtcell
from experiments import g24_peers, scipy_peers


@pytest.mark.parametrize("solver", [scipy_peers.slsqp, scipy_peers.evolution])
def test_a_peer_gets_the_same_number_of_calls_and_its_best_is_kept(solver):
    calls = []

    def function(x, radius):
        calls.append(x.copy())
        return x.sum(), [x @ x - radius**2], None

    update = scipy_peers.track(solver, function, [(-3, 3)] * 2, 777, seed=0)
    for radius in (1, 2):
        calls.clear()
        budget = update(radius)
        assert len(calls) == 777
        values = [x.sum() if x @ x <= radius**2 else 6 for x in calls]
        assert budget.best_so_far(6).tolist() == [min(values[: count + 1]) for count in range(777)]
        assert budget.best.sum() == min(values) == pytest.approx(-radius * 2**0.5, abs=0.05)


def test_slsqp_starts_from_the_last_answer_and_meets_an_equality():
    update = scipy_peers.track(
        scipy_peers.slsqp, lambda x, t: (x @ x, None, x.sum() - t), [(0, 3)] * 2, 50, 0
    )
    first, second = update(1), update(2)
    assert next(iter(second.calls)) == tuple(first.best)
    np.testing.assert_allclose(second.best, [1, 1], atol=1e-3)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", g24_peers.PROBLEMS)
def test_the_peers_meet_the_same_g24_problems(name):
    problem, random = jtcell.problems.get(name), np.random.default_rng(0)
    evaluate = jax.jit(lambda x, t: problem.evaluate(x, t))
    for t in range(g24_peers.PERIODS):
        x = random.uniform((0, 0), (3, 4))
        theirs, ours = g24_peers.values(name, x, t), evaluate(x, t)
        np.testing.assert_allclose([theirs[0], *theirs[1]], [ours[0], *ours[1]], atol=1e-12)
