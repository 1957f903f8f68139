"""mQSO: several particle swarms with quantum samples, exclusion and anti-convergence."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.population import (
    FEW_POINTS,
    Population,
    ask_all,
    clipped,
    in_shares,
    near_a_better,
    squared_gaps,
    uniform_points,
)
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Repeat, Steps
from jtcell.core.toolkit.ranking import Fitness, better, ranks, worst_index
from jtcell.core.xla.compilation import barrier


class Shifts(NamedTuple):
    """How far the leaders have moved in whole periods. A restart erases a swarm's part."""

    last: Array  # [dim, swarms]: the leaders at the last change
    changes: Array  # [swarms] that each has lived through
    total: Array  # [swarms], as a share of the ranges
    radius: Array  # of the quantum cloud: their mean, as at the last change


class State(NamedTuple):
    """Particles are [..., particles * swarms], with the first of every swarm before any second."""

    x: Array
    velocity: Array
    bests: Population  # each particle's own
    leaders: Population  # each swarm's best
    shifts: Shifts


class MQSO(Algorithm):
    """Multi-swarm quantum particle swarm optimisation: one small swarm tracks each of several peaks.

    It is the usual baseline on moving peaks. Particles move by

        v = constriction * (v + acceleration * (U(0, 1) (own best - x) + U(0, 1) (leader - x))),

    and each leader tries random points in a cube around it, whose size is learnt from how far leaders move in
    a period. Of two swarms that meet, the worse restarts. So does the worst once all have converged.

    This is Blackwell and Branke's algorithm in the form that EDOLAB gives it. Here the swarms move side by
    side, samples stay inside the box, and feasible points beat infeasible ones.

    >>> MQSO(swarm_count=5).swarm_size
    5
    """

    _title = "mQSO"

    swarm_count: int = size_parameter(default=10, least=1, most=200, meaning="swarms (M)")
    swarm_size: int = size_parameter(default=5, least=1, most=100, meaning="particles in each")
    quantum_samples: int = parameter(
        default=5, accepts=Range(0, 10_000, whole=True), meaning="points that a leader tries in an iteration"
    )
    constriction: float = parameter(
        default=0.729843788, accepts=Range(0, 1), meaning="damps the velocity (chi)"
    )
    acceleration: float = parameter(
        default=2.05, accepts=Range(0, 10), meaning="pull of each best (c1 and c2)"
    )
    cloud_radius: float = parameter(
        default=0.01,
        accepts=Range(0, 1),
        meaning="of the samples until one is learnt, as a share of the ranges",
    )
    exclusion_factor: float = parameter(
        default=0.5, accepts=Range(0, 10), meaning="swarms meet or converge within this share, over M^(1/dim)"
    )

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self._particles)), self._admit)]

    def iteration(self) -> Steps:
        return [
            Phase(self._fly, self._land),
            Repeat(self.quantum_samples, [Phase(self._sample, self._adopt)]),
            Phase(self._restart, self._admit),
        ]

    def after_change(self) -> Steps:
        return [Phase(lambda state, _: ask_all(state.bests.x), self._reassess)]

    def initial_state(self, context: Context) -> State:
        bests, leaders = (Population.blank(context, size) for size in (self._particles, self.swarm_count))
        zeros = jnp.zeros(self.swarm_count)
        shifts = Shifts(leaders.x, zeros, zeros, jnp.asarray(self.cloud_radius, float))
        return State(bests.x, jnp.zeros_like(bests.x), bests, leaders, shifts)

    def populations(self, state: State) -> dict[str, Array]:
        return {"particles": state.x, "leaders": state.leaders.x}

    def _fly(self, state: State, context: Context) -> Batch:
        own, social = (
            context.random.uniform(state.x.shape, jnp.float32).astype(float) * (best - state.x)
            for best in (state.bests.x, self._for_each_particle(state.leaders.x))
        )
        velocity = barrier(self.constriction * (state.velocity + self.acceleration * (own + social)))
        x = clipped(context, state.x + velocity)
        return ask_all(x, memo=jnp.where(x == state.x + velocity, velocity, 0))

    def _land(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        bests = state.bests.improved(Population.answering(batch, evaluation))
        leaders = state.leaders.improved(bests.best_of_each(self.swarm_count))
        return State(batch.x, batch.memo, bests, leaders, state.shifts)

    def _sample(self, state: State, context: Context) -> Batch:
        x, ranges = state.leaders.x, (context.upper - context.lower)[:, None]
        offsets = 2 * context.random.uniform(x.shape, jnp.float32).astype(float) - 1
        return ask_all(clipped(context, x + state.shifts.radius * ranges * offsets))

    def _adopt(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        return state._replace(leaders=state.leaders.improved(Population.answering(batch, evaluation)))

    def _restart(self, state: State, context: Context) -> Batch:
        leaders, slots = state.leaders, state.leaders.slots
        radius = self.exclusion_factor / self.swarm_count ** (1 / context.dimension)
        excluded = _excluded(context, leaders, radius)
        x = barrier(in_shares(context, state.x)).reshape(context.dimension, self.swarm_size, self.swarm_count)
        # A swarm that is excluded will be scattered, and so has not converged.
        converged = (x.max(1) - x.min(1) < radius).all() & ~excluded.any()
        restarted = excluded | (converged & (slots == worst_index(leaders.fitness)))
        return Batch(uniform_points(context, self._particles), self._for_each_particle(barrier(restarted)))

    def _admit(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        """The swarms of the batch begin afresh."""
        new, restarted = batch.mask[None], batch.mask[: self.swarm_count]
        bests = barrier(state.bests.replaced(batch.mask, Population.answering(batch, evaluation)))
        leaders = state.leaders.replaced(restarted, bests.best_of_each(self.swarm_count))
        changes, total = (
            jnp.where(restarted, 0, array) for array in (state.shifts.changes, state.shifts.total)
        )
        shifts = state.shifts._replace(changes=changes, total=total)
        return State(
            jnp.where(new, batch.x, state.x), jnp.where(new, 0, state.velocity), bests, leaders, shifts
        )

    def _reassess(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        old, x = state.shifts, state.leaders.x
        moved = jnp.sqrt(jnp.square(in_shares(context, x) - in_shares(context, old.last)).sum(0))
        total, count = old.total + jnp.where(old.changes > 0, moved, 0), old.changes.sum()
        radius = jnp.where(count > 0, total.sum() / jnp.maximum(count, 1), old.radius)
        bests = Population.answering(batch, evaluation)
        shifts = Shifts(x, old.changes + 1, total, radius)
        return state._replace(bests=bests, leaders=bests.best_of_each(self.swarm_count), shifts=shifts)

    def _for_each_particle(self, array: Array) -> Array:
        return jnp.tile(array, self.swarm_size)

    @property
    def _particles(self) -> int:
        return self.swarm_size * self.swarm_count


def _excluded(context: Context, leaders: Population, radius: float) -> Array:
    """Which leaders are within `radius` of a better one, or of an earlier one that ties."""
    if leaders.size > FEW_POINTS:
        return near_a_better(context, leaders.x, ranks(leaders.fitness), radius)
    slots = leaders.slots
    rival, own = (Fitness(*(jnp.expand_dims(array, axis) for array in leaders.fitness)) for axis in (1, 0))
    beats = jnp.where(slots[:, None] < slots[None], ~better(own, rival), better(rival, own))
    return barrier((beats & (squared_gaps(context, leaders.x) < radius**2)).any(0))
