"""DNSGA-II-A and -B: NSGA-II with constraint dominance, which renews part of its population at a change."""

from abc import abstractmethod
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
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.bounded_variation import polynomial, simulated_binary
from jtcell.algorithms.rivals.genetic import tournament_pairs
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import parameter, probability_parameter
from jtcell.core.toolkit.pareto import crowded_order
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps, Update
from jtcell.core.xla.compilation import barrier


class State(NamedTuple):
    population: Population  # best first
    free: Array  # [dim]: the variables that could move when it was last renewed


def _index(*, default: float, meaning: str) -> float:
    return parameter(
        default=default, accepts=Range(0, 1000), meaning=f"{meaning}; higher means shorter steps"
    )


class _DNSGA2(MultiObjective):
    crossover_probability: float = probability_parameter(default=0.9, meaning="chance that two parents cross")
    crossover_index: float = _index(default=10.0, meaning="of simulated binary crossover")
    mutation_index: float = _index(default=20.0, meaning="of polynomial mutation")
    renewed_share: float = probability_parameter(default=0.2, meaning="members that a change renews: zeta")

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), self._admit)]

    def iteration(self) -> Steps:
        return [Phase(self._breed, self._succeed)]

    def after_change(self) -> Steps:
        forget = Update(lambda state, _: state._replace(population=forgotten(state.population)))
        return [forget, Phase(self._respond, self._admit)]

    def initial_state(self, context: Context) -> State:
        return State(blank(context, self.population_size), context.free)

    @abstractmethod
    def _renewed(self, x: Array, context: Context) -> Array:
        """What would replace each member."""

    def _respond(self, state: State, context: Context) -> Batch:
        x, added = clipped(context, state.population.x), (context.free & ~state.free)[:, None]
        chosen = self._shuffled(context) + 0.5 <= self.renewed_share * self.population_size
        x = jnp.where(chosen[None], self._renewed(x, context), x)
        return ask_all(jnp.where(added, uniform_points(context, self.population_size), x))

    def _admit(self, _: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        return State(self._survivors(answering(batch, evaluation), context), context.free)

    def _breed(self, state: State, context: Context) -> Batch:
        size = self.population_size
        first, second = tournament_pairs(context.random, clipped(context, state.population.x))
        children = simulated_binary(context, first, second, self.crossover_probability, self.crossover_index)
        return ask_all(polynomial(context, children[:, :size], per_variable(context), self.mutation_index))

    def _succeed(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        pool = barrier(state.population.joined(answering(batch, evaluation)))
        return state._replace(population=self._survivors(pool, context))

    def _survivors(self, pool: Population, context: Context) -> Population:
        return pool.take(crowded_order(fitness_of(pool, context), context.random, self.population_size)[0])


class DNSGA2A(_DNSGA2):
    """DNSGA-II-A-style NSGA-II for several objectives: after a change, random points replace some members.

    Choose it for smooth problems, and for large changes. With many local fronts, lower `mutation_index`.
    It follows Deb, Rao and Karthik (2007) at second hand.

    >>> DNSGA2A(mutation_index=5).renewed_share
    0.2
    """

    _title = "DNSGA-II-A"
    note = RECONSTRUCTED.format(_title)

    def _renewed(self, x: Array, context: Context) -> Array:
        return uniform_points(context, self.population_size)


class DNSGA2B(_DNSGA2):
    """DNSGA-II-B-style NSGA-II for several objectives: after a change, some members mutate strongly.

    Choose it over DNSGA-II-A for small changes. Those members mutate at twice the usual rate.

    >>> DNSGA2B().renewal_index
    4.0
    """

    _title = "DNSGA-II-B"
    note = RECONSTRUCTED.format(_title)

    renewal_index: float = _index(default=4.0, meaning="of the mutation after a change")

    def _renewed(self, x: Array, context: Context) -> Array:
        return polynomial(context, x, per_variable(context, 2), self.renewal_index)
