"""MemeticTCell: virgin cells find niches, effectors track them, and local search finishes the job."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.algorithms.memetic import maturation
from jtcell.algorithms.memetic.algebra import length, where_least
from jtcell.algorithms.memetic.effectors import Effector, clone_count, clones, finest_step, selected
from jtcell.algorithms.memetic.history import predicted
from jtcell.algorithms.memetic.maturation import CONVERGED, PROBING, TRYING, Search
from jtcell.algorithms.memetic.state import Layout, Packed, State
from jtcell.algorithms.memetic.turns import next_turn, virgins
from jtcell.algorithms.population import ask_all, clipped, in_shares, uniform_points
from jtcell.core.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.arrays import choose, pick
from jtcell.core.checks import Flag, Range
from jtcell.core.phases import Batch, Context, Evaluation, Phase, Step, Steps, Update, When, While
from jtcell.core.ranking import Fitness, better, holders, ranks

_TURNS = 8  # in an iteration, between which a detector looks
_RECALLED = 4  # effectors at a time, so that local search need not wait for them all


class MemeticTCell(Algorithm):
    """Our own solver: an evolution strategy in each niche, a memory, and local search with derivatives.

    Choose it to get the best answer to a problem with one objective, changing or not. Derivatives are JAX's,
    or else finite differences, and either way cost 1 + dim evaluations. Where they mislead it uses few.

    >>> MemeticTCell(derivatives=False).niche_count
    32
    """

    widest_chunk = 32

    derivatives: bool = parameter(
        default=True, accepts=Flag(), meaning="whether local search is used", static=True
    )
    niche_count: int = size_parameter(default=32, least=2, meaning="the most peaks or regions that it holds")
    memory_size: int = size_parameter(
        default=4, most=100, meaning="past optima that are tried after a change"
    )
    initial_step: float = parameter(
        default=0.1, accepts=Range(1e-6, 0.3), meaning="of a new effector, as a share of each range"
    )
    polish_share: float = probability_parameter(
        default=0.15, meaning="spare turns that refine the best niche"
    )
    hop_probability: float = probability_parameter(
        default=0.5,
        meaning="chance that virgins are variants of the best point; a fifth of it after a change",
    )

    @property
    def uses_derivatives(self) -> bool:  # type: ignore[override]
        return self.derivatives

    def start(self) -> Steps:
        return self._layout.lifted([Phase(self._scatter, self._found)])

    def iteration(self) -> Steps:
        def may_breed(state: State, context: Context) -> Array:
            return ~_any_stale(state, context) & ~(_wants_search(state, context) & self.derivatives)

        recall = When(_any_stale, [Phase(self._recall, self._recognise)])
        breed = While(may_breed, [Phase(self._proliferate, self._select)], _TURNS)
        return self._layout.lifted([recall, *[_local_search()] * self.derivatives, breed])

    def after_change(self) -> Steps:
        return self._layout.lifted([Update(self._anticipate)])

    def initial_state(self, context: Context) -> Packed:
        return self._layout.blank(context)

    @property
    def _layout(self) -> Layout:
        return Layout(self.niche_count, self.memory_size)

    def _scatter(self, _: State, context: Context) -> Batch:
        return ask_all(uniform_points(context, max(context.start_count, clone_count(context.dimension))))

    def _found(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        first = Effector.at_best(batch.x, evaluation.fitness, self.initial_step)
        return state._replace(niches=state.niches.put(0, first))

    def _anticipate(self, state: State, context: Context) -> State:
        niches, motion = state.niches, state.motion.seeing(state.niches, context)
        return state._replace(
            niches=niches.replaced(predicted(niches.all, state.motion, motion, context)),
            motion=motion,
            memory=state.memory.adding(pick(niches.all.x, niches.lead), context),
            turn=ranks(niches.all.fitness.only(niches.all.alive)),
            recalling=jnp.bool_(True),
            changed=jnp.bool_(True),
        )

    def _recall(self, state: State, context: Context) -> Batch:
        """The best stale effector, the older memory cells that add anything, and the next few effectors."""
        cells, memory = state.niches.all, state.memory
        turns = jnp.arange(min(_RECALLED, len(state.turn)), dtype=jnp.int32)
        places = holders(state.turn, turns)
        x, stale = pick(cells.x, places), pick(cells.stale, places) & (pick(state.turn, places) == turns)
        gaps = length(in_shares(context, (memory.x[:, :, None] - x[:, None]).reshape(len(x), -1)))
        novel = jnp.where(stale[None], gaps.reshape(self.memory_size, -1), 1).min(1) > 1e-4
        tried = state.recalling & memory.held & novel & (np.arange(self.memory_size) > 0)
        points = jnp.concatenate([x[:, :1], memory.x, x[:, 1:]], axis=1)
        return Batch(clipped(context, points), jnp.concatenate([stale[:1], tried, stale[1:]]))

    def _recognise(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        """A memory cell that beats every effector so far becomes one."""
        cells, count = state.niches.all, len(batch.mask) - self.memory_size
        own = cells.stale & (state.turn < count)
        column = jnp.where(state.turn <= 0, 0, jnp.minimum(state.turn, count - 1) + self.memory_size)
        fitness = choose(own, Fitness(*(pick(each, column) for each in evaluation.fitness)), cells.fitness)
        niches = state.niches.changed(**fitness._asdict(), stale=cells.stale & ~own)

        past = slice(1, 1 + self.memory_size)
        remembered = Fitness(*(each[past] for each in evaluation.fitness))
        one = Effector.at_best(batch.x[:, past], remembered, state.motion.restart(context.dimension))
        one = one._replace(settled=jnp.bool_(True), slope=pick(cells.slope, niches.lead))
        granted = jnp.where(state.trust > 0.3, 10.0 * (context.dimension + 2), -jnp.inf)
        return state._replace(
            niches=niches.put(jnp.where(better(one.fitness, niches.best), niches.vacancy(), -1), one),
            turn=state.turn - count,
            recalling=jnp.bool_(False),
            allowance=jnp.maximum(state.allowance, granted),
        )

    def _proliferate(self, state: State, context: Context) -> Batch:
        niches, dimension = state.niches, context.dimension
        unit, owed = state.motion.unit(dimension), state.credit >= 1
        place, urgent = next_turn(niches, unit, owed, self.initial_step / 3, math.sqrt(dimension))
        one = niches.one(jnp.maximum(place, 0))
        x, normal = clones(one, context)
        hops = context.random.chance((), jnp.where(state.changed, 0.2, 1) * self.hop_probability)
        hops &= niches.best.violation < jnp.inf
        x = jnp.where(place < 0, virgins(niches, hops, x.shape[1], context), x)
        return ask_all(clipped(context, x), memo=(place, urgent, hops, one, normal))

    def _select(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        (place, urgent, hops, one, normal), dimension = batch.memo, context.dimension
        one = selected(one, batch.x, normal, evaluation.fitness, context)
        arrived = (one.step < jnp.minimum(state.motion.unit(dimension), 0.01)) | (
            one.age > 20 + 10 * dimension
        )
        newborn = Effector.at_best(batch.x, evaluation.fitness, jnp.where(hops, 0.1, 1) * self.initial_step)
        one = choose(place < 0, newborn, one._replace(settled=one.settled | arrived))
        place = jnp.where(evaluation.evaluated.all(), jnp.where(place < 0, state.niches.vacancy(), place), -1)

        # Clones all but never meet an equality, so there local search is the only hope.
        share = 0.9 if context.equality_count else 0.05 + 0.85 * jnp.square(state.trust)
        return state._replace(
            niches=state.niches.housing(place, one, state.motion.shift, context),
            credit=jnp.where(urgent, state.credit, state.credit % 1 + self.polish_share),
            allowance=jnp.minimum(state.allowance + len(batch.mask) * share / (1 - share), 100.0 * dimension),
        )


def _any_stale(state: State, _: Context) -> Array:
    return state.niches.all.stale.any()


def _immature(cells: Effector) -> Array:
    return cells.alive & ~cells.matured & (cells.violation < jnp.inf)


def _wants_search(state: State, _: Context) -> Array:
    return _immature(state.niches.all).any() & (state.allowance >= 0)


def _local_search() -> Step:
    def phase(ask: Callable[..., Batch], tell: Callable[..., Search]) -> Phase:
        def told(state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
            allowance = state.allowance - evaluation.evaluated.sum(dtype=float)
            return state._replace(search=tell(state.search, batch, evaluation, context), allowance=allowance)

        return Phase(lambda state, context: ask(state.search, context), told)

    probe = When(
        lambda state, _: state.search.status == PROBING,
        [phase(maturation.ask_slopes, maturation.take_slopes)],
    )
    steps: Any = [probe, phase(maturation.ask_trial, maturation.take_trial)]
    searching = While(lambda state, _: state.search.status <= TRYING, steps, 1_000_000)
    return When(_wants_search, [Update(_begin_search), searching, Update(_end_search)])


def _begin_search(state: State, _: Context) -> State:
    cells = state.niches.all
    patient = where_least(jnp.where(_immature(cells), cells.objective, jnp.inf))
    one = state.niches.one(patient)
    return state._replace(
        patient=patient, search=Search.starting(one.x, one.fitness, len(state.search.weights))
    )


def _end_search(state: State, context: Context) -> State:
    """An effector sleeps if the search has converged, and otherwise goes on from where that stopped."""
    search, one = state.search, state.niches.one(state.patient)
    converged = search.status == CONVERGED
    worked = converged | ((search.steps > 3) & (search.blind == 0))
    moved = length(in_shares(context, (search.best - one.x)[:, None]))[0]
    step = jnp.where(worked, jnp.minimum(one.step, state.motion.unit(context.dimension) / 2), one.step)
    # A search that stopped short of a smooth optimum, but reached a new best, is worth another.
    objective, violation = search.fitness
    gained = better(Fitness(objective + 1e-9 * jnp.abs(objective), violation), state.niches.best)
    one = one._replace(
        x=search.best,
        mean=jnp.where(moved > 0, search.best, one.mean),
        objective=objective,
        violation=violation,
        step=jnp.where(converged, finest_step(), step),
        settled=one.settled | worked,
        anchored=one.anchored & (moved < 0.25),
        matured=~(worked & gained & (~converged | search.pinned.any())),
    )
    return state._replace(
        niches=state.niches.housing(state.patient, one, state.motion.shift, context),
        trust=state.trust + 0.2 * (jnp.where(converged, 1, jnp.where(worked, 0.5, 0)) - state.trust),
    )
