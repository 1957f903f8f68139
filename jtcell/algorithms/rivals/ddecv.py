"""DDECv: Dynamic Differential Evolution with Combined Variants."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.algorithms.differential import cross_binomially, draw_donors
from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.core.support.checks import InputError, Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Repeat, Steps, Update
from jtcell.core.toolkit.ranking import better, worst_index
from jtcell.core.xla.arrays import join_columns, pick
from jtcell.core.xla.compilation import barrier


class State(NamedTuple):
    population: Population
    memory: Population  # the best of earlier periods, newest first
    remembered: Array  # how many of them there are
    recovery: Array  # generations left of DE/best/1
    climber: Population  # of one


class DDECv(Algorithm):
    """DDECv-style differential evolution: it turns greedy after a change, and remembers earlier optima.

    Choose it for accuracy by the end of a period, above all when environments recur. It is DE/rand/1/bin
    with random immigrants and a short hill climb in each generation. After a change it stores its best
    point, evaluates population and memory again, and recovers by DE/best/1/bin from the best of both.
    Feasible points beat infeasible ones, which are compared by their summed violation.

    The DCTC paper does not cover it. Every setting is reconstructed, after Ameca-Alducin and others'
    algorithm, and none is checked against their papers. It has no detector of its own.

    >>> DDECv(memory_size=5).recovery_generations
    16
    """

    note = RECONSTRUCTED.format("DDECv")

    population_size: int = size_parameter(
        default=25, least=4, meaning="members, each with a trial a generation"
    )
    memory_size: int = size_parameter(default=20, least=0, meaning="latest periods whose best point is kept")
    immigrant_size: int = size_parameter(
        default=5, least=0, meaning="worst members that uniform points replace in a generation"
    )
    recovery_immigrant_size: int = size_parameter(default=3, least=0, meaning="the same while recovering")
    crossover_probability: float = probability_parameter(
        default=0.8399, meaning="chance that a trial takes each variable from its mutant (CR)"
    )
    scale_factor: float = parameter(
        default=0.9644, accepts=Range(0, 2), meaning="weight of the difference between two members (F)"
    )
    recovery_scale_factor: float = parameter(
        default=0.3021, accepts=Range(0, 2), meaning="the same while recovering"
    )
    recovery_generations: int = parameter(
        default=16, accepts=Range(0, 10**9, whole=True), meaning="generations of DE/best/1 after a change"
    )
    climbing_trials: int = parameter(
        default=8, accepts=Range(0, 10_000, whole=True), meaning="hill-climbing moves tried in a generation"
    )
    climbing_step: float = parameter(
        default=1.0, accepts=Range(0, 1e20, above=True), meaning="longest such move, in rescaled units"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("immigrant_size", "recovery_immigrant_size"):
            if getattr(self, name) >= self.population_size:
                raise InputError(
                    f"{name} ({getattr(self, name)}) must be below population_size ({self.population_size}), "
                    "or immigrants would replace the best member too."
                )

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), self._admit)]

    def iteration(self) -> Steps:
        return [
            Phase(self._breed, self._select),
            Repeat(self.climbing_trials, [Phase(self._step, self._climb)]),
            Update(self._end_climb),
        ]

    def after_change(self) -> Steps:
        return [Phase(self._recall, self._reassess)]

    def initial_state(self, context: Context) -> State:
        sizes = (self.population_size, max(self.memory_size, 1), 1)  # an unused slot spares empty arrays
        population, memory, climber = (Population.blank(context, size) for size in sizes)
        return State(population, memory, jnp.int32(0), jnp.int32(0), climber)

    def populations(self, state: State) -> dict[str, Array]:
        return {"population": state.population.x, "memory": state.memory.x[:, : state.remembered]}

    def _admit(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        return state._replace(population=Population.answering(batch, evaluation))

    def _breed(self, state: State, context: Context) -> Batch:
        """The trials and then the immigrants, which do not depend on them and so share their batch."""
        x, recovering = state.population.x, state.recovery > 0
        donors = barrier(pick(x, draw_donors(context.random, self.population_size)))
        base = jnp.where(recovering, barrier(state.population.joined(state.memory)).best().x, donors[:, 0])
        factor = jnp.where(recovering, self.recovery_scale_factor, self.scale_factor)
        mutants = clipped(context, base + factor * (donors[:, 1] - donors[:, 2]))
        trials = cross_binomially(context.random, x, mutants, self.crossover_probability)
        room = max(self.immigrant_size, self.recovery_immigrant_size, 1)
        count = jnp.where(recovering, self.recovery_immigrant_size, self.immigrant_size)
        from_end = np.arange(self.population_size + room)[::-1]
        mask = (count > from_end) | (from_end >= room)
        return Batch(join_columns(trials, uniform_points(context, room)), mask)

    def _select(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        size, answers = self.population_size, Population.answering(batch, evaluation)
        trials, immigrants = answers.split(size)
        ranked = barrier(trials.replaced(better(state.population.fitness, trials.fitness), state.population))
        kept, worst = ranked.sorted().split(size - immigrants.size)
        population = barrier(kept.joined(worst.replaced(batch.mask[size:], immigrants)))
        climber = population.take(context.random.below((1,), size))
        return state._replace(
            population=population, climber=climber, recovery=jnp.maximum(state.recovery - 1, 0)
        )

    def _step(self, state: State, context: Context) -> Batch:
        variable = context.random.below((1, 1), context.dimension) == np.arange(context.dimension)[:, None]
        move = self.climbing_step * (2 * context.random.uniform((1, 1)) - 1)
        return ask_all(clipped(context, state.climber.x + jnp.where(variable, move, 0)))

    def _climb(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        gains = better(evaluation.fitness, state.climber.fitness)
        return state._replace(climber=state.climber.replaced(gains, Population.answering(batch, evaluation)))

    def _end_climb(self, state: State, _: Context) -> State:
        population = state.population
        worst = (population.slots == worst_index(population.fitness)) & (self.climbing_trials > 0)
        return state._replace(population=population.replaced(worst, state.climber))

    def _recall(self, state: State, _: Context) -> Batch:
        memory, _oldest = state.population.best().joined(state.memory).split(state.memory.size)
        everyone = state.population.joined(memory)
        remembered = jnp.minimum(state.remembered + 1, self.memory_size)
        return Batch(everyone.x, self.population_size + remembered > everyone.slots, memo=remembered)

    def _reassess(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        population, memory = Population.answering(batch, evaluation).split(self.population_size)
        return State(population, memory, batch.memo, jnp.int32(self.recovery_generations), state.climber)
