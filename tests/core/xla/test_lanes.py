"""`map_lanes` against `jax.vmap`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jtcell
from jtcell.core.xla import mapper
from jtcell.core.xla.arrays import computed_once, loop, most_in_any_run, pick, seldom_tested
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.lanes import in_lanes_under_vmap, map_lanes

pytestmark = pytest.mark.usefixtures("float64")
SHARED = np.arange(12.0).reshape(3, 4)
SHORTER = np.arange(3)

# Each takes x [3, 4] and a whole number n from 0 to 3.
FUNCTIONS = {
    "elementwise": lambda x, n: (
        jnp.exp(x) * SHARED - n,
        jnp.clip(x, -0.5, n),
        x[:, :1] > x[:1],
        jnp.where(n > 1, x, 2.0),
    ),
    "bits": lambda x, n: (
        lax.population_count(n << 3 ^ 5),
        lax.bitcast_convert_type(x, jnp.int64),
        lax.bitcast_convert_type(x, jnp.uint32),
    ),
    "shapes": lambda x, n: (
        x.T.reshape(2, 6),
        x[::2, 1:],
        x[None, :, None],
        *x,
        lax.reshape(x, (12,), (1, 0)),
        x[::-1],
    ),
    "joins": lambda x, n: (
        jnp.concatenate([x, SHARED], 1),
        jnp.stack([x, SHARED], -1),
        *jnp.split(x, 2, -1),
        jnp.tile(x, (2, 1)),
    ),
    "windows": lambda x, n: (
        loop(2, lambda i, y: y + lax.dynamic_slice_in_dim(x, i, 2, 1), x[:, :2]),
        lax.dynamic_slice_in_dim(x, n, 2, 1),
    ),
    "pads": lambda x, n: (
        lax.pad(x, 7.0, [(1, -1, 0), (0, 2, 1)]),
        lax.pad(SHARED, n * 1.0, [(1, 0, 0), (0, 0, 0)]),
    ),
    "reductions": lambda x, n: (
        x.sum(0),
        x.min(-1),
        x.max(),
        x.prod(),
        (x > 0).any(1),
        (x > 0).all(),
        x.argmin(1),
        x.cumsum(1),
    ),
    "picks": lambda x, n: (
        pick(x, n),
        pick(jnp.tile(x, 3), 3 * n * jnp.eye(2, dtype=int)),
        pick(x[:, :1], 0 * n),
        pick(x, n * jnp.eye(2, dtype=int)),
        pick(x, jnp.array([3, 0])),
        pick(jnp.asarray(SHARED), n),
    ),
    "indexing": lambda x, n: (
        x[:, n],
        x[n % 3],
        x[SHORTER, (SHORTER + n) % 4],
        x.at[0, n].add(1),
        jnp.take(x, n + 2, 1, fill_value=9),
    ),
    "indices out of range": lambda x, n: (x[:, np.array([0, 7, -9])], x[0][3 * n * np.array([1, -1])]),
    "library": lambda x, n: (
        x @ SHARED.T,
        jnp.sort(x),
        jax.nn.relu(x),
        jax.grad(lambda y: jnp.sin(y).sum())(x),
    ),
    "keys": lambda x, n: jax.random.normal(jax.random.fold_in(jax.random.key(0), n), (2,)),
    "shared results": lambda x, n: (jnp.ones(2), 3.0, lax.optimization_barrier((x, jnp.arange(2)))),
    "own branch": lambda x, n: lax.switch(n, [lambda: x, lambda: -x, lambda: jnp.asarray(SHARED)]),
    "branch that no lane takes": lambda x, n: lax.cond(n > 9, lambda: (x, n), lambda: (-x, 2 * n)),
    "branch of keys": lambda x, n: jax.random.key_data(
        lax.cond(n > 1, lambda: jax.random.key(1), lambda: jax.random.key(n))
    ),
    "shared branch": lambda x, n: [
        lax.cond(jnp.array(flag), lambda: (x, 1.0), lambda: (0 * SHARED, n * 1.0)) for flag in (True, False)
    ],
    "own loop": lambda x, n: loop(n, lambda i, c: (2 * c[0] + i, c[1] + 1), (x, 0)),
    "loop that spreads": lambda x, n: loop(
        3, lambda i, c: (c[1], c[2], c[2] + x, c[3] + i), (SHARED, SHARED, SHARED, 0)
    ),
    "long loop": lambda x, n: loop(11, lambda i, c: c * 0.5 + i, x),
    "loop of no passes": lambda x, n: loop(0, lambda i, c: c + 1, x),
    "loop from two": lambda x, n: lax.while_loop(lambda c: c[0] < 5, lambda c: (c[0] + 1, c[1] * 2), (2, x)),
    "loop in twos": lambda x, n: lax.while_loop(lambda c: c[0] < 5, lambda c: (c[0] + 2, c[1] * 2), (0, x)),
    "loop to a fraction": lambda x, n: lax.while_loop(
        lambda c: c[0] < 2.5, lambda c: (c[0] + 1, c[1] * 2), (0.0, x)
    ),
    "seldom tested loop": lambda x, n: lax.while_loop(
        lambda c: seldom_tested(c[0] < 3 * n), lambda c: (c[0] + 1, c[1] + c[0]), (0, x)
    ),
    "nested loops": lambda x, n: loop(2, lambda i, c: loop(n + i, lambda j, d: d + x * j, c), x),
    "scan": lambda x, n: lax.scan(lambda c, row: (c + row.sum(), c * row), n * 1.0, x),
}


def inputs(width):
    return np.random.default_rng(0).normal(size=(3, 4, width)), np.arange(width) * 3 % 4


def assert_close(ours, expected):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-12, 1e-14, strict=True), ours, expected)


@pytest.mark.parametrize("width", [1, 4])  # 4 is also the length of a row, so a mixed-up axis raises no error
@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_equals_vmap(name, width):
    function = FUNCTIONS[name]
    ours = jax.jit(lambda lane: map_lanes(lambda pair: function(*pair), lane))(inputs(width))
    assert_close(ours, jax.jit(jax.vmap(function, -1, -1))(*inputs(width)))


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if "branch" in name or "loop" in name])
def test_an_accelerators_form_equals_vmap(name):
    function = FUNCTIONS[name]
    ours = jax.jit(lambda lane: map_lanes(lambda pair: function(*pair), lane, accelerated=True))(inputs(4))
    assert_close(ours, jax.jit(jax.vmap(function, -1, -1))(*inputs(4)))


@pytest.mark.parametrize("axes", [(-1, -1), (-1, None), (None, -1)])
def test_under_the_callers_vmap_it_equals_the_plain_function(axes):
    function = FUNCTIONS["nested loops"]
    arguments = [
        array[..., 1] if axis is None else array for array, axis in zip(inputs(4), axes, strict=True)
    ]

    def twice_mapped(inner):
        return jax.jit(jax.vmap(lambda s: jax.vmap(lambda x, n: inner(s * x, n), axes)(*arguments)))(
            jnp.arange(2.0)
        )

    assert_close(
        twice_mapped(lambda x, n: in_lanes_under_vmap(lambda: function(x, n))), twice_mapped(function)
    )


def trace_in_lanes(algorithm, problem, monkeypatch):
    """An entry for each operation that was mapped, and the names of those that fell back to vmap."""
    rules, passed_over = [], []
    fall_back, apply = mapper._through_vmap, mapper.Mapper._apply
    monkeypatch.setattr(mapper.Mapper, "_apply", lambda *arguments: rules.append(1) or apply(*arguments))
    monkeypatch.setattr(
        mapper,
        "_through_vmap",
        lambda eqn, values: passed_over.append(eqn.primitive.name) or fall_back(eqn, values),
    )
    monkeypatch.setattr(mapper, "vmap_sharing", lambda *_: pytest.fail("a primitive of JAX's is not KNOWN"))
    keys = jax.random.split(jax.random.key(0), 3)
    jax.eval_shape(jax.vmap(lambda key: jtcell.evolve(key, algorithm, problem)), keys)
    return rules, passed_over


def test_dctc_never_leaves_the_fast_path(monkeypatch):
    """On a JAX that renames a primitive or its parameters results stay right, and only this notices."""
    rules, passed_over = trace_in_lanes("dctc", "g24_4", monkeypatch)
    assert len(rules) > 1000
    assert passed_over == []


@pytest.mark.parametrize(("guard", "kept"), [(barrier, False), (computed_once, True)])
def test_an_accelerator_keeps_only_the_barriers_that_are_meant_for_it(guard, kept):
    function = jax.jit(
        lambda x: map_lanes(lambda lane: guard((lane * 3, SHARED))[0] + 1, x, accelerated=True)
    )
    assert ("optimization_barrier" in function.lower(jnp.arange(4.0)).as_text()) == kept
    assert function(jnp.arange(4.0)).tolist() == [1, 4, 7, 10]


def test_the_most_in_any_run_is_shared_by_lanes_and_is_a_lone_runs_own():
    counts = jnp.array([1, 5, 2])
    most = partial(most_in_any_run, limit=7)
    assert map_lanes(most, counts).tolist() == [5, 5, 5]
    assert map_lanes(most, counts, accelerated=True).tolist() == [7, 7, 7]
    assert jax.vmap(most)(counts).tolist() == [1, 5, 2]
