"""An algorithm in the style of Cruz-Cortes, Trejo-Perez and Coello Coello's clonal selection of 2005."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.algorithms.differential import cross_binomially
from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.algorithms.rivals import outline_note
from jtcell.algorithms.shrinking import share_spent
from jtcell.core.support.checks import InputError, Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps, Update
from jtcell.core.toolkit.ranking import holders, ranks
from jtcell.core.xla.arrays import count_each, pick
from jtcell.core.xla.compilation import barrier

_HORIZON = 350_000  # evaluations over which the steps shrink if there is no budget: the T-Cell papers' budget


class State(NamedTuple):
    cells: Population  # best first
    opened: Array  # evaluations that were spent when this environment began


class AIS2005Style(Algorithm):
    """AIS-2005-style, reconstructed: better cells get more clones and shorter steps, and all steps shrink.

    It stands for the artificial immune system of 2005 with which the T-Cell papers compare, and is for
    constrained problems that do not change. They give the outline: CLONALG with a controlled, uniform
    mutation. The formula of that mutation, the places kept for infeasible cells and all numbers are ours.
    So is the answer to a change: the cells are evaluated again, and the steps regain their first length.

    >>> AIS2005Style(infeasible_size=0).title
    'AIS-2005-style'
    """

    _title = "AIS-2005-style"
    note = outline_note("AIS-2005")

    population_size: int = size_parameter(default=20, least=1, meaning="cells (N); rank i has N / i clones")
    infeasible_size: int = size_parameter(default=2, least=0, meaning="places for the least violating points")
    mutation_probability: float = probability_parameter(
        default=0.5, meaning="chance that each variable of a clone moves, beside one that always does"
    )
    final_step: float = parameter(
        default=1e-5,
        accepts=Range(0, 1, above=True),
        meaning="length of a step at the end of the budget, as a share of its first length",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.infeasible_size >= self.population_size:
            raise InputError(
                f"infeasible_size ({self.infeasible_size}) must be below population_size "
                f"({self.population_size}), or the best cell would be replaced."
            )

    def initial_state(self, context: Context) -> State:
        return State(Population.blank(context, self.population_size), jnp.int32(0))

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), _admit)]

    def iteration(self) -> Steps:
        return [Phase(self._clone, self._select)]

    def after_change(self) -> Steps:
        restart = Update(lambda state, context: state._replace(opened=context.spent))
        return [restart, Phase(lambda state, _: ask_all(state.cells.x), _admit)]

    def populations(self, state: State) -> dict[str, Array]:
        return {"cells": state.cells.x}

    def _clone(self, state: State, context: Context) -> Batch:
        size, slots = self.population_size, state.cells.slots
        parents = slots.repeat(np.floor(size / (slots + 1) + 0.5).astype(int))
        x = barrier(pick(state.cells.x, jnp.asarray(parents)))
        shrinkage = barrier(self.final_step ** share_spent(context, state.opened, _HORIZON))
        reach = shrinkage * (context.upper - context.lower)[:, None] * jnp.asarray((parents + 1) / size)[None]
        moved = clipped(context, x + reach * (2 * context.random.uniform(x.shape) - 1))
        return ask_all(cross_binomially(context.random, x, moved, self.mutation_probability))

    def _select(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        pool, slots = barrier(state.cells.joined(Population.answering(batch, evaluation))), state.cells.slots
        fitness = pool.fitness
        feasible, finite = count_each([fitness.feasible, fitness.violation < jnp.inf])
        unreserved = self.population_size - jnp.minimum(finite - feasible, self.infeasible_size)
        # The least violating points rank straight after the feasible ones, so the last places skip to them.
        wanted = jnp.where(slots < unreserved, slots, slots + jnp.maximum(feasible - unreserved, 0))
        return state._replace(cells=pool.take(holders(ranks(fitness), barrier(wanted))))


def _admit(state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
    return state._replace(cells=Population.answering(batch, evaluation).sorted())
