"""A program in a few large kernels, against the same under a plain `jit`."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jtcell.core.xla import kernels
from jtcell.core.xla.arrays import loop, pick
from jtcell.core.xla.compilation import Effort, Recipe, barrier
from jtcell.core.xla.jaxprs import ELEMENTWISE, functions_within
from jtcell.core.xla.lanes import map_lanes
from jtcell.running.cache.executables import Executable
from tests.core.xla.test_lanes import FUNCTIONS, assert_close, inputs

pytestmark = pytest.mark.usefixtures("float64")
X = np.linspace(0.1, 0.9, 12).reshape(3, 4)
UNARY = "abs acos asin atan ceil cos cosh erf erf_inv exp exp2 expm1 floor is_finite log log1p logistic neg"
UNARY += " round rsqrt sign sin sinh sqrt square stop_gradient tan tanh"
BINARY = "add atan2 div eq ge gt le lt max min mul ne nextafter pow rem sub"
ON_BITS = "bitwise_and bitwise_or bitwise_xor shift_left shift_right_arithmetic shift_right_logical"


def compiled(function, *arguments):
    return Executable(lambda: Recipe(function, arguments), jax.devices()[0], Effort.HOT)


def kernels_in(executable):
    return len(re.findall(r"to_apply=%kernel.*xla_cpu_small_call", executable.compiled.as_text()))


def every_plain_operation(x, n):
    bits = (x * 20).astype(n.dtype)
    return [
        *(getattr(lax, name)(x) for name in UNARY.split()),
        *(getattr(lax, name)(x, x[::-1]) for name in BINARY.split()),
        *(getattr(lax, name)(bits, n) for name in ON_BITS.split()),
        *(each(bits) for each in (lax.clz, lax.population_count, lax.bitwise_not, jnp.copy)),
        *(each(x, 0) for each in (jnp.argmax, jnp.argmin, jnp.max, jnp.min, jnp.prod, jnp.sum)),
        *((x > 0.3).all(0), (x > 0.8).any(0), lax.reduce_xor(bits, (0,)), x**3, lax.clamp(x / 2, x[::-1], x)),
        *(lax.bitcast_convert_type(x.astype("float32"), "uint32"), bits.astype("uint8"), x.T.reshape(2, 6)),
        *(jnp.stack([x, x]), jnp.tile(x, (2, 1)), jnp.pad(x, 1), *jnp.split(x, 3), *jnp.unstack(x), x[1]),
        *(jnp.concatenate([x, x]), lax.dynamic_slice_in_dim(x, n, 1), x.at[1:].get(), pick(x, bits[0] % 4)),
        lax.dynamic_update_slice_in_dim(x, x[:1], n, 0),
        jnp.arange(4)[None] + jnp.where(n > 1, x, 0),
        jax.nn.relu(x - 0.5),
        jax.grad(lambda x: (x * jnp.sin(x)).sum())(x),
        lax.cond(n > 1, lambda: barrier(x), lambda: -x),
        loop(n, lambda _, y: barrier(y * x), x),
        *lax.scan(lambda total, row: (total + row, total), x[0], x),
    ]


@pytest.mark.parametrize(("real", "whole"), [("float64", "int64"), ("float32", "int32")])
def test_every_operation_that_is_called_plain_can_share_a_kernel(real, whole):
    arguments = X.astype(real), np.array(2, whole)
    traced = jax.make_jaxpr(every_plain_operation)(*arguments)
    used = {each.primitive.name for function in functions_within(traced) for each in function.eqns}
    assert ELEMENTWISE <= kernels._PLAIN
    assert kernels._PLAIN - used <= {"stack", "tile", "unstack"}  # which older JAX makes of others
    one = compiled(every_plain_operation, *arguments)
    assert kernels_in(one) == 1
    for ours, expected in zip(one(*arguments), jax.jit(every_plain_operation)(*arguments), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-5 if real == "float32" else 1e-13, strict=True)


@pytest.mark.parametrize("operations", [2, 1000])
def test_mapped_functions_give_what_vmap_gives_however_they_are_cut(monkeypatch, operations):
    monkeypatch.setattr(kernels, "_KERNEL_OPERATIONS", operations)
    monkeypatch.setattr(kernels, "_LONGEST_WHOLE", 1.5 * operations)

    def every(x, n):
        return {name: function(x, n) for name, function in FUNCTIONS.items()}

    ours = compiled(lambda lanes: map_lanes(lambda pair: every(*pair), lanes), inputs(4))
    assert_close(ours(inputs(4)), jax.jit(jax.vmap(every, -1, -1))(*inputs(4)))
    assert kernels_in(ours) > (20 if operations == 2 else 0)


@pytest.mark.parametrize(
    "other",
    [
        lambda x: x @ x.T,
        lambda x: jnp.sort(x, 0),
        lambda x: x.at[(x[0] * 3).astype(int)].add(1),
        lambda x: jnp.linalg.inv(x[:, :3] + jnp.eye(3)),
        lambda x: jnp.exp(1j * x).real,
        lambda x: x.astype("bfloat16").astype(float),
        lambda x: jax.random.uniform(jax.random.key(x[0, 0].astype(int))),
        lambda x: jnp.tile(x, (1000, 1)).mean(0),
        lambda x: pick(x.ravel(), (jnp.tile(x, (1000, 1)) * 10).astype(int) % 12),
    ],
)
def test_any_other_operation_stands_between_kernels_even_in_a_loop(other):
    def function(x):
        return loop(3, lambda _, y: jnp.cos(y + other(jnp.sin(y)).ravel()[0]), x)

    ours = compiled(function, X)
    np.testing.assert_allclose(ours(X), jax.jit(function)(X), rtol=1e-12)
    assert kernels_in(ours) >= 2


@pytest.mark.parametrize("start", [0, 2])
def test_a_loop_whose_whole_body_is_one_kernel_still_counts(start):
    """XLA took its counter for a constant, which gave a wrong answer, an endless loop or an abort."""

    def function(x):
        def goes_on(now):
            return (now[1] @ now[1].T).sum() < 1000

        return lax.while_loop(goes_on, lambda now: (now[0] + 1, 2 * now[1] + now[0]), (np.int32(start), x))

    assert_close(compiled(function, X)(X), jax.jit(function)(X))


def test_a_barrier_keeps_its_array_from_being_computed_again():
    def copies(guard):
        twice = compiled(lambda x: [(y := guard(x * x + 3)) + 1, y.T - 1], X)
        return twice.compiled.as_text().count(" multiply(")

    assert (copies(barrier), copies(lambda y: y)) == (1, 2)


@pytest.mark.parametrize("effort", [Effort.HOT, Effort.ONE_KERNEL])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, idle, empty: lax.cond(x[0, 0] > 0, lambda: x + 0 * idle, lambda: x) + empty.sum(),
        lambda x, idle, empty: X + 0 * idle,
        lambda x, idle, empty: barrier((empty + 1, x))[1] * 1.0,
    ],
)
def test_a_kernel_survives_arguments_that_xla_finds_idle(function, effort):
    """It would abort the process."""
    arguments = X, np.int32(1), np.zeros(0)
    one = Executable(lambda: Recipe(function, arguments), jax.devices()[0], effort)
    np.testing.assert_array_equal(one(*arguments), X)
