"""`evolve` under JAX's differentiation: a message where a derivative is needed, and no obstacle elsewhere."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.lax import stop_gradient

import jtcell
from jtcell import InputError
from jtcell.core.toolkit.derivatives import differentiator
from tests.toys import Script

POINTS = np.array([[0.25, 2.0, 0.875]])


def solve(points=POINTS, upper=3.0, floor=0.5, target=1.0):
    """Its best point is 0.875."""
    problem = jtcell.Problem(
        lambda x: (x[0] - target) ** 2,
        [(0, upper)],
        inequalities=lambda x, floor: floor - x[0],
        environments=jnp.array([floor]),
        rescale=False,
    )
    return jtcell.evolve(jax.random.key(0), Script(points=points), problem, evaluations=3)


def best(target):
    return solve(target=target).best_f[0]


INPUTS = {
    "algorithm": lambda value: solve(points=value * POINTS),
    "bounds": lambda value: solve(upper=3 * value),
    "environment": lambda value: solve(floor=value / 2),
    "closure": lambda value: solve(target=value),
}
TRANSFORMS = {
    "grad": lambda function: jax.grad(function)(1.0),
    "jvp": lambda function: jax.jvp(function, (1.0,), (1.0,))[1],
    "vjp": lambda function: jax.vjp(function, 1.0)[1](jnp.ones(()))[0],
    "jacfwd": lambda function: jax.jacfwd(function)(1.0),
    "grad-jit": lambda function: jax.grad(jax.jit(function))(1.0),
    "jvp-jit": lambda function: jax.jvp(jax.jit(function), (1.0,), (1.0,))[1],
    "jit-grad": lambda function: jtcell.jit(jax.grad(function))(1.0),
    "grad-vmap": lambda function: jax.grad(lambda values: jax.vmap(function)(values).sum())(jnp.ones(2))[0],
    "vmap-grad": lambda function: jax.vmap(jax.grad(function))(jnp.ones(2))[0],
}
REFUSAL = r"evolve cannot be differentiated.*jax\.lax\.stop_gradient"


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.full(but=["algorithm-jit-grad", "bounds-jvp-jit", "environment-grad-vmap", "closure-jvp"])
def test_a_derivative_is_refused_with_advice(name, transform):
    with pytest.raises(InputError, match=REFUSAL):
        TRANSFORMS[transform](lambda value: INPUTS[name](value).best_f[0])


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.full(but=["grad-jit"])
def test_with_its_inputs_stopped_the_objective_can_be_differentiated_at_the_best_point(transform):
    def value(target):
        fixed = stop_gradient(target)
        return (solve(fixed * POINTS, 3 * fixed, fixed / 2, fixed).best_x[0, 0] - target) ** 2

    assert TRANSFORMS[transform](value) == 2 * (1 - 0.875)


@pytest.mark.parametrize("transform", ["grad", "grad-jit", "jit-grad", "grad-vmap"])
@pytest.mark.full(but=["jit-grad"])
def test_reverse_mode_may_stop_the_result_instead(transform):
    assert TRANSFORMS[transform](lambda target: target * stop_gradient(best(target))) == 0.125**2


@pytest.mark.parametrize("transform", ["grad", "jvp-jit"])
@pytest.mark.full(but=["jvp-jit"])
def test_a_run_that_does_not_depend_on_the_value_is_no_obstacle(transform):
    def scaled(value):
        return jax.jit(lambda value, target: value * best(target))(value, 1.0)

    assert TRANSFORMS[transform](scaled) == 0.125**2


def test_an_objective_that_calls_evolve_is_left_to_finite_differences():
    with pytest.warns(UserWarning, match="forward differences .* jtcell.evolve"):
        assert differentiator(lambda x: best(x[0]), jnp.ones(1), 1) is None
    assert differentiator(lambda x: x[0] * stop_gradient(best(x[0])), jnp.ones(1), 1) is jax.jacrev
