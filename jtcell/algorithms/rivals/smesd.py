"""SMESD: the Simple Multimembered Evolution Strategy, with re-evaluation after a change."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.strategy import adapt, recombine
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.toolkit.ranking import Fitness, best_index, order
from jtcell.core.xla.arrays import pick, running
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random


class SMESD(Algorithm):
    """SMESD-style evolution strategy: self-adapting steps, and room for a nearly feasible point.

    Choose it to refine an optimum that stays put or drifts. Its steps shrink as it converges and a change
    does not reset them, so it seldom follows an optimum that jumps. It needs no penalty: feasible points
    beat infeasible ones, which are compared by their summed violation.

    From the DCTC paper (Table 3): 10 parents, 20 children, the selection ratio, and evaluating the parents
    again after a change. Reconstructed: the first step, the formulas of recombination, mutation and
    diversity, and clipping to the bounds. It has no detector of its own.

    >>> SMESD(population_size=100, offspring_size=300).selection_ratio
    0.97
    """

    note = RECONSTRUCTED.format("SMESD")

    population_size: int = size_parameter(default=10, least=1, meaning="parents")
    offspring_size: int = size_parameter(default=20, least=1, meaning="children a generation")
    selection_ratio: float = probability_parameter(
        default=0.97, meaning="chance that a survivor is the next best point, not the best infeasible one"
    )
    initial_step: float = parameter(
        default=0.4,
        accepts=Range(0, 1, above=True),
        meaning="first step size, as a share of range / sqrt(variables)",
    )

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), self._admit)]

    def iteration(self) -> Steps:
        return [Phase(self._breed, self._select)]

    def after_change(self) -> Steps:
        return [Phase(lambda state, _: ask_all(state.x), self._admit)]

    def initial_state(self, context: Context) -> Population:
        parents = Population.blank(context, self.population_size)
        step = self.initial_step / math.sqrt(context.dimension)
        return parents._replace(traits=jnp.full(parents.x.shape, step, float))

    def populations(self, state: Population) -> dict[str, Array]:
        return {"population": state.x}

    def _admit(self, state: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return Population.of(batch.x, evaluation.fitness, state.traits)

    def _breed(self, state: Population, context: Context) -> Batch:
        assert state.traits is not None
        random = context.random
        first = barrier(random.below((self.offspring_size,), state.size))
        steps = adapt(random, recombine(random, state.traits, first))
        moves = steps * barrier(random.normal(steps.shape)) * (context.upper - context.lower)[:, None]
        return ask_all(clipped(context, recombine(random, state.x, first) + moves), memo=steps)

    def _select(
        self, state: Population, batch: Batch, evaluation: Evaluation, context: Context
    ) -> Population:
        everyone = barrier(state.joined(Population.of(batch.x, evaluation.fitness, batch.memo)))
        return everyone.take(survivors(context.random, everyone.fitness, state.size, self.selection_ratio))


def survivors(random: Random, fitness: Fitness, parents: int, selection_ratio: ArrayLike) -> Array:
    """Which points are the next parents. `fitness` is that of the `parents`, and then of the children.

    Each slot takes the best point left, with the chance `selection_ratio`. Otherwise it takes a copy of the
    best infeasible parent or, as often, the best infeasible child, provided that there is one.
    """
    ranking = order(fitness)
    infeasible = ~fitness.feasible & (fitness.violation < jnp.inf)
    is_child = jnp.arange(len(infeasible)) >= parents
    groups = barrier(infeasible[:, None] & (is_child[:, None] == jnp.array([[False, True]])))
    # The least violation counts as none, so that the objective settles a tie.
    violation = jnp.where(groups, fitness.violation[:, None], jnp.inf)
    excess = jnp.where(violation == violation.min(0, keepdims=True), 0, violation)
    nearest = best_index(Fitness(fitness.objective[:, None], excess).only(groups))
    nearest = barrier(jnp.where(groups.any(0), nearest, -1))

    copied = jnp.where(random.chance((parents,), 0.5), nearest[0], nearest[1])
    copied = barrier(jnp.where(random.chance((parents,), selection_ratio), -1, copied))
    index = running(jnp.add, (copied < 0).astype(jnp.int32), 0) - 1
    return barrier(jnp.where(copied < 0, pick(ranking, jnp.maximum(index, 0)), copied))
