import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell.core.engine.drivers import algorithm_state
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.toolkit.derivatives import ask_derivatives, read_derivatives
from jtcell.core.toolkit.phases import Phase

POINT = np.array([0.5, 300.0, 2.0, 7.0])
BOX = [(0, 0.5), (0, 1000), (0, 5), (7, 7)]  # on a bound, in other units, whole, and fixed
UNITS = np.array([0.125, 256, 2, 1])


class Prober(Algorithm):
    """Keeps the derivatives at one point, and whether they were JAX's."""

    uses_derivatives = True

    def initial_state(self, context):
        return jnp.zeros((1 + context.inequality_count + context.equality_count, 4)), jnp.bool_(False)

    def start(self):
        return []

    def iteration(self):
        def tell(state, batch, evaluation, context):
            slopes = read_derivatives(batch, evaluation)[1]
            return jnp.where(evaluation.evaluated[2], slopes, state[0]), jnp.bool_(context.differentiable)

        return [Phase(lambda _, context: ask_derivatives(jnp.asarray(POINT / UNITS), context), tell)]

    def after_change(self):
        return []


def smooth(x):
    return x[0] ** 2 * x[1] + x[2] * x[3]


def looped(x):
    return jax.lax.while_loop(lambda now: now[0] < 1, lambda now: (1, smooth(x)), (0, 0 * x[0]))[1]


@jax.custom_vjp
def reversed_only(x):
    return smooth(x)


reversed_only.defvjp(lambda x: (smooth(x), x), lambda x, weight: (weight * jax.grad(smooth)(x),))


def opaque(x):
    return smooth(
        jax.pure_callback(lambda x: x, jnp.zeros(4, "float32"), x.astype("float32"), vmap_method="sequential")
        * 0
        + x
    )


def posed(objective=smooth, **arguments):
    constraints = {"inequalities": lambda x: x[1] / 100 - 4, "equalities": lambda x: 3 * x[0] - 1.5}
    return jtcell.Problem(
        objective, BOX, integers=[2], maximize=True, **constraints | {"traceable": True} | arguments
    )


@pytest.mark.parametrize(
    ("objective", "traceable", "exact"),
    [
        (smooth, True, True),
        (looped, True, True),
        (reversed_only, True, True),
        (opaque, True, False),
        (smooth, False, False),
    ],
)
def test_derivatives_are_of_the_minimised_problem_in_the_algorithms_units(objective, traceable, exact):
    tracker = jtcell.Tracker(Prober(), posed(objective, traceable=traceable), evaluations=8)
    warning = pytest.warns(UserWarning, match="cannot differentiate .* callbacks do not support")
    with warning if objective is opaque else contextlib.nullcontext():
        best = tracker.update()
    slopes, from_jax = algorithm_state(tracker._carried)
    expected = np.array([[-300, -0.25, 0, 0], [0, 0.01, 0, 0], [3, 0, 0, 0]]) * UNITS[None]
    np.testing.assert_allclose(slopes, expected, rtol=1e-14 if exact else 1e-6)
    assert (bool(from_jax), best.nit, best.nfev) == (exact, 2, 8)  # the fixed variable is free of charge


@pytest.mark.parametrize("protocol", ["exact", "hidden"])
def test_they_are_charged_and_scored_as_so_many_evaluations_of_the_point(protocol):
    problem = posed(lambda x, t: smooth(x), optimum=100)
    result = jtcell.run(
        Prober(), problem, runs=1, chunk_width=1, periods=3, evaluations=10, protocol=protocol
    )
    assert (result.evaluations == 10).all()
    assert (result.iterations == 3).all()
    np.testing.assert_array_equal(result.best_x[0], [POINT] * 3)
    assert result.offline_error[0] == 100 - smooth(POINT)
