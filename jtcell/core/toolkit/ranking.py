"""Which of two points is better: feasible before infeasible, then by objective or by violation.

This module ranks by one objective, and `pareto` by any number.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtcell.core.xla.arrays import FEW_ROWS, choose, computed_once, first_true, loop, pick
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random

_LARGEST_PAIRWISE_SORT = 32  # beyond this XLA's own sort is the faster
_LONGEST_UNROLLED = 20  # XLA vectorises a reduction only if it unrolls it, and it does not unroll 30
_BLOCK = 10  # comparisons in one kernel


class Fitness(NamedTuple):
    """What points are ranked by. The two arrays have one shape, unless several objectives add a first axis.

    Attributes:
        objective: Lower is better, whatever the user's sign.
        violation: It is 0 where a point is feasible, and infinite where it was not evaluated or not finite.
    """

    objective: Array
    violation: Array

    @classmethod
    def unknown(cls, shape: tuple[int, ...], objective_count: int = 1) -> "Fitness":
        """The fitness that ranks last."""
        rows = () if objective_count == 1 else (objective_count,)
        return cls(jnp.full((*rows, *shape), jnp.inf, float), jnp.full(shape, jnp.inf, float))

    @property
    def several(self) -> bool:
        """Whether there are several objectives."""
        return jnp.ndim(self.objective) > jnp.ndim(self.violation)

    @property
    def objectives(self) -> Array:
        """The objectives with a row for each, even if there is just one."""
        return self.objective if self.several else self.objective[None]

    @property
    def leading(self) -> "Fitness":
        """The fitness by the first objective alone."""
        return Fitness(self.objective[0], self.violation) if self.several else self

    @property
    def feasible(self) -> Array:
        """Whether each point meets all constraints."""
        return self.violation == 0

    @property
    def if_feasible(self) -> Array:
        """The objective, but infinite where infeasible."""
        return jnp.where(self.feasible, self.objective, jnp.inf)

    def finite(self) -> "Fitness":
        """Rank the points that have a NaN or infinite value last."""
        rows = [*self.objective] if self.several else [self.objective]
        return self.only(reduce(jnp.logical_and, map(jnp.isfinite, [*rows, self.violation])))

    def only(self, mask: Array) -> "Fitness":
        """Rank the points outside `mask` last."""
        rows = mask[None] if self.several else mask
        return Fitness(jnp.where(rows, self.objective, jnp.inf), jnp.where(mask, self.violation, jnp.inf))


def fitness_at(fitness: Fitness, index: Array) -> Fitness:
    return Fitness(*(pick(each, index) for each in fitness))


def better(first: Fitness, second: Fitness) -> Array:
    """Where `first` is strictly better. Infeasible points with equal violations tie."""
    by_objective = first.feasible & second.feasible & (first.objective < second.objective)
    return (first.violation < second.violation) | by_objective


def best_index(fitness: Fitness) -> Array:
    """The index of the best point along the first axis; the first of them on a tie."""
    if len(fitness.violation) > FEW_ROWS:
        nearest = fitness.violation == fitness.violation.min(0, keepdims=True)
        key = jnp.where(nearest, jnp.where(fitness.feasible, fitness.objective, 0), jnp.inf)
        return barrier(first_true(key == key.min(0, keepdims=True)))
    best, *others = map(Fitness, *fitness)
    index = jnp.zeros(best.violation.shape, jnp.int32)
    for number, other in enumerate(others, 1):
        wins = better(other, best)
        index, best = jnp.where(wins, number, index), choose(wins, other, best)
    return barrier(index)


def worst_index(fitness: Fitness) -> Array:
    """The index of the worst point along the first axis; the first of them on a tie."""
    furthest = fitness.violation == fitness.violation.max(0, keepdims=True)
    key = jnp.where(furthest, jnp.where(fitness.feasible, fitness.objective, 0), -jnp.inf)
    return barrier(first_true(key == key.max(0, keepdims=True)))


def order(fitness: Fitness) -> Array:
    """Indices that put a vector of points best first. Ties keep their order."""
    index = np.arange(fitness.violation.size, dtype=np.int32)
    if index.size > _LARGEST_PAIRWISE_SORT:
        objective = jnp.where(fitness.feasible, fitness.objective, 0)
        return lax.sort((fitness.violation, objective, jnp.asarray(index)), num_keys=2)[2]
    if index.size > _LONGEST_UNROLLED:
        return holders(ranks(fitness), jnp.asarray(index))
    rival = Fitness(fitness.objective[:, None], fitness.violation[:, None])
    point = Fitness(fitness.objective[None], fitness.violation[None])
    ahead = jnp.where(index[:, None] < index[None], ~better(point, rival), better(rival, point))
    rank = barrier(ahead.sum(0, jnp.int32))
    return barrier(first_true(rank[:, None] == index[None]))


def ranks(fitness: Fitness) -> Array:
    """Each point's place in `order`, from 0."""
    index = np.arange(fitness.violation.size, dtype=np.int32)
    key, feasible = barrier(
        (jnp.where(fitness.feasible, fitness.objective, fitness.violation), fitness.feasible)
    )

    def is_ahead(number: Any, rival_key: Array, rival_feasible: Array) -> Array:
        by_key = (rival_key < key) | ((rival_key == key) & (number < index))
        return jnp.where(rival_feasible == feasible, by_key, rival_feasible)

    return sum_over(is_ahead, key, feasible)


def holders(rank: Array, wanted: Array) -> Array:
    """The index of the point that has each of the `wanted` ranks, or 0 if none has."""
    return sum_over(lambda number, own: jnp.where(own == wanted, number, 0), rank)


def count_below(values: Array) -> Array:
    """For each entry of a vector, how many are lower."""
    return sum_over(lambda _, rival: rival < values, barrier(values))


def tie_breakers(random: Random, count: int) -> Array:
    """Random numbers for breaking ties, no two of which are equal."""
    spare = np.uint32(count.bit_length())
    return barrier((random.words((count,)) >> spare << spare) | np.arange(count, dtype=np.uint32))


def sum_over(term: Callable[..., Array], *vectors: Array) -> Array:
    """The sum of `term(n, *entries at n)` over all n. XLA's own reduction of it would not be vectorised."""

    def add(first: Any, block: Any, total: Any) -> Array:
        for offset, entries in enumerate(zip(*block, strict=True)):
            total += term(first + np.int32(offset), *entries).astype(jnp.int32)
        return total

    whole, rest = divmod(len(vectors[0]), _BLOCK)
    total = jnp.zeros(jax.eval_shape(term, np.int32(0), *(each[0] for each in vectors)).shape, jnp.int32)

    def add_block(number: Array, total: Array) -> Array:
        block = [
            lax.dynamic_slice_in_dim(each, number * _BLOCK, _BLOCK, allow_negative_indices=False)
            for each in vectors
        ]
        return add(number * _BLOCK, barrier(block), total)

    total = loop(whole, add_block, total) if whole else total
    return computed_once(
        add(np.int32(whole * _BLOCK), [each[whole * _BLOCK :] for each in vectors], total) if rest else total
    )
