"""Which cells enter each population: virgins, effectors, memory, and all of them after a change."""

from collections.abc import Sequence
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jtcell.algorithms.tcell.cells import Cells
from jtcell.algorithms.tcell.gray import GrayCode
from jtcell.core.toolkit.phases import Batch, Context
from jtcell.core.toolkit.ranking import Fitness, order
from jtcell.core.xla.arrays import choose, count_up_to, first_true, loop, pick, running
from jtcell.core.xla.compilation import barrier

# Up to here a table of all pairs is no larger than the cells, and compiles sooner than a loop.
_FEW_CELLS = 32


def draw_virgins(context: Context, size: int, code: GrayCode, max_level: int) -> Batch:
    """Ask for both receptors of each virgin cell in turn: a Gray string and, drawn apart, a vector."""
    random, shape = context.random, (context.dimension, size)
    level = (1 + random.below((size,), max_level)).astype(float)
    strings = barrier(code.draw(random, *shape))
    decoded = code.decode(strings, context.lower, context.upper)
    vectors = random.between(shape, context.lower[:, None], context.upper[:, None])
    x = jnp.stack([decoded, vectors], -1).reshape(context.dimension, 2 * size)
    return Batch(x, jnp.ones(2 * size, bool), memo=(level, strings))


def divide_virgins(context: Context, batch: Batch, fitness: Fitness, code: GrayCode) -> list[Cells]:
    """The evaluated strings and vectors of `draw_virgins`, from which CD4 and CD8 are chosen."""
    level, strings = batch.memo
    both = Cells.of(batch.x, fitness, jnp.repeat(level, 2), jnp.int32(len(level)))
    first, second = (jax.lax.slice_in_dim(both.table, offset, None, 2, axis=1) for offset in (0, 1))
    if given := (context.start_count + 1) // 2:  # starting points have replaced what these strings stood for
        encoded = code.encode(Cells(first, both.size).x[:, :given], context.lower, context.upper)
        strings = jnp.concatenate([encoded, strings[..., given:]], axis=-1)
    return [Cells(first, both.size, strings), Cells(second, both.size)]


def positive_selection(virgins: Cells, size: int) -> Cells:
    """The best `size` cells, best first."""
    return barrier(virgins.take(order(virgins.fitness)[:size]))._replace(size=jnp.int32(size))


def negative_selection(cells: Cells, capacity: int | None = None) -> Cells:
    """Pair each of the sorted `cells` with its nearest neighbour. The worse of every pair dies.

    So do the worst survivors, if there are more than `capacity`.
    """
    if cells.capacity == 1:
        return cells
    slots, kept = cells.slots, cells.slots[:capacity]

    def compare_with(number: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        """One cell at a time, since the distances of all pairs would take more memory than all else."""
        (distance,) = cells.distances(number[None, None]).astype(float)
        return choose((distance < found[1]) & (slots != number), (number, distance), found)

    unmatched = jnp.zeros(cells.capacity, jnp.int32), jnp.full(cells.capacity, jnp.inf, float)
    nearest, _ = loop(cells.capacity, compare_with, unmatched)
    loser = barrier(jnp.maximum(slots, nearest))
    few = cells.capacity <= _FEW_CELLS
    spared = (loser[:, None] != slots[None]).all(0) if few else _never_named(loser)
    survived = running(jnp.add, spared.astype(jnp.int32), 0)
    # The n-th survivor is the first cell by which n have survived.
    index = first_true(survived[:, None] > kept[None]) if few else count_up_to(survived, jnp.asarray(kept))
    survivors = cells.take(barrier(index % cells.capacity))
    survivors = survivors._replace(size=jnp.minimum(survived[cells.capacity - 1], len(kept)))
    return survivors.rated(survivors.fitness.only(survivors.alive))


def _never_named(named: Array) -> Array:
    """For each index of the vector `named`, whether no entry holds it."""
    index, at_first = np.arange(len(named), dtype=np.int32), jnp.ones(len(named), bool)
    return loop(len(named), lambda number, so_far: so_far & (pick(named, number) != index), at_first)


def whole_share(share: ArrayLike, size: int) -> Array:
    """So much of `size` cells, rounded down."""
    return jnp.floor(share * size + 1e-4).astype(jnp.int32)  # 0.29 * 100 is below 29


def remember(memory: Cells, cd4: Cells, cd8: Cells, replaced_share: ArrayLike) -> Cells:
    """Overwrite a share of the memory (at least two cells), or fill an empty one, from CD4 and CD8 in turn.

    All three are sorted, so the best effectors replace the worst memory cells.
    """
    replaced = whole_share(replaced_share, memory.capacity)
    kept = jnp.where(memory.size > 0, jnp.maximum(memory.capacity - jnp.maximum(replaced, 2), 0), 0)
    offset = memory.slots - kept
    odd = offset & 1 == 1
    rank = jax.lax.rem(jnp.maximum(offset, 0) >> 1, jnp.where(odd, cd8.size, cd4.size))
    bests = [cells.table[:, : (memory.capacity + 1) // 2] for cells in (cd4, cd8)]  # no others can give
    donors = Cells(barrier(jnp.concatenate(bests, axis=1)), jnp.int32(memory.capacity))
    donors = donors.take(barrier(rank + jnp.where(odd, np.int32(bests[0].shape[1]), 0)))
    return donors.replaced(offset < 0, memory)


def recall(populations: Sequence[Cells]) -> Batch:
    """Ask for every live cell again, one population after another."""
    x = jnp.concatenate([cells.x for cells in populations], axis=1)
    return Batch(x, jnp.concatenate([cells.alive for cells in populations]), memo=populations)


def reassess(batch: Batch, fitness: Fitness) -> list[Cells]:
    """The populations of `recall`, sorted by their new fitness."""
    ends = accumulate(cells.capacity for cells in batch.memo)
    return [
        cells.rated(Fitness(*(array[end - cells.capacity : end] for array in fitness))).sorted()
        for cells, end in zip(batch.memo, ends, strict=True)
    ]
