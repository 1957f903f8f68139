"""An algorithm in the style of Sais, the Simple Artificial Immune System."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.algorithms.population import FEW_POINTS, Population, in_shares, squared_gaps
from jtcell.algorithms.rivals import outline_note
from jtcell.algorithms.rivals.immune.clonal import Selective
from jtcell.core.support.checks import InputError
from jtcell.core.toolkit.algorithm import size_parameter, with_default
from jtcell.core.toolkit.phases import Batch, Context, Evaluation
from jtcell.core.toolkit.ranking import Fitness, better, order, worst_index
from jtcell.core.xla.arrays import loop, pick, stack_rows, sum_rows
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random


class SaisStyle(Selective):
    """Sais-style, reconstructed: clones of the best cells oust poor cells, but not the most isolated ones.

    The DTC paper gives the outline: the best cells are cloned and mutated by M2, and the worst are removed.
    The shield for isolated cells, the tournaments, all sizes and the range are ours.

    >>> SaisStyle(shielded_size=3).title
    'Sais-style'
    """

    _title = "Sais-style"
    note = outline_note("Sais")

    selected_size: int = with_default(Selective, "selected_size", 5)
    newcomer_size: int = with_default(Selective, "newcomer_size", 2)
    shielded_size: int = size_parameter(default=5, least=0, meaning="isolated cells that no clone replaces")
    tournament_size: int = size_parameter(
        default=3, least=1, most=10, meaning="cells drawn for a clone, of which it may replace the worst"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        needed = self.selected_size + self.shielded_size + self.tournament_size
        if needed > self.population_size:
            raise InputError(
                f"population_size ({self.population_size}) cannot be below {needed}, which is "
                "selected_size + shielded_size + tournament_size."
            )

    def _select(
        self, cells: Population, batch: Batch, evaluation: Evaluation, context: Context
    ) -> Population:
        answers = Population.answering(batch, evaluation)
        clones, newcomers = answers.split(self.selected_size * self.clone_count)
        selected, others = cells.split(self.selected_size)
        gaps = _squared_gaps_to_nearest(context, cells.x)[self.selected_size :]
        # Two cells that are each other's nearest tie, and then the better one stays ahead.
        shielded, exposed = others.take(order(Fitness(-gaps, jnp.zeros_like(gaps)))).split(self.shielded_size)
        drawn = distinct_draws(context.random, self.tournament_size, selected.size, exposed.size)
        exposed = _after_tournaments(exposed, clones.best_of_each(selected.size), drawn)
        kept, _worst = selected.joined(shielded).joined(exposed).sorted().split(cells.size - newcomers.size)
        return kept.joined(newcomers).sorted()


def distinct_draws(random: Random, count: int, columns: int, size: int) -> Array:
    """In each column of [count, columns], different numbers below `size`, by Floyd's method of sampling."""
    drawn: list[Array] = []
    for highest in range(size - count, size):
        number = random.below((columns,), highest + 1)
        taken = reduce(jnp.logical_or, (number == each for each in drawn), jnp.zeros(columns, bool))
        drawn.append(jnp.where(taken, highest, number))
    return barrier(stack_rows(drawn))


def _after_tournaments(cells: Population, clones: Population, drawn: Array) -> Population:
    """Each clone in turn replaces the worst of the cells in its column of `drawn`, if it is better."""

    def hold(number: Array, cells: Population) -> Population:
        clone, entrants = clones.take(number[None]), pick(drawn, number)
        worst = pick(entrants, worst_index(cells.take(entrants).fitness)[None])
        return barrier(cells.replaced((worst == cells.slots) & better(clone.fitness, cells.fitness), clone))

    return loop(clones.size, hold, cells)


def _squared_gaps_to_nearest(context: Context, x: Array) -> Array:
    index = np.arange(x.shape[1], dtype=np.int32)
    if len(index) <= FEW_POINTS:
        return barrier(jnp.where(index[:, None] == index[None], jnp.inf, squared_gaps(context, x)).min(0))
    shares = barrier(in_shares(context, x))

    def nearer(number: Array, least: Array) -> Array:
        gaps = sum_rows(pick(shares, number[None]) - shares, jnp.square)
        return jnp.where(number == index, least, jnp.minimum(least, gaps))

    return loop(len(index), nearer, jnp.full(len(index), jnp.inf, x.dtype))
