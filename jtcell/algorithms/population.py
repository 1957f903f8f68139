"""A population of real vectors, and the batches that fill one and evaluate it again."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jtcell.core.toolkit.phases import Batch, Context, Evaluation
from jtcell.core.toolkit.ranking import Fitness, best_index, better, order, sum_over
from jtcell.core.xla.arrays import join_columns, pick, read_rows, stack_rows, sum_rows
from jtcell.core.xla.compilation import barrier

FEW_POINTS = 32  # up to here the table of `squared_gaps` is no larger than the rest of a run


class Population(NamedTuple):
    """A member is a column. Its numbers share one table, so that moving members about is one kernel."""

    table: Array  # [2 + dim, members]: objective, violation, variables
    traits: Array | None = None  # [rows, members]: whatever else is inherited, such as step sizes

    @classmethod
    def of(cls, x: Array, fitness: Fitness, traits: Array | None = None) -> "Population":
        return cls(stack_rows(fitness, x), traits)

    @classmethod
    def answering(cls, batch: Batch, evaluation: Evaluation) -> "Population":
        """The points of `batch` with their values."""
        return cls.of(batch.x, evaluation.fitness)

    @classmethod
    def blank(cls, context: Context, size: int) -> "Population":
        """Members that are inside the bounds and rank last."""
        x = jnp.broadcast_to(context.lower[:, None], (context.dimension, size))
        return cls.of(x, Fitness.unknown((size,)))

    @property
    def fitness(self) -> Fitness:
        return Fitness(self.table[0], self.table[1])

    @property
    def x(self) -> Array:
        return self.table[2:]

    @property
    def size(self) -> int:
        return self.table.shape[1]

    @property
    def slots(self) -> np.ndarray:
        return np.arange(self.size, dtype=np.int32)

    def take(self, index: Array) -> "Population":
        """The members at the vector `index`."""
        return barrier(jax.tree.map(lambda array: pick(array, index), self))

    def split(self, count: int) -> tuple["Population", "Population"]:
        """The first `count` members, and the rest."""
        first = jax.tree.map(lambda array: array[:, :count], self)
        return first, jax.tree.map(lambda array: array[:, count:], self)

    def joined(self, others: "Population") -> "Population":
        return jax.tree.map(join_columns, self, others)

    def replaced(self, mask: ArrayLike, others: "Population") -> "Population":
        """Put `others`, which are as many or just one, in the slots that `mask` marks."""
        return jax.tree.map(
            lambda old, new: jnp.where(jnp.broadcast_to(mask, old.shape), new, old), self, others
        )

    def best(self) -> "Population":
        """The best member, as a population of one."""
        return self.take(best_index(self.fitness)[None])

    def best_of_each(self, groups: int) -> "Population":
        """The best member of each group, where member n is in group n % `groups`."""
        table = jnp.moveaxis(self.table.reshape(len(self.table), -1, groups), 1, 0)
        return Population(barrier(read_rows(table, best_index(Fitness(table[:, 0], table[:, 1])))))

    def improved(self, others: "Population") -> "Population":
        """Each member, or the one in its place among `others` where that is better."""
        return barrier(self.replaced(better(others.fitness, self.fitness), others))

    def sorted(self) -> "Population":
        """Best first. Ties keep their order."""
        return self.take(order(self.fitness))


def ask_all(x: Array, memo: Any = None) -> Batch:
    """A batch without padding."""
    return Batch(x, jnp.ones(x.shape[1], bool), memo)


def uniform_points(context: Context, count: int) -> Array:
    """Points [dim, count] from anywhere in the box: a first population, or immigrants."""
    return context.random.between((context.dimension, count), context.lower[:, None], context.upper[:, None])


def clipped(context: Context, x: Array) -> Array:
    """`x`, with each variable that has left the box on the bound that it crossed."""
    return jnp.clip(x, context.lower[:, None], context.upper[:, None])


def in_shares(context: Context, x: Array) -> Array:
    """`x` with each variable measured in its range."""
    ranges = context.upper - context.lower
    return x / jnp.where(ranges > 0, ranges, 1)[:, None]


def squared_gaps(context: Context, x: Array) -> Array:
    """The squared distances between all points, with each variable measured in its range."""
    shares = barrier(in_shares(context, x))
    return barrier(sum_rows(shares[:, :, None] - shares[:, None], jnp.square))


def near_a_better(context: Context, x: Array, rank: Array, radius: ArrayLike) -> Array:
    """Which points are within `radius` of one of a lower `rank`, as by `squared_gaps` but without a table."""
    shares = barrier(in_shares(context, x))

    def suppresses(_: Array, other: Array, other_rank: Array) -> Array:
        return (other_rank < rank) & (sum_rows(other[:, None] - shares, jnp.square) < jnp.square(radius))

    return sum_over(suppresses, shares.T, rank) > 0
