"""Rank points by several objectives: constraint dominance, non-dominated sorting and crowding.

These take a `Fitness` with any number of objectives. A point with a NaN or infinite value ranks last.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtcell.core.toolkit.ranking import (
    Fitness,
    count_below,
    fitness_at,
    holders,
    ranks,
    sum_over,
    tie_breakers,
)
from jtcell.core.xla.arrays import loop, pick
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random

_BITS = 32
_BITS_AT_ONCE = 4
# A bit for each pair is the faster way up to about 1,000 points, but from here on it outweighs all else.
_MOST_IN_BITS = 512
_POINTS_AT_ONCE = 2  # 4 and 8 are no faster


def dominates(first: Fitness, second: Fitness) -> Array:
    """Where `first` violates less, or is feasible and better in one objective and worse in none."""
    first, second = first.finite(), second.finite()
    by_objectives = first.feasible & second.feasible & _beats(first.objectives, second.objectives)
    return (first.violation < second.violation) | by_objectives


def non_dominated_ranks(fitness: Fitness, needed: int | None = None) -> Array:
    """Each point's non-domination rank, given as the number of points in better fronts. The best get 0.

    Once the `needed` best are ranked, the feasible points that remain share one rank.
    """
    fitness = barrier(fitness.finite())
    if len(fitness.violation) > _MOST_IN_BITS:
        return _ranks_by_depth(fitness, needed)
    dominators = _dominators(fitness)
    goal = jnp.minimum(fitness.feasible.sum(dtype=jnp.int32), needed or len(fitness.violation))

    def peel(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rank, waiting, count = now
        blocked = reduce(jnp.bitwise_or, dominators & _packed(waiting)[:, None]) != 0
        remaining = barrier(waiting & blocked)
        count = barrier(count + (waiting & ~remaining).sum(dtype=jnp.int32))
        return jnp.where(remaining, count, rank), remaining, count

    start = count_below(fitness.violation), fitness.feasible, jnp.int32(0)
    return barrier(lax.while_loop(lambda now: now[2] < goal, peel, start)[0])


def crowding(fitness: Fitness, rank: Array) -> Array:
    """NSGA-II's crowding distance among the points that share a `rank`, from `non_dominated_ranks`.

    It is the sum over objectives of the gap between a point's neighbours, as a share of the front's range.
    The ends get infinity, but an objective that is constant within a front adds nothing.
    """
    known = (fitness := fitness.finite()).violation < jnp.inf
    values = barrier(jnp.where(known[None], fitness.objectives / 2, 0))  # halved, so that no gap overflows
    index = np.arange(values.shape[1], dtype=np.int32)

    def precedes(number: Array, other_rank: Array, other: Array) -> Array:
        before = jnp.where((number < index)[None], other[:, None] <= values, other[:, None] < values)
        return (other_rank == rank)[None] & before

    first = jnp.broadcast_to(rank, values.shape)
    last = first + sum_over(lambda _, other: other == rank, rank)[None] - 1
    position = barrier(first + sum_over(precedes, rank, values.T))
    holder = sum_over(lambda number, own: jnp.where(own[:, None] == index[None], number, 0), position.T)
    ordered = _from_rows(values, holder)
    lowest, below, above, highest = (
        _from_rows(ordered, where)
        for where in (first, jnp.maximum(position - 1, first), jnp.minimum(position + 1, last), last)
    )
    span = highest - lowest
    share = jnp.where(
        (position == first) | (position == last), jnp.inf, (above - below) / jnp.where(span > 0, span, 1)
    )
    distance = reduce(jnp.add, jnp.where((span > 0) | (last - first < 2), share, 0))
    return barrier(jnp.where(known, distance, 0))


def crowded_order(
    fitness: Fitness, random: Random, count: int, needed: int | None = None
) -> tuple[Array, Array]:
    """The indices of the best `count` points, and how many of all points are non-dominated.

    Points are sorted by non-domination rank and then by crowding distance, and ties break at random.
    Beyond the first `needed` the order means nothing.
    """
    rank = non_dominated_ranks(fitness, needed or count)
    distance, tie_break = (
        barrier(crowding(fitness, rank).astype(jnp.float32)),
        tie_breakers(random, len(rank)),
    )

    def precedes(_: Array, other_rank: Array, other_distance: Array, other_tie_break: Array) -> Array:
        return (other_rank == rank) & jnp.where(
            other_tie_break < tie_break, other_distance >= distance, other_distance > distance
        )

    position = barrier(rank + sum_over(precedes, rank, distance, tie_break))
    return holders(position, jnp.arange(count, dtype=jnp.int32)), barrier((rank == 0).sum(dtype=jnp.int32))


def front_of(x: Array, fitness: Fitness) -> tuple[Array, Fitness, Array]:
    """The points [dim, points] and their fitness with the front first, and the size of that front.

    The front is the feasible, non-dominated points, one for each vector of objectives, in the order of the
    first objective. If it is empty, the least violating point comes first.
    """
    index = np.arange(x.shape[1], dtype=np.int32)
    fitness = barrier(fitness.finite())

    def excludes(number: Array, objectives: Array, violation: Array) -> Array:
        other = Fitness(objectives[:, None], violation[None])
        repeats = (number < index) & other.feasible & _in_all(jnp.equal, other.objective, fitness.objectives)
        return dominates(other, fitness) | repeats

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
    return barrier(reduce(jnp.bitwise_or, barrier(bits)))


def _dominators(fitness: Fitness) -> Array:
    """For each point, a bit for each that beats it in the objectives, as [words, points].

    With bits, extracting a front costs 1/32 of comparing all pairs again.
    """
    objectives = fitness.objectives
    others = barrier(_by_bit(objectives, np.inf))

    def add_bits(number: Array, words: Array) -> Array:
        first = number * _BITS_AT_ONCE
        some = barrier(
            lax.dynamic_slice_in_dim(others, first, _BITS_AT_ONCE, 1, allow_negative_indices=False)
        )
        for offset in range(_BITS_AT_ONCE):
            bit = np.uint32(1) << (first + offset).astype(jnp.uint32)
            words |= jnp.where(_beats(some[:, offset, :, None], objectives[:, None]), bit, np.uint32(0))
        return words

    return loop(
        _BITS // _BITS_AT_ONCE, add_bits, jnp.zeros((others.shape[-1], objectives.shape[1]), jnp.uint32)
    )


def _ranks_by_depth(fitness: Fitness, needed: int | None) -> Array:
    """`non_dominated_ranks` in linear memory, and in a time that does not depend on the number of fronts."""
    size, feasible = len(fitness.violation), fitness.feasible
    depth = _depths(fitness.only(feasible).objectives)
    # Feasible points get negative keys, so that one count ranks them and the others.
    rank = count_below(jnp.where(feasible, (depth - size).astype(fitness.violation.dtype), fitness.violation))
    shared = jnp.where(rank >= (needed or size), rank, size).min()
    return barrier(jnp.where(feasible, jnp.minimum(rank, shared), rank))


def _depths(objectives: Array) -> Array:
    """The number of each point's front, which is one more than the highest among the points that beat it.

    In lexicographic order none beats an earlier one, so a point's number is final when its turn comes.
    """
    size = objectives.shape[1]
    padded = jnp.pad(objectives, [(0, 0), (0, -size % _POINTS_AT_ONCE)], constant_values=np.inf)
    index = jnp.arange(padded.shape[1], dtype=jnp.int32)
    turns = lax.sort((*padded, index), num_keys=len(padded))[-1]

    def deepen(number: Array, depth: Array) -> Array:
        some = lax.dynamic_slice_in_dim(
            turns, number * _POINTS_AT_ONCE, _POINTS_AT_ONCE, allow_negative_indices=False
        )
        values, own = barrier((pick(padded, some), pick(depth, some)))

        def behind(offset: int, others: Array, their_depth: Array) -> Array:
            beaten = _beats(values[:, offset, None], others)
            return jnp.maximum(their_depth, jnp.where(beaten, own[offset] + 1, 0))

        for offset in range(_POINTS_AT_ONCE - 1):
            own = barrier(behind(offset, values, own))
        for offset in range(_POINTS_AT_ONCE):
            depth = behind(offset, padded, depth)
        return depth

    return loop(len(index) // _POINTS_AT_ONCE, deepen, jnp.zeros_like(index))[:size]


def _from_rows(table: Array, columns: Array) -> Array:
    """From each row of `table`, the entries that the same row of `columns` names."""
    starts = np.arange(len(table), dtype=np.int32)[:, None] * table.shape[1]
    return barrier(pick(table.ravel(), columns + starts))
