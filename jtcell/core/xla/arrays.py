"""Small array operations, each in the form that XLA makes fast on the CPU."""

from collections.abc import Callable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jtcell.core.xla.compilation import Tree, barrier

# Up to this many rows, visiting each beats a reduction, gather or scatter, which are kernels of their own.
FEW_ROWS = 8
_SCAN_RADIX = 7
_FEW_COMPARED = 10


def loop(times: ArrayLike, body: Callable[[Array, Tree], Tree], start: Tree) -> Tree:
    """`lax.fori_loop` from 0, but never as a scan, which `map_lanes` has no rule for."""
    return lax.while_loop(
        lambda now: now[0] < times, lambda now: (now[0] + 1, body(*now)), (jnp.int32(0), start)
    )[1]


@jax.jit
def most_in_any_run(count: Array, limit: int) -> Array:
    """`count`, or more up to `limit` where runs go together. A loop that all take equally often is faster."""
    return jnp.minimum(count, limit)  # a `Mapper` knows this function by its name


@jax.jit
def seldom_tested(condition: Array) -> Array:
    """The test of a loop that has many passes, which an accelerator may then make for several at once."""
    return condition & True  # a `Mapper` knows this function by its name too


@jax.jit
def computed_once(arrays: Tree) -> Tree:
    """A `barrier` that an accelerator keeps too, where copies would be very long or might round apart."""
    return barrier(arrays)  # a `Mapper` knows this function by its name too


def choose(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` on each pair of leaves."""
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), chosen, otherwise)


def pick(array: Array, index: Array) -> Array:
    """`array[..., index]`, for indices known to be in range."""
    sizes = (*array.shape[:-1], 1)
    return lax.gather(array, index[..., None], pick_numbers(array.ndim), sizes, mode="promise_in_bounds")


@jax.jit
def scatter_minima(vector: Array, index: Array, values: Array) -> Array:
    """`vector.at[index].min(values, mode="drop")`, which a `Mapper` makes of it, knowing it by its name.

    For one run it is a loop. A scatter cannot share a kernel, so a program of one kernel would be compiled
    another way, and round differently.
    """

    def lower(number: Array, vector: Array) -> Array:
        place, value = (lax.dynamic_index_in_dim(each, number) for each in (index, values))
        old = lax.dynamic_index_in_dim(vector, place[0])
        new = jnp.where((place < len(vector)) & (value < old), value, old)
        return lax.dynamic_update_slice(vector, new, [place[0]])

    return loop(len(index), lower, vector)


def pick_numbers(rank: int) -> lax.GatherDimensionNumbers:
    return lax.GatherDimensionNumbers(tuple(range(rank - 1)), (rank - 1,), (rank - 1,))


def read_rows(array: Array, rows: Array) -> Array:
    """From each column of `array` [rows, ..., columns], the entries in that column's row."""
    if len(array) <= FEW_ROWS:
        return lax.select_n(jnp.broadcast_to(rows, array.shape[1:]), *array)
    flat = jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], -1)
    return pick(flat, rows * len(rows) + np.arange(len(rows), dtype=np.int32))


def tally_rows(rows: Array, row_count: int) -> Array:
    """How often each column of `rows` [draws, columns] names each row, as [row_count, columns].

    A draw of `row_count` or more names none.
    """
    if row_count <= FEW_ROWS:
        numbers = np.arange(row_count, dtype=np.int32)[:, None]
        return reduce(jnp.add, ((numbers == draw[None]).astype(jnp.int32) for draw in rows))
    columns = jnp.arange(rows.shape[1])[None]
    return jnp.zeros((row_count, rows.shape[1]), jnp.int32).at[rows, columns].add(1, mode="drop")


def stack_rows(rows: Sequence[Array], rest: Array | None = None) -> Array:
    """`rows`, then those of `rest`, as one array. A concatenation would not be vectorised."""
    if rest is None:
        rest = jnp.zeros((0, *rows[0].shape), rows[0].dtype)
    stacked = lax.pad(rest, np.zeros((), rest.dtype), [(len(rows), 0, 0)] + [(0, 0, 0)] * (rest.ndim - 1))
    number = np.arange(len(stacked)).reshape(-1, *[1] * (stacked.ndim - 1))
    for index, row in enumerate(rows):
        stacked = jnp.where(number == index, row[None], stacked)
    return stacked


def join_columns(first: Array, second: Array) -> Array:
    """The two arrays side by side along their last axis, again without a concatenation."""
    left, right = first.shape[-1], second.shape[-1]
    zero, leading = np.zeros((), first.dtype), [(0, 0, 0)] * (first.ndim - 1)
    return jnp.where(
        np.arange(left + right).reshape(*[1] * len(leading), -1) < left,
        lax.pad(first, zero, [*leading, (0, right, 0)]),
        lax.pad(second, zero, [*leading, (left, 0, 0)]),
    )


def widened(array: Array, width: int) -> Array:
    """With a last axis of this `width`, by adding zeros at its end or cutting that off."""
    if array.shape[-1] == width:
        return array
    padding = [(0, 0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1], 0)]
    return lax.pad(array, np.zeros((), array.dtype), padding)


def sum_rows(array: Array, term: Callable[[Array], Array]) -> Array:
    """`term(array).sum(0)`, for a `term` that works entry by entry."""
    return reduce(jnp.add, map(term, array)) if 0 < len(array) <= FEW_ROWS else term(array).sum(0)


def highest(values: Array) -> Array:
    """`values.max(0)`. XLA's own reduction is four times slower on values that it must compute."""
    while len(values := barrier(values)) > _FEW_COMPARED:
        size = -(-len(values) // _FEW_COMPARED)
        starts = [*range(0, len(values) - size, size), len(values) - size]  # the last may overlap
        values = reduce(jnp.maximum, [values[start : start + size] for start in starts])
    return reduce(jnp.maximum, values)


def count_up_to(ordered: Array, numbers: Array) -> Array:
    """For each of `numbers`, how many entries of the rising vector `ordered` are no greater, by bisection."""
    count, size = jnp.zeros(numbers.shape, jnp.int32), len(ordered)
    for power in reversed(range(size.bit_length())):
        further = jnp.minimum(count + 2**power, size)
        count = barrier(jnp.where(pick(ordered, further - 1) <= numbers, further, count))
    return count


def count_each(masks: Sequence[Array]) -> Array:
    """How many entries hold in each of a few vectors of one length."""
    bits = 31 // len(masks)
    if len(masks[0]) >= 2**bits:
        return jnp.stack([mask.sum(dtype=jnp.int32) for mask in masks])
    # Some bits for each, so that one sum counts them all.
    shifts = bits * np.arange(len(masks), dtype=np.int32)
    packed = reduce(
        jnp.add, (mask.astype(jnp.int32) << shift for mask, shift in zip(masks, shifts, strict=True))
    )
    return (barrier(barrier(packed).sum(dtype=jnp.int32)) >> shifts) & 2**bits - 1


def first_true(mask: Array) -> Array:
    """The first row in which each column of `mask` holds, or the number of rows."""
    return jnp.where(mask, lax.broadcasted_iota(jnp.int32, mask.shape, 0), len(mask)).min(0)


def running(combine: Callable[[Array, Array], Array], values: Array, identity: float) -> Array:
    """Combine each entry of a vector with all before it, as `cumsum` and `cummin` do."""
    filler, stride = np.asarray(identity, values.dtype), 1
    while stride < len(values):
        shifts = range(0, min(len(values), stride * _SCAN_RADIX), stride)
        values = barrier(reduce(combine, [lax.pad(values, filler, [(shift, -shift, 0)]) for shift in shifts]))
        stride *= _SCAN_RADIX
    return values
