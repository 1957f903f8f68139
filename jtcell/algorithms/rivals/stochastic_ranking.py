"""Stochastic Ranking: an evolution strategy that sometimes compares infeasible points by their objective."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.algorithms.rivals.strategy import adapt
from jtcell.core.support.checks import InputError, Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.toolkit.ranking import count_below
from jtcell.core.xla.arrays import loop, pick, sum_rows
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random, cross, derive

_BITS = 10  # of a place among the children, of which there are at most 1,000
_FIELD = 2**_BITS - 1


class StochasticRanking(Algorithm):
    """Stochastic Ranking: a (30, 200) evolution strategy whose ranking lets good infeasible points survive.

    Choose it for constrained problems that do not change, with 100,000 evaluations or more. Children are
    bubble-sorted. Two neighbours are compared by objective if both are feasible, or else with the chance
    objective_probability, and otherwise by their squared violations. The first become the parents.

    This is Runarsson and Yao's algorithm of 2000, without the differential step of its later versions. It has
    no answer to a change.

    >>> StochasticRanking(objective_probability=0.4).offspring_size
    200
    """

    _title = "Stochastic Ranking"

    population_size: int = size_parameter(default=30, least=1, meaning="parents (mu)")
    offspring_size: int = size_parameter(default=200, least=2, meaning="children a generation (lambda)")
    objective_probability: float = probability_parameter(
        default=0.45, meaning="chance that the objective decides although a point is infeasible (Pf)"
    )
    trials: int = parameter(
        default=10, accepts=Range(1, 1000, whole=True), meaning="tries at a step that stays inside the bounds"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population_size > self.offspring_size:
            raise InputError(
                f"population_size ({self.population_size}) cannot be above offspring_size "
                f"({self.offspring_size}), since parents are chosen from the children."
            )

    def start(self) -> Steps:
        return [Phase(self._scatter, self._select)]

    def iteration(self) -> Steps:
        return [Phase(self._breed, self._select)]

    def after_change(self) -> Steps:
        return []

    def initial_state(self, context: Context) -> Population:
        parents = Population.blank(context, self.population_size)
        return parents._replace(traits=jnp.ones_like(parents.x))

    def populations(self, state: Population) -> dict[str, Array]:
        return {"population": state.x}

    def _scatter(self, _: Population, context: Context) -> Batch:
        x = uniform_points(context, self.offspring_size)
        return ask_all(x, memo=jnp.ones_like(x))

    def _breed(self, parents: Population, context: Context) -> Batch:
        """Step sizes are shares of their first and largest value, range / sqrt(dim)."""
        assert parents.traits is not None
        random, dimension = context.random, context.dimension
        own = parents.take(jnp.arange(self.offspring_size, dtype=jnp.int32) % parents.size)
        assert own.traits is not None
        mates = (
            random.below(own.x.shape, parents.size)
            + parents.size * np.arange(dimension, dtype=np.int32)[:, None]
        )
        steps = adapt(random, (pick(parents.traits.ravel(), barrier(mates)) + own.traits) / 2)
        deviation = steps * ((context.upper - context.lower) / math.sqrt(dimension))[:, None]
        rooms = (
            (bound[:, None] - own.x) / jnp.where(deviation > 0, deviation, 1)
            for bound in (context.lower, context.upper)
        )
        moves = deviation * normal_inside(random, *rooms, trials=self.trials).astype(float)
        return ask_all(clipped(context, own.x + moves), memo=steps)

    def _select(
        self, parents: Population, batch: Batch, evaluation: Evaluation, context: Context
    ) -> Population:
        fitness, tolerance = evaluation.fitness, context.equality_tolerance
        penalty = sum_rows(evaluation.inequalities, lambda g: jnp.maximum(g, 0) ** 2)
        penalty += sum_rows(evaluation.equalities, lambda h: jnp.maximum(jnp.abs(h) - tolerance, 0) ** 2)
        # A square may underflow, and a failed point may have any constraints.
        least = jnp.finfo(penalty.dtype).tiny
        penalty = jnp.where(
            jnp.isinf(fitness.violation) | fitness.feasible, fitness.violation, jnp.maximum(penalty, least)
        )
        ranking = stochastic_order(context.random, fitness.objective, penalty, self.objective_probability)
        chosen = Population.of(batch.x, fitness, batch.memo).take(barrier(ranking[: parents.size]))
        # A generation that the budget cuts short has too few children to choose from.
        return parents.replaced(evaluation.evaluated.all(), chosen)


def normal_inside(random: Random, lower: Array, upper: Array, *, trials: ArrayLike) -> Array:
    """In float32, the first of `trials` normal numbers that is from `lower` to `upper`, or else 0."""
    low, high = (barrier(lax.erf(each.astype(jnp.float32) * 0.5**0.5)) for each in (lower, upper))
    share = low + random.uniform(low.shape, jnp.float32) * (high - low)
    drawn = 2**0.5 * lax.erf_inv(jnp.clip(share, -1 + 2.0**-24, 1 - 2.0**-24))
    all_miss = jnp.exp(jnp.asarray(trials).astype(jnp.float32) * jnp.log(1 - (high - low) / 2))
    return barrier(jnp.where(random.chance(low.shape, all_miss), 0, drawn))


def stochastic_order(random: Random, objective: Array, penalty: Array, probability: ArrayLike) -> Array:
    """The indices after as many sweeps of the stochastic bubble sort as there are points.

    A sweep can start when the one before is two places ahead, so all are under way at once, and make the same
    comparisons as they would in turn. None is saved by noticing that a sweep has swapped nothing.
    """
    size, pairs = len(objective), np.arange((len(objective) + 1) // 2, dtype=np.int32)
    by_penalty = jnp.where(penalty > 0, count_below(penalty) + 1, 0)
    # One word a point: its places by objective and by penalty, and its index.
    words = count_below(objective) << 2 * _BITS | by_penalty << _BITS | np.arange(size, dtype=np.int32)
    words = lax.pad(words, np.int32(0), [(0, size % 2, 0)]).reshape(-1, 2)
    pair_words, seed = barrier((random.words(pairs.shape), random.words(())))
    threshold = jnp.round(jnp.asarray(probability) * 2**24).astype(jnp.int32)

    def compare(time: Array, side: int, left: Array, right: Array) -> tuple[Array, Array]:
        """The pairs that start at the places 2 * `pairs` + `side`."""
        due = (time >= pairs) & (time < pairs + size) & (2 * pairs + side + 1 < size)
        lucky = (cross(derive(seed, 2 * time + side), pair_words) >> 8).astype(jnp.int32) < threshold
        shift = jnp.where(
            lucky | ((left | right) >> _BITS & _FIELD == 0), np.int32(2 * _BITS), np.int32(_BITS)
        )
        swap = barrier(due & (left >> shift & _FIELD > right >> shift & _FIELD))
        return jnp.where(swap, right, left), jnp.where(swap, left, right)

    def moved(array: Array, by: int) -> Array:
        return lax.pad(array, np.int32(0), [(by, -by, 0)])

    def advance(time: Array, halves: tuple[Array, Array]) -> tuple[Array, Array]:
        even, odd = barrier(compare(time, 0, *halves))
        odd, following = compare(time, 1, odd, moved(even, -1))
        return barrier((jnp.where(pairs == 0, even, moved(following, 1)), odd))

    halves = loop(len(pairs) + size, advance, barrier((words[:, 0], words[:, 1])))
    return jnp.stack(halves, 1).ravel()[:size] & _FIELD
