"""An algorithm in the style of DMEA, Liu and Wang's evolutionary algorithm for changing constraints."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.multiobjective import (
    MultiObjective,
    answering,
    blank,
    fitness_of,
    forgotten,
    per_variable,
)
from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.algorithms.rivals import outline_note
from jtcell.algorithms.rivals.genetic import blend, redraw, tournament_pairs
from jtcell.algorithms.shrinking import share_spent, towards_a_bound
from jtcell.core.toolkit.algorithm import probability_parameter
from jtcell.core.toolkit.pareto import crowded_order
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps, Update
from jtcell.core.toolkit.ranking import Fitness, count_below, sum_over
from jtcell.core.xla.arrays import join_columns, stack_rows
from jtcell.core.xla.compilation import barrier

_HORIZON = 50_000  # evaluations in which mutation fades if there is no budget: the DCMMIOA paper's usual one


class State(NamedTuple):
    population: Population  # best first
    free: Array  # [dim]: the variables that could move when it was last evaluated as a whole
    opened: Array  # evaluations that were spent when this environment began


class DMEAStyle(MultiObjective):
    """DMEA-style, reconstructed: a genetic algorithm for several objectives, with the violation as one more.

    It stands for the third rival in the DCMMIOA paper, which says only that DMEA is an evolutionary algorithm
    with improved crossover and mutation. The ranking, the arithmetic crossover, the non-uniform mutation and
    the answer to a change are all ours. So beating it says nothing about Liu and Wang's algorithm.

    >>> DMEAStyle(population_size=50).title
    'DMEA-style'
    """

    _title = "DMEA-style"
    note = outline_note("DMEA")

    crossover_probability: float = probability_parameter(default=0.9, meaning="chance that two parents cross")

    def initial_state(self, context: Context) -> State:
        return State(blank(context, self.population_size), context.free, jnp.int32(0))

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), self._admit)]

    def iteration(self) -> Steps:
        return [Phase(self._breed, self._succeed)]

    def after_change(self) -> Steps:
        return [Update(_reopen), Phase(_revisit, self._admit)]

    def _admit(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        return self._keep_best(state._replace(free=context.free), answering(batch, evaluation), context)

    def _breed(self, state: State, context: Context) -> Batch:
        first, second = tournament_pairs(context.random, clipped(context, state.population.x))
        child = barrier(blend(context, first, second, self.crossover_probability))
        x = barrier(join_columns(child, second - (child - first))[:, : self.population_size])
        moved = towards_a_bound(context, x, 1 - share_spent(context, state.opened, _HORIZON))
        mutates = context.random.chance(x.shape, per_variable(context))
        return ask_all(clipped(context, jnp.where(mutates, moved, x)))  # only rounding can leave the box

    def _succeed(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        return self._keep_best(state, barrier(state.population.joined(answering(batch, evaluation))), context)

    def _keep_best(self, state: State, pool: Population, context: Context) -> State:
        fitness = fitness_of(pool, context)
        # `crowded_order` sorts infeasible points by violation and then by crowding, so levels pose as that.
        posed = Fitness(fitness.objective, 1 + _levels(fitness).astype(float))
        best, _ = crowded_order(posed, context.random, self.population_size)
        return state._replace(population=pool.take(best))


def _reopen(state: State, context: Context) -> State:
    return State(forgotten(state.population), state.free, context.spent)


def _revisit(state: State, context: Context) -> Batch:
    added = context.free & ~state.free
    return ask_all(redraw(context, clipped(context, state.population.x), added[:, None]))


def _levels(fitness: Fitness) -> Array:
    """Whole numbers that order points by how many dominate them, and then by violation.

    The violation counts as one more objective. The numbers are below 2 ** 22, and so exact in float32.
    """
    fitness = fitness.finite()
    values = barrier(stack_rows([fitness.violation], fitness.objectives))

    def dominates(_: Array, other: Array) -> Array:
        """With `pareto.dominates`, which also tests feasibility, a run takes nearly twice as long."""
        worse, better = (reduce(jnp.logical_or, map(test, other, values)) for test in (jnp.greater, jnp.less))
        return better & ~worse

    dominators = sum_over(dominates, values.T)
    return dominators * len(dominators) + count_below(fitness.violation)
