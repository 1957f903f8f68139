"""dRepairRIGA: a genetic algorithm with random immigrants that repairs infeasible points."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.population import Population, ask_all, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.genetic import ImmigrantGA
from jtcell.algorithms.rivals.repair import Repair
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps, Update, While
from jtcell.core.toolkit.ranking import better
from jtcell.core.xla.arrays import join_columns
from jtcell.core.xla.compilation import barrier


class State(NamedTuple):
    members: Population  # the references, then the search points
    repair: Repair
    intervals: Array  # how many of `reference_interval` had passed in this period at the last generation


class DRepairRIGA(ImmigrantGA):
    """dRepairRIGA-style genetic algorithm: infeasible points are scored by repair towards feasible ones.

    Choose it when optima lie on moving constraints and checking feasibility is cheap, as the `paper`
    protocol assumes. Under `exact` every failed trial is charged, so consider fewer `repair_trials`.
    Until a feasible point is known, nothing is repaired and points are ranked by their summed violation.

    From the DCTC paper (Table 3): 20 search points, 5 references, no replacement by repaired points, and
    the operators and rates of `RIGAElit`. Reconstructed: the repair (Genocop III's) and its limit, how
    references are found and evolved, and the ranking's formula and pressure. It has no detectors of
    its own, and answers a change by evaluating all points again and repairing the infeasible.

    >>> DRepairRIGA(repair_trials=10).reference_size
    5
    """

    _title = "dRepairRIGA"
    note = RECONSTRUCTED.format(_title)

    # The most that one feasible evaluation takes by default: a child, 100 failed trials, and the reference.
    candidate_cap: ClassVar[int] = 102

    population_size: int = size_parameter(
        default=20, least=2, meaning="search points, the best of which survives"
    )
    reference_size: int = size_parameter(
        default=5, least=1, most=100, meaning="feasible points that others are repaired towards"
    )
    repair_trials: int = parameter(
        default=100,
        accepts=Range(0, 10_000, whole=True),
        meaning="tries before the reference itself is taken",
    )
    replacement_probability: float = probability_parameter(
        default=0.0, meaning="chance that a search point moves to its repair"
    )
    reference_interval: int = parameter(
        default=100,
        accepts=Range(1, 10**9, whole=True),
        meaning="charged evaluations between generations of the references",
    )

    def start(self) -> Steps:
        return [
            Phase(lambda state, context: ask_all(uniform_points(context, state.members.size)), self._admit)
        ]

    def iteration(self) -> Steps:
        # Repair comes first, so that one compiled loop also serves the start and each change.
        return [
            Update(self._plan_repair),
            While(self._repairing, [Phase(self._try_repair, self._note_trials)], self.repair_trials + 1),
            Update(self._end_repair),
            Phase(self._breed, self._succeed),
        ]

    def after_change(self) -> Steps:
        return [Phase(lambda state, _: ask_all(state.members.x), self._admit)]

    def initial_state(self, context: Context) -> State:
        members = Population.blank(context, self.reference_size + self.population_size)
        return State(members, Repair.idle(members), jnp.int32(0))

    def populations(self, state: State) -> dict[str, Array]:
        references, search = state.members.split(self.reference_size)
        return {"population": search.x, "references": references.x}

    def _admit(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        return State(Population.answering(batch, evaluation), state.repair, jnp.int32(0))

    def _plan_repair(self, state: State, context: Context) -> State:
        # While no reference is feasible nothing has been repaired, so every fitness is the point's own.
        members, best = state.members, state.members.best()
        adopts = best.fitness.feasible & ~members.fitness.feasible[: self.reference_size].any()
        members = barrier(members.replaced(adopts & (members.slots == 0), best))
        return State(members, Repair.plan(context.random, members, self.reference_size), state.intervals)

    def _repairing(self, state: State, _: Context) -> Array:
        return state.repair.pending.any()

    def _try_repair(self, state: State, context: Context) -> Batch:
        return state.repair.ask(context, state.members, self.repair_trials)

    def _note_trials(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        return state._replace(repair=state.repair.tell(batch, evaluation))

    def _end_repair(self, state: State, context: Context) -> State:
        references, _ = state.members.split(self.reference_size)
        scored = state.repair.scored(context.random, state.members, self.replacement_probability)
        _, search = scored.split(self.reference_size)
        return state._replace(members=state.repair.improved(references).joined(barrier(search).sorted()))

    def _breed(self, state: State, context: Context) -> Batch:
        references, ranked = state.members.split(self.reference_size)
        mates = references.take(context.random.below((references.size,), references.size))
        x = join_columns(self._varied(context, references.x, mates.x), self._children(context, ranked))
        slots, intervals = state.members.slots, context.spent // jnp.int32(self.reference_interval)
        mask = jnp.where(slots < references.size, intervals > state.intervals, slots > references.size)
        return Batch(x, mask, memo=intervals)

    def _succeed(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        members, fitness = state.members, evaluation.fitness
        enters = (members.slots > self.reference_size) | (fitness.feasible & better(fitness, members.fitness))
        return State(
            members.replaced(enters, Population.answering(batch, evaluation)), state.repair, batch.memo
        )
