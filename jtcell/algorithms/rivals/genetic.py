"""The operators of real-coded genetic algorithms, and the generation that the RIGA family shares."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jtcell.algorithms.population import Population, clipped, uniform_points
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter
from jtcell.core.toolkit.phases import Context
from jtcell.core.xla.arrays import pick
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random


def draw_ranks(random: Random, shape: tuple[int, ...], size: int, pressure: ArrayLike) -> Array:
    """Ranks r from 0 to `size` - 1, with chances in proportion to (1 - `pressure`) ^ r."""
    decay = jnp.log(1 - jnp.asarray(pressure)).astype(jnp.float32)
    # The inverse of the distribution function, which is a truncated geometric one.
    rank = jnp.log(1 - random.uniform(shape, jnp.float32) * (1 - jnp.exp(size * decay))) / decay
    return barrier(jnp.minimum(rank.astype(jnp.int32), size - 1))


def tournament_pairs(random: Random, ranked: Array) -> tuple[Array, Array]:
    """Pairs of parents, enough for as many children as `ranked` [rows, members] has members.

    Each is the better of two different members. `ranked` is best first, so that is the one that comes first.
    """
    size = ranked.shape[1]
    shape = 2, (size + 1) // 2
    one, other = random.below(shape, size), random.below(shape, size - 1)
    winners, ranked = barrier(jnp.where(other < one, other, one)), barrier(ranked)
    first, second = (barrier(pick(ranked, each)) for each in winners)
    return first, second


def blend(context: Context, first: Array, second: Array, probability: ArrayLike) -> Array:
    """Arithmetic crossover: with `probability`, a point moves a uniform share of the way to `second`."""
    shape = (1, first.shape[1])
    share = jnp.where(context.random.chance(shape, probability), context.random.uniform(shape), 0)
    return clipped(context, first + barrier(share) * (second - first))  # only rounding can leave the box


def redraw(context: Context, x: Array, mask: Array) -> Array:
    """Uniform mutation of the variables that `mask` marks. A whole column makes an immigrant."""
    return jnp.where(mask, uniform_points(context, x.shape[1]), x)


class ImmigrantGA(Algorithm):
    """A genetic algorithm with random immigrants. Subclasses say how constraints are handled."""

    selection_pressure: float = parameter(
        default=0.1, accepts=Range(0.001, 1), meaning="how much less often each rank is chosen than the last"
    )
    crossover_probability: float = probability_parameter(
        default=0.1, meaning="chance that a child is a blend of two parents"
    )
    mutation_probability: float = probability_parameter(
        default=0.15, meaning="chance that each variable of a child is drawn anew"
    )
    immigrant_probability: float = probability_parameter(
        default=0.3, meaning="chance that a uniform point takes a child's place"
    )

    def _children(self, context: Context, ranked: Population) -> Array:
        """A child for every slot of `ranked`, which is best first."""
        ranks = draw_ranks(context.random, (2, ranked.size), ranked.size, self.selection_pressure)
        parents = barrier(pick(ranked.x, ranks))
        immigrants = context.random.chance((1, ranked.size), self.immigrant_probability)
        return self._varied(context, parents[:, 0], parents[:, 1], immigrants)

    def _varied(self, context: Context, first: Array, second: Array, immigrants: ArrayLike = False) -> Array:
        x = blend(context, first, second, self.crossover_probability)
        return redraw(context, x, context.random.chance(x.shape, self.mutation_probability) | immigrants)
