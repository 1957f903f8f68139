"""An algorithm in the style of C-SOMGA, the self-organising migrating genetic algorithm for constraints."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jtcell.algorithms.population import Population, ask_all, clipped, in_shares, uniform_points
from jtcell.algorithms.rivals import outline_note
from jtcell.algorithms.rivals.genetic import redraw, tournament_pairs
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.toolkit.ranking import holders, ranks
from jtcell.core.xla.arrays import join_columns
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random

_BITS = 20  # of a variable; our choice, which float32 holds exactly
_HIGHEST_CODE = 2**_BITS - 1


class State(NamedTuple):
    population: Population  # best first
    children: Population  # of this generation, with the leader first


class CSOMGAStyle(Algorithm):
    """C-SOMGA-style, reconstructed: a binary genetic algorithm whose children then migrate to the best one.

    It stands for Deep and Dipti's algorithm for constrained problems that do not change. The outline is from
    a summary of their paper: tournaments without a penalty, crossover, mutation, and trials on the way to a
    leader. The coding, the operators and all numbers are ours. So is the answer to a change: the population
    is evaluated again.

    >>> CSOMGAStyle(step_count=5).title
    'C-SOMGA-style'
    """

    _title = "C-SOMGA-style"
    note = outline_note("C-SOMGA")

    population_size: int = size_parameter(default=20, least=2, meaning="members, and children a generation")
    crossover_probability: float = probability_parameter(
        default=0.85, meaning="chance that two parents cross"
    )
    flip_probability: float = probability_parameter(default=0.005, meaning="chance that each bit flips")
    step_count: int = size_parameter(default=9, most=100, meaning="points that a child tries on its path")
    step_length: float = parameter(
        default=0.31,
        accepts=Range(0, 10, above=True),
        meaning="distance between those, as a share of the way to the leader",
    )

    def initial_state(self, context: Context) -> State:
        return State(*[Population.blank(context, self.population_size)] * 2)

    def populations(self, state: State) -> dict[str, Array]:
        return {"population": state.population.x}

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), _admit)]

    def iteration(self) -> Steps:
        return [Phase(self._breed, _find_leader), Phase(self._migrate, self._succeed)]

    def after_change(self) -> Steps:
        return [Phase(lambda state, _: ask_all(state.population.x), _admit)]

    def _breed(self, state: State, context: Context) -> Batch:
        random, lower = context.random, context.lower[:, None]
        shares = in_shares(context, clipped(context, state.population.x) - lower)
        first, second = tournament_pairs(random, jnp.round(shares * _HIGHEST_CODE).astype(jnp.int32))
        codes = _crossed(random, first, second, self.crossover_probability)[:, : self.population_size]
        codes = barrier(_flipped(random, codes, self.flip_probability))
        x = lower + codes.astype(float) / _HIGHEST_CODE * (context.upper[:, None] - lower)
        return ask_all(clipped(context, x))  # only rounding can leave the box

    def _migrate(self, state: State, context: Context) -> Batch:
        """The first step of every child but the leader comes before any second step."""
        leader, active = state.children.split(1)
        x = barrier(jnp.tile(active.x, self.step_count))
        steps = jnp.asarray(np.arange(1, self.step_count + 1).repeat(active.size), float)
        x = barrier(x + self.step_length * steps[None] * (leader.x - x))
        return ask_all(redraw(context, x, x != clipped(context, x)))

    def _succeed(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        leader, active = state.children.split(1)
        moved = active.improved(Population.answering(batch, evaluation).best_of_each(active.size))
        pool = barrier(state.population.joined(leader).joined(moved))
        return state._replace(
            population=pool.take(holders(ranks(pool.fitness), jnp.asarray(state.population.slots)))
        )


def _admit(state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
    return state._replace(population=Population.answering(batch, evaluation).sorted())


def _find_leader(state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
    return state._replace(children=Population.answering(batch, evaluation).sorted())


def _crossed(random: Random, first: Array, second: Array, probability: ArrayLike) -> Array:
    """One-point crossover of the strings that join all variables' codes. It gives [dim, 2 * pairs]."""
    dimension, pairs = first.shape
    length = _BITS * dimension
    cut = 1 + (random.uniform((1, pairs)) * (length - 1)).astype(jnp.int32)  # `below` ends at 65,536
    cut = barrier(jnp.where(random.chance((1, pairs), probability), cut, length))
    ends = _BITS * np.arange(1, dimension + 1, dtype=np.int32)[:, None]
    swapped = (first ^ second) & ((1 << jnp.clip(-cut + ends, 0, _BITS)) - 1)  # the low bits come last
    return join_columns(*barrier((first ^ swapped, second ^ swapped)))


def _flipped(random: Random, codes: Array, probability: ArrayLike) -> Array:
    values = 1 << np.arange(_BITS, dtype=np.int32)[:, None, None]
    return codes ^ jnp.where(random.chance((_BITS, *codes.shape), probability), values, 0).sum(0, jnp.int32)
