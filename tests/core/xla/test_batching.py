"""Other libraries' primitives in `map_lanes`, against closed forms and `jax.vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jtcell.core.xla import mapper
from jtcell.core.xla.arrays import computed_once, loop
from jtcell.core.xla.kernels import in_few_kernels
from jtcell.core.xla.lanes import map_lanes
from tests.primitives import any_in_batch, error_if, halved_below_one, must_be_shared, square_without_rules

X = np.array([0.5, 3, 10, 1.5], np.float32)
HALVED = np.array([0.5, 0.75, 0.625, 0.75])
both_forms = pytest.mark.parametrize("accelerated", [False, True])


def checked(x):
    return error_if(x, x < 0)


def counted_in_a_branch(x):
    count, x = lax.cond(any_in_batch(x > 5), lambda: (1, 2 * x), lambda: (0, x))
    return x + must_be_shared(count)


def beside_an_uneven_loop(x):
    return lax.while_loop(lambda now: now >= 1, lambda now: now / 2, checked(x))


def in_an_algorithms_loop(x):
    return loop(x.astype(int), lambda _, total: total + computed_once(halved_below_one(checked(x))), 0 * x)


CASES = {
    "check": (checked, X),
    "check in a scan": (lambda x: lax.scan(lambda now, _: (checked(now) + 1, None), x, length=2)[0], X + 2),
    "loop": (halved_below_one, HALVED),
    "loop with its own derivative": (jax.custom_jvp(halved_below_one), HALVED),
    "branch": (jax.jit(counted_in_a_branch), 2 * X + 1),
    "uneven loop": (jax.jit(beside_an_uneven_loop), HALVED),
    "algorithm's loop": (in_an_algorithms_loop, HALVED * X.astype(int)),
}
CASES["loop with its own derivative"][0].defjvp(lambda primals, tangents: (*primals, *tangents))


def in_lanes(function, x, accelerated):
    """As the iterations of a period are compiled."""

    def mapped(x):
        return [map_lanes(function, x, accelerated)]

    return np.asarray(jax.jit(mapped if accelerated else lambda x: in_few_kernels(mapped, x))(x)[0])


@both_forms
@pytest.mark.parametrize("name", CASES)
def test_what_vmap_shares_between_lanes_stays_shared(name, accelerated):
    function, expected = CASES[name]
    np.testing.assert_array_equal(in_lanes(function, X, accelerated), expected)
    np.testing.assert_array_equal(jax.vmap(function)(X), expected)


@both_forms
def test_a_check_fires_if_one_lane_fails_it(accelerated):
    with pytest.raises(Exception, match="the check has failed"):
        in_lanes(checked, X - 1, accelerated)


@both_forms
@pytest.mark.parametrize(
    "square",
    [square_without_rules, lambda x: jax.pure_callback(np.square, x, x), lambda x: must_be_shared(x) ** 2],
)
def test_what_vmap_refuses_is_taken_a_lane_at_a_time(square, accelerated):
    x = np.arange(12, dtype=np.float32).reshape(3, 4)
    with pytest.warns(UserWarning, match="cannot batch .* The cause: .+Error") as caught:
        np.testing.assert_array_equal(in_lanes(square, x, accelerated), x**2)
    assert caught[0].filename == __file__


def test_an_algorithms_own_loop_keeps_its_lanes_last(monkeypatch):
    given, apply = [], mapper.Mapper.apply_foreign

    def watched(self, equation, values):
        given.append(equation.primitive.name)
        return apply(self, equation, values)

    monkeypatch.setattr(mapper.Mapper, "apply_foreign", watched)
    jax.eval_shape(lambda x: map_lanes(in_an_algorithms_loop, x), jnp.asarray(X))
    assert given == ["any_in_batch", "while"]  # the library's loop, and not the one around it
