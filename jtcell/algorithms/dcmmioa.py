"""DCMMIOA: Zhang, Liao and Wang's immune algorithm for several objectives that change under constraints."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.algorithms.multiobjective import (
    MultiObjective,
    answering,
    blank,
    fitness_of,
    forgotten,
    per_variable,
    traits_of,
)
from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.algorithms.shrinking import towards_a_bound
from jtcell.core.support.checks import OneOf, Range
from jtcell.core.toolkit.algorithm import parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.pareto import crowded_order
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps, Update
from jtcell.core.toolkit.ranking import holders
from jtcell.core.xla.arrays import pick, running, sum_rows
from jtcell.core.xla.compilation import barrier

_HORIZON = 50_000  # evaluations over which the relaxation ends if there is no budget: the paper's usual one


class State(NamedTuple):
    population: Population  # with its constraints, which equation 2 needs
    sample: Population  # of the cells before the last change, with their values then
    free: Array  # [dim]: the variables that could move when the population was last drawn
    similar: Array  # whether the last change led to a similar environment
    opened: Array  # evaluations that were spent before the first generation in this environment
    first_class: Array  # how many survivors of the last generation are non-dominated


def _share(*, default: float, meaning: str) -> float:
    return parameter(default=default, accepts=Range(0, 1, above=True), meaning=meaning, static=True)


def _step(*, default: float, meaning: str) -> float:
    return parameter(default=default, accepts=Range(0, 1e30), meaning=meaning)


class DCMMIOA(MultiObjective):
    """Immune algorithm for several objectives: the better cells refine the front while the others explore.

    Choose it for several objectives with many local fronts. On smooth problems DNSGA-II does a little better.
    Slightly infeasible cells count as feasible early in a period, but are never reported.

    From Zhang, Liao and Wang, American Journal of Operations Research 2 (2012). Its equation 5 is illegible
    in our copy, so `long_move` is a reconstruction.

    >>> DCMMIOA(narrow_step=2).population_size
    100
    """

    note = "DCMMIOA's equation 5 is a reconstruction."

    elite_share: float = _share(default=0.5, meaning="cells that mutate nearby, not uniformly: Ne / N")
    cloned_share: float = _share(default=0.1, meaning="cells that are cloned; it also scales their steps: xi")
    clone_count: int = size_parameter(default=5, most=10, meaning="clones of each: mc")
    mutation_probability: float = probability_parameter(
        default=0.3, meaning="chance that a variable changes in a clone or a long move: pm"
    )
    wide_step: float = _step(default=2.0, meaning="deviation of a step while the front is small: alpha")
    narrow_step: float = _step(default=0.1, meaning="the same once it is large: beta")
    front_share: float = probability_parameter(
        default=0.8,
        meaning="non-dominated cells from which it is large; then the chance of narrow steps: lambda",
    )
    long_move: str = parameter(
        default="uniform",
        accepts=OneOf(("uniform", "shrinking", "power")),
        meaning="the reading of equation 5: uniform, shrinking or power",
        static=True,
    )
    max_relaxation: float = _step(default=0.1, meaning="the most violation that is forgiven; 0 for none")
    renewed_share: float = _share(
        default=0.1, meaning="cells that recruits replace, and that a similar environment keeps: eta"
    )
    sample_size: int = size_parameter(default=10, meaning="cells that classify a new environment: K")
    similarity_threshold: float = _step(
        default=0.1, meaning="mean change of their values below which it is similar: tau"
    )

    def start(self) -> Steps:
        return [Phase(self._initialise, self._admit)]

    def iteration(self) -> Steps:
        return [Phase(self._mutate, self._select), Phase(self._recruit, self._enlist)]

    def after_change(self) -> Steps:
        return [
            Update(self._take_sample),
            Phase(lambda state, _: ask_all(state.sample.x), self._classify),
            *self.start(),
        ]

    def initial_state(self, context: Context) -> State:
        sizes = self.population_size, min(self.sample_size, self.population_size)
        population, sample = (blank(context, size, constraints=True) for size in sizes)
        return State(population, sample, context.free, jnp.bool_(False), jnp.int32(0), jnp.int32(1))

    def _take_sample(self, state: State, context: Context) -> State:
        chosen = holders(self._shuffled(context), jnp.asarray(state.sample.slots))
        return state._replace(population=forgotten(state.population), sample=state.population.take(chosen))

    def _classify(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        """Equation 2. A cell whose values are not finite, then or now, makes the environment new."""
        change = traits_of(answering(batch, evaluation, constraints=True)) - traits_of(state.sample)
        parts = change[: context.objective_count], change[context.objective_count :]
        factor = sum(jnp.sqrt(sum_rows(part, jnp.square)).mean() for part in parts) / 2
        return state._replace(
            similar=(factor < self.similarity_threshold) & (state.free == context.free).all()
        )

    def _initialise(self, state: State, context: Context) -> Batch:
        kept = state.similar & (self._shuffled(context) < self._count(self.renewed_share))
        return ask_all(
            jnp.where(kept[None], state.population.x, uniform_points(context, self.population_size))
        )

    def _admit(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        population = answering(batch, evaluation, constraints=True)
        return state._replace(population=population, free=context.free, opened=context.spent)

    def _mutate(self, state: State, context: Context) -> Batch:
        """Division, and then the clones of the best cells and one mutant of every cell."""
        size, elite_size = self.population_size, self._count(self.elite_share)
        left, random = self._time_left(state, context), context.random
        relaxation = self._relaxation(state.population, context, left)
        fitness = fitness_of(state.population, context, relaxation)
        order, first_class = crowded_order(
            fitness, random, size, max(elite_size, self._count(self.cloned_share))
        )

        cloned = np.arange(self._count(self.cloned_share), dtype=np.int32).repeat(self.clone_count)
        rank = np.concatenate([cloned, np.arange(size, dtype=np.int32)])
        x = barrier(pick(state.population.x, barrier(pick(order, jnp.asarray(rank)))))
        clone = np.arange(len(rank)) < len(cloned)
        elite = ~clone & (rank < elite_size)

        small = first_class < self.front_share * size - 1e-4  # 0.07 * 100 is above 7
        far = elite & ~small & ~random.chance((), self.front_share)
        step = jnp.where(small, self.wide_step, self.narrow_step)
        step = jnp.where(clone, self.cloned_share * self.narrow_step, step).astype(jnp.float32)
        nearby = x + (random.uniform(x.shape, jnp.float32) * random.normal(x.shape) * step[None]).astype(
            x.dtype
        )
        moved = jnp.where((clone | elite)[None], nearby, uniform_points(context, len(rank)))
        moved = jnp.where(far[None], self._moved_far(x, context, left), moved)
        genes = _some_genes(context, jnp.where(clone | far, self.mutation_probability, per_variable(context)))
        return ask_all(jnp.where(genes, clipped(context, moved), x), memo=relaxation)

    def _time_left(self, state: State, context: Context) -> Array:
        """1 - n / M in generation n of the M that the budget has room for."""
        cost = self._count(self.cloned_share) * self.clone_count + self.population_size
        cost += self._count(self.renewed_share)
        room = _HORIZON if context.budget is None else context.budget - state.opened
        number, total = (context.spent - state.opened) // cost + 1, jnp.maximum(room // cost, 1)
        return jnp.maximum(total - number, 0).astype(float) / total.astype(float)

    def _relaxation(self, population: Population, context: Context, left: Array) -> Array:
        """Equation 1, over the cells whose values are finite."""
        violation = population.fitness.violation
        known = violation < jnp.inf
        mean = (jnp.where(known, violation, 0) / jnp.maximum(known.sum(dtype=float), 1)).sum()
        constraints = max(1, context.inequality_count + context.equality_count)
        return barrier(jnp.minimum(mean / constraints * left, self.max_relaxation))

    def _moved_far(self, x: Array, context: Context, left: Array) -> Array:
        """Equation 5."""
        if self.long_move != "power":
            return towards_a_bound(context, x, left if self.long_move == "shrinking" else None)
        share, down = context.random.uniform(x.shape, jnp.float32), context.random.chance(x.shape, 0.5)
        length = share ** (1 / context.random.uniform(x.shape, jnp.float32))
        return x + jnp.where(down, -length, length).astype(x.dtype)

    def _select(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        pool = barrier(state.population.joined(answering(batch, evaluation, constraints=True)))
        best, first_class = crowded_order(
            fitness_of(pool, context, batch.memo), context.random, self.population_size
        )
        return state._replace(
            population=pool.take(best), first_class=jnp.minimum(first_class, self.population_size)
        )

    def _recruit(self, state: State, context: Context) -> Batch:
        """Cross each of the worst cells with a non-dominated one."""
        x, count = state.population.x, self._count(self.renewed_share)
        mates = barrier(pick(x, context.random.below((count,), state.first_class)))
        return ask_all(jnp.where(context.random.chance(mates.shape, 0.5), mates, x[:, -count:]))

    def _enlist(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        better, worst = state.population.split(self.population_size - len(batch.mask))
        recruits = worst.replaced(evaluation.evaluated, answering(batch, evaluation, constraints=True))
        return state._replace(population=better.joined(recruits))


def _some_genes(context: Context, probability: Array) -> Array:
    """Each free variable of each point with that point's `probability`, or else one of them at random."""
    free, shape = context.free[:, None], (context.dimension, len(probability))
    chosen = barrier(context.random.chance(shape, probability[None]) & free)
    number = running(jnp.add, context.free.astype(jnp.int32), 0)  # among the free ones, from 1
    spare = barrier(jnp.where(chosen.any(0), 0, context.random.below(shape[1:], number[-1]) + 1))
    return chosen | (free & (number[:, None] == spare[None]))
