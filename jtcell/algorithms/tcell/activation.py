"""Activation: cells proliferate, their clones differentiate, and a better clone replaces its parent."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jtcell.algorithms.tcell.cells import Cells
from jtcell.algorithms.tcell.gray import GrayCode, successes
from jtcell.algorithms.tcell.steps import StepRule
from jtcell.core.toolkit.phases import Batch, Context
from jtcell.core.toolkit.ranking import Fitness, best_index, better
from jtcell.core.xla.arrays import FEW_ROWS, first_true, loop, pick, read_rows, tally_rows
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random


class Stimulus(NamedTuple):
    """What each effector takes from the cell that stimulates it."""

    x: Array  # [dim, cells], of the stimulating cell
    distance: Array  # [cells], as are the rest
    standing: Array  # 1 where the stimulating cell is the better, -1 where the worse, 0 on a tie
    level: Array  # the stimulated cell's new proliferation level


class Clones(Protocol):
    """Places for clones, however they are laid out."""

    @property
    def parents(self) -> Cells: ...

    @property
    def born(self) -> Array: ...

    def inherited(self, array: Array) -> Array: ...

    def batch(self, x: Array, strings: Array | None = None) -> Batch: ...


class Brood(NamedTuple):
    """Parents and the slots for their clones. Each parent has equally many, which lie in a row."""

    parents: Cells
    level: Array  # [cells]
    born: Array  # [cells * slots]; which slots hold a clone

    @classmethod
    def of(cls, parents: Cells, level: Array, slots: int) -> "Brood":
        """Each live parent has `level` clones, rounded up."""
        born = parents.alive[:, None] & (level[:, None] > np.arange(slots)[None])
        return cls(parents, level, barrier(born.ravel()))

    @property
    def slots(self) -> int:
        return len(self.born) // self.parents.capacity

    def inherited(self, array: Array) -> Array:
        """For each clone, its parent's entry of `array` [..., cells]."""
        return jnp.repeat(array, self.slots, axis=-1)

    def by_slot(self, array: Array) -> Array:
        """The clones' `array` [..., cells * slots] as [slots, ..., cells]."""
        return jnp.moveaxis(array.reshape(*array.shape[:-1], -1, self.slots), -1, 0)

    def batch(self, x: Array, strings: Array | None = None) -> Batch:
        """Ask for clones with these receptors."""
        return Batch(x, self.born, memo=(self, strings))


def stimulate(random: Random, cells: Cells, draws: int, level_decay: ArrayLike) -> Stimulus:
    """Pair each effector with the nearest of `draws` other live cells. A lone cell gets itself."""
    drawn = random.below((draws, cells.capacity), cells.size - 1) + 1 + cells.slots[None]
    drawn = barrier(jnp.where(drawn >= cells.size, drawn - cells.size, drawn) * cells.alive[None])
    distances = cells.distances(drawn)
    distance = distances.min(0)
    other = Cells(
        barrier(pick(cells.table, read_rows(drawn, first_true(distances == distance[None])))), cells.size
    )
    leads, follows = better(cells.fitness, other.fitness), better(other.fitness, cells.fitness)
    level = barrier(jnp.where(leads, cells.level, jnp.maximum(1, level_decay * other.level)))
    return Stimulus(other.x, distance, follows.astype(jnp.int32) - leads.astype(jnp.int32), level)


def proliferate_memory(random: Random, memory: Cells) -> Brood:
    """Clone each memory cell from once to as many times as there are memory cells."""
    level = 1 + random.below((memory.capacity,), memory.capacity)
    return Brood.of(memory, level.astype(float), memory.capacity)


def differentiate_cd4(
    context: Context,
    brood: Clones,
    stimulus: Stimulus,
    code: GrayCode,
    probability: ArrayLike,
    rare: bool = False,
) -> Batch:
    """Attempt as many bit flips as the parent's Hamming distance from its stimulating cell.

    `rare` does the same in a way that is faster if most attempts fail.
    """
    assert brood.parents.strings is not None
    attempts = barrier(jnp.where(brood.born, brood.inherited(stimulus.distance), 0))
    if rare:
        length = code.bits * context.dimension
        attempts, probability = barrier(successes(context.random, attempts, probability, length)), 1.0
    strings = barrier(
        code.flip(context.random, brood.inherited(brood.parents.strings), attempts, probability)
    )
    return brood.batch(code.decode(strings, context.lower, context.upper), strings)


def differentiate_cd8(context: Context, brood: Clones, stimulus: Stimulus, rule: StepRule) -> Batch:
    """Move random variables towards a better stimulating cell, or away from a worse one."""
    random, dimension, parents = context.random, context.dimension, brood.parents
    x = barrier(brood.inherited(parents.x))
    most = jnp.where(stimulus.standing > 0, dimension, dimension // 2)
    changes = brood.inherited(barrier(1 + random.below((parents.capacity,), most)))
    moves = _draw_variables(random, x.shape, changes)
    towards = jnp.sign(stimulus.x - parents.x).astype(jnp.int32)
    direction = barrier(brood.inherited(barrier(towards * stimulus.standing[None])))
    # Every move starts from the parent's value, so a variable drawn twice has moved once.
    moved = rule.move(random, x, context.lower[:, None], context.upper[:, None], direction)
    return brood.batch(jnp.where(moves > 0, moved, x))


def differentiate_memory(
    context: Context, brood: Brood, changes: ArrayLike, rule: StepRule, most: int | None = None
) -> Batch:
    """Move a random variable `changes` times, for all clones or for each. Moves add up.

    That is at `most` so many times, and by default at most dim.
    """
    x = brood.inherited(brood.parents.x)

    def box() -> list[Array]:
        return [jnp.broadcast_to(bound[:, None], x.shape) for bound in (context.lower, context.upper)]

    def move_one(number: Array, x: Array) -> Array:
        random = context.random.fork(number)
        variable = barrier(random.below(x.shape[1:], context.dimension))
        value = barrier(read_rows(x, variable))
        moved = rule.move(random, value, *(read_rows(bound, variable) for bound in box()))
        chosen = variable[None] == np.arange(context.dimension, dtype=np.int32)[:, None]
        x = jnp.where(chosen, barrier(jnp.where(number < changes, moved, value))[None], x)
        # This changes nothing, but spares a masked store, which is slow on AMD's processors.
        return jnp.where(x < -jnp.finfo(x.dtype).max, -jnp.finfo(x.dtype).max, x)

    if context.dimension <= FEW_ROWS:
        return brood.batch(loop(most or context.dimension, move_one, x))

    # Each of those passes rewrites every variable. With many, take a round for each variable's n-th move.
    moves = _draw_variables(context.random, x.shape, jnp.broadcast_to(changes, x.shape[1:]))

    def move_all(number: Array, x: Array) -> Array:
        return jnp.where(number < moves, rule.move(context.random.fork(number), x, *box()), x)

    return brood.batch(loop(moves.max(), move_all, x))


def _draw_variables(random: Random, shape: tuple[int, ...], changes: Array) -> Array:
    """How often each variable comes up, as [dim, clones], in `changes` [clones] draws with replacement."""
    dimension = shape[0]
    made = changes[None] > np.arange(dimension, dtype=np.int32)[:, None]
    return barrier(tally_rows(jnp.where(made, random.below(shape, dimension), dimension), dimension))


def survivors(batch: Batch, fitness: Fitness) -> Cells:
    """Each parent of a brood's batch at its new level, or its best clone where that is strictly better."""
    brood, strings = batch.memo
    parents = brood.parents
    rivals = Fitness(*map(brood.by_slot, fitness))
    index = best_index(rivals)

    def best(array: Array) -> Array:
        return read_rows(brood.by_slot(array), index)

    champion = Fitness(*map(best, fitness))
    wins = barrier(better(champion, parents.fitness))

    def winning(new: Array, old: Array) -> Array:
        return jnp.where(jnp.broadcast_to(wins, old.shape), new, old)

    return Cells.of(
        winning(best(batch.x), parents.x),
        Fitness(*map(winning, champion, parents.fitness)),
        brood.level,
        parents.size,
        None if strings is None else barrier(winning(best(strings), parents.strings)),
    )
