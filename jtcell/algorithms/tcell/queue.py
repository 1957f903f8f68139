"""Activate a large population in batches, so that no dead cell or unused clone is evaluated in bulk.

Each live cell has from one to several clones. A batch holds those of the next few cells.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtcell.algorithms.tcell.activation import Stimulus
from jtcell.algorithms.tcell.cells import Cells
from jtcell.core.toolkit.phases import Batch
from jtcell.core.toolkit.ranking import Fitness, better
from jtcell.core.xla.arrays import choose, count_up_to, pick, running
from jtcell.core.xla.compilation import barrier


class Queue(NamedTuple):
    """The clones of one activation, numbered cell by cell."""

    stimulus: Stimulus
    starts: Array  # [cells]: the number of each one's first clone
    ends: Array  # [cells]: and of the one after its last
    served: Array  # clones so far

    @classmethod
    def of(cls, cells: Cells, stimulus: Stimulus) -> "Queue":
        """Each live cell has as many clones as its new level, rounded up."""
        counts = barrier(jnp.where(cells.alive, jnp.ceil(stimulus.level), 0).astype(jnp.int32))
        ends = running(jnp.add, counts, 0)
        # One queue serves CD4 and then CD8, whose clones do not depend on the distance.
        distance = jnp.zeros_like(ends) if cells.strings is None else stimulus.distance
        return cls(stimulus._replace(distance=distance), ends - counts, ends, jnp.int32(0))

    @classmethod
    def blank(cls, cells: Cells) -> "Queue":
        zeros = jnp.zeros(cells.capacity, jnp.int32)
        return cls(Stimulus(cells.x, zeros, zeros, cells.level), zeros, zeros, jnp.int32(0))

    @property
    def waiting(self) -> Array:
        return self.served < self.ends[len(self.ends) - 1]

    def next_clones(self, parents: Cells, slots: int) -> "CloneBatch":
        """The next cells whose clones all fit. One split over two batches could be replaced in between."""
        reached = barrier(jnp.where(self.ends <= self.served + slots, self.ends, 0).max())
        numbers = barrier(self.served + np.arange(slots, dtype=np.int32))
        owners = count_up_to(self.ends[:-1], numbers)
        return CloneBatch(parents, owners, barrier(numbers < reached), reached)


class CloneBatch(NamedTuple):
    parents: Cells  # all of them
    owners: Array  # [slots]: the parent of each clone
    born: Array  # [slots]; which hold a clone
    reached: Array  # clones that are served once this batch is over

    def inherited(self, array: Array) -> Array:
        """For each clone, its parent's entry of `array` [..., cells]."""
        return barrier(pick(array, self.owners))

    def batch(self, x: Array, strings: Array | None = None) -> Batch:
        """Ask for clones with these receptors."""
        return Batch(x, self.born, memo=(self, strings))


def serve(queue: Queue, batch: Batch, fitness: Fitness, max_level: int) -> tuple[Cells, Queue]:
    """After a batch, each of its cells is at its new level, or is its best clone if that is better."""
    offspring, strings = batch.memo
    parents, slots = offspring.parents, np.arange(len(offspring.born), dtype=np.int32)

    def later(array: Array, by: int) -> Array:
        """Fused into the comparisons, these shifts would keep them from being vectorised."""
        return barrier(lax.pad(array, np.array(-1, array.dtype), [(-by, by, 0)]))

    # Siblings are neighbours, so the first of them finds the best by looking ahead.
    best, champion = jnp.asarray(slots), fitness
    for ahead in range(1, max_level):
        rival = Fitness(*(later(array, ahead) for array in fitness))
        wins = (later(offspring.owners, ahead) == offspring.owners) & better(rival, champion)
        best, champion = jnp.where(wins, slots + ahead, best), choose(wins, rival, champion)

    taken = barrier((queue.starts >= queue.served) & (queue.ends <= offspring.reached) & parents.alive)
    chosen = barrier(pick(barrier(best), barrier(jnp.where(taken, queue.starts - queue.served, 0))))
    clones = barrier(Cells.of(batch.x, fitness, jnp.zeros(len(slots)), parents.size, strings).take(chosen))
    cells = parents.replaced(barrier(taken & better(clones.fitness, parents.fitness)), clones)
    level = jnp.where(taken, queue.stimulus.level, parents.level)
    return cells.at_level(level), queue._replace(served=offspring.reached)
