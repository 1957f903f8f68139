"""RIGA-elit: an elitist genetic algorithm with random immigrants and a penalty."""

import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.population import Population, ask_all, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.genetic import ImmigrantGA
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.toolkit.ranking import Fitness, order
from jtcell.core.xla.compilation import barrier


class RIGAElit(ImmigrantGA):
    """RIGA-elit-style genetic algorithm: the best member survives, and random immigrants keep diversity.

    Choose it as a plain baseline. It never loses diversity, but has no small steps, so it refines slowly.
    Members are ranked by objective + penalty_factor * summed violation.

    From the DCTC paper (Table 3): the population of 25, elitism, non-linear ranking selection, and the rates
    of arithmetic crossover, uniform mutation and immigrants. Reconstructed: the penalty and its factor, the
    ranking's formula and pressure, and what each rate is a chance of. It has no detector of its
    own, and answers a change by evaluating its population again.

    >>> RIGAElit(penalty_factor=10).population_size
    25
    """

    _title = "RIGA-elit"
    note = RECONSTRUCTED.format(_title)

    population_size: int = size_parameter(default=25, least=2, meaning="members, the best of which survives")
    penalty_factor: float = parameter(
        default=1000.0,
        accepts=Range(0, 1e20),
        meaning="cost of a unit of violation, in the objective's units",
    )

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), self._admit)]

    def iteration(self) -> Steps:
        return [Phase(self._breed, self._succeed)]

    def after_change(self) -> Steps:
        return [Phase(lambda state, _: ask_all(state.x), self._admit)]

    def initial_state(self, context: Context) -> Population:
        return Population.blank(context, self.population_size)

    def populations(self, state: Population) -> dict[str, Array]:
        return {"population": state.x}

    def _admit(self, state: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return Population.answering(batch, evaluation)

    def _breed(self, state: Population, context: Context) -> Batch:
        ranked = state.take(order(self._penalised(state.fitness)))
        return Batch(self._children(context, ranked), jnp.asarray(ranked.slots > 0), memo=ranked)

    def _succeed(self, state: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return batch.memo.replaced(batch.mask, Population.answering(batch, evaluation))

    def _penalised(self, fitness: Fitness) -> Fitness:
        """As if every point with finite values were feasible, at a price."""
        score = fitness.objective + self.penalty_factor * fitness.violation
        return barrier(Fitness(score, jnp.zeros_like(score)).only(fitness.violation < jnp.inf))
