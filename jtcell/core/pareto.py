"""Rank points by several objectives: constraint dominance, non-dominated sorting and crowding.

These take a `Fitness` with any number of objectives. A point with a NaN or infinite value ranks last.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtcell.core.arrays import loop, pick
from jtcell.core.compilation import settle
from jtcell.core.random import Random
from jtcell.core.ranking import Fitness, count_below, draw_lots, fitness_at, holders, ranks, sum_over

_BITS = 32
_BITS_AT_ONCE = 4


def dominates(first: Fitness, second: Fitness) -> Array:
    """Where `first` violates less, or is feasible and better in one objective and worse in none."""
    first, second = first.finite(), second.finite()
    by_objectives = first.feasible & second.feasible & _beats(first.objectives, second.objectives)
    return (first.violation < second.violation) | by_objectives


def sort_into_classes(fitness: Fitness, needed: int | None = None) -> Array:
    """For each point, how many are in better classes. So the non-dominated ones get 0.

    Once the `needed` best are sorted, the feasible points that remain make one class.
    """
    fitness = settle(fitness.finite())
    dominators = _dominators(fitness)
    goal = jnp.minimum(fitness.feasible.sum(dtype=jnp.int32), needed or len(fitness.violation))

    def peel(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ahead, waiting, count = now
        blocked = reduce(jnp.bitwise_or, dominators & _packed(waiting)[:, None]) != 0
        remaining = settle(waiting & blocked)
        count = settle(count + (waiting & ~remaining).sum(dtype=jnp.int32))
        return jnp.where(remaining, count, ahead), remaining, count

    start = count_below(fitness.violation), fitness.feasible, jnp.int32(0)
    return settle(lax.while_loop(lambda now: now[2] < goal, peel, start)[0])


def crowding(fitness: Fitness, ahead: Array) -> Array:
    """NSGA-II's distance within each of the classes that `sort_into_classes` gave as `ahead`.

    It is the sum over objectives of the gap between a point's neighbours, as a share of the class's range.
    The ends get infinity, but an objective that is constant within a class adds nothing.
    """
    known = (fitness := fitness.finite()).violation < jnp.inf
    values = settle(jnp.where(known[None], fitness.objectives / 2, 0))  # halved, so that no gap overflows
    index = np.arange(values.shape[1], dtype=np.int32)

    def precedes(number: Array, rival_ahead: Array, rival: Array) -> Array:
        before = jnp.where((number < index)[None], rival[:, None] <= values, rival[:, None] < values)
        return (rival_ahead == ahead)[None] & before

    first = jnp.broadcast_to(ahead, values.shape)
    last = first + sum_over(lambda _, rival: rival == ahead, ahead)[None] - 1
    place = settle(first + sum_over(precedes, ahead, values.T))
    holder = sum_over(lambda number, own: jnp.where(own[:, None] == index[None], number, 0), place.T)
    ordered = _from_rows(values, holder)
    lowest, below, above, highest = (
        _from_rows(ordered, where)
        for where in (first, jnp.maximum(place - 1, first), jnp.minimum(place + 1, last), last)
    )
    span = highest - lowest
    share = jnp.where(
        (place == first) | (place == last), jnp.inf, (above - below) / jnp.where(span > 0, span, 1)
    )
    distance = reduce(jnp.add, jnp.where((span > 0) | (last - first < 2), share, 0))
    return settle(jnp.where(known, distance, 0))


def crowded_order(
    fitness: Fitness, random: Random, count: int, needed: int | None = None
) -> tuple[Array, Array]:
    """The indices of the best `count` points, and how many of all points are non-dominated.

    They go by class, then by more room, then by lot. Beyond the first `needed` the order means nothing.
    """
    ahead = sort_into_classes(fitness, needed or count)
    room, lots = settle(crowding(fitness, ahead).astype(jnp.float32)), draw_lots(random, len(ahead))

    def precedes(_: Array, rival_ahead: Array, rival_room: Array, rival_lot: Array) -> Array:
        return (rival_ahead == ahead) & jnp.where(rival_lot < lots, rival_room >= room, rival_room > room)

    place = settle(ahead + sum_over(precedes, ahead, room, lots))
    return holders(place, jnp.arange(count, dtype=jnp.int32)), settle((ahead == 0).sum(dtype=jnp.int32))


def front_of(x: Array, fitness: Fitness) -> tuple[Array, Fitness, Array]:
    """The points [dim, points] and their fitness with the front first, and the size of that front.

    The front is the feasible, non-dominated points, one for each vector of objectives, in the order of the
    first objective. If it is empty, the least violating point comes first.
    """
    index = np.arange(x.shape[1], dtype=np.int32)
    fitness = settle(fitness.finite())

    def excludes(number: Array, objectives: Array, violation: Array) -> Array:
        rival = Fitness(objectives[:, None], violation[None])
        repeats = (number < index) & rival.feasible & _in_all(jnp.equal, rival.objective, fitness.objectives)
        return dominates(rival, fitness) | repeats

    kept = sum_over(excludes, fitness.objectives.T, fitness.violation) == 0
    order = holders(ranks(fitness.leading.only(kept)), jnp.asarray(index))
    size = (kept & fitness.feasible).sum(dtype=jnp.int32)
    return pick(x, order), fitness_at(fitness, order), size


def _in_all(holds: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    return reduce(jnp.logical_and, map(holds, first, second))


def _beats(first: Array, second: Array) -> Array:
    return _in_all(jnp.less_equal, first, second) & ~_in_all(jnp.greater_equal, first, second)


def _by_bit(array: Array, filler: float) -> Array:
    """The last axis cut into one row for each bit of a word, as [..., bits, words]."""
    padding = [(0, 0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % _BITS, 0)]
    return lax.pad(array, np.asarray(filler, array.dtype), padding).reshape(*array.shape[:-1], _BITS, -1)


def _packed(mask: Array) -> Array:
    bits = _by_bit(mask.astype(jnp.uint32), 0) << np.arange(_BITS, dtype=np.uint32)[:, None]
    return settle(reduce(jnp.bitwise_or, settle(bits)))


def _dominators(fitness: Fitness) -> Array:
    """For each point, a bit for each that beats it in the objectives, as [words, points].

    With bits, taking off a class costs a thirty-second of comparing all pairs again.
    """
    objectives = fitness.objectives
    rivals = settle(_by_bit(objectives, np.inf))

    def add_bits(number: Array, words: Array) -> Array:
        first = number * _BITS_AT_ONCE
        some = settle(lax.dynamic_slice_in_dim(rivals, first, _BITS_AT_ONCE, 1, allow_negative_indices=False))
        for offset in range(_BITS_AT_ONCE):
            bit = np.uint32(1) << (first + offset).astype(jnp.uint32)
            words |= jnp.where(_beats(some[:, offset, :, None], objectives[:, None]), bit, np.uint32(0))
        return words

    return loop(
        _BITS // _BITS_AT_ONCE, add_bits, jnp.zeros((rivals.shape[-1], objectives.shape[1]), jnp.uint32)
    )


def _from_rows(table: Array, columns: Array) -> Array:
    """From each row of `table`, the entries that the same row of `columns` names."""
    starts = np.arange(len(table), dtype=np.int32)[:, None] * table.shape[1]
    return settle(pick(table.ravel(), columns + starts))
