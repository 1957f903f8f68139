"""What the immune rivals of DTC share: a population of cells whose clones mutate."""

from abc import abstractmethod
from typing import Any

import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.population import Population, ask_all, uniform_points
from jtcell.algorithms.rivals.immune.mutations import NAMES, Mutation, affinities
from jtcell.core.support.checks import InputError, OneOf, Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.xla.arrays import join_columns
from jtcell.core.xla.compilation import barrier


class Clonal(Algorithm):
    """Its state is a `Population`, all of which is evaluated again after a change."""

    population_size: int = size_parameter(default=20, least=1, meaning="cells")
    clone_count: int = size_parameter(default=5, least=1, most=100, meaning="clones that a cell makes")
    mutation: str = parameter(
        default="M2", accepts=OneOf(NAMES), meaning="the operator: M1 to M7", static=True
    )
    mutation_range: float = parameter(
        default=0.01,
        accepts=Range(0, 1, above=True),
        meaning="its scale, as a share of a variable's range (r)",
    )
    stability: float = parameter(
        default=2.0,
        accepts=Range(0.1, 2),
        meaning="of the steps of M4 to M7 (alpha): 2 is normal, 1 is Cauchy",
    )

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), _admit)]

    def after_change(self) -> Steps:
        return [Phase(lambda cells, _: ask_all(cells.x), _admit)]

    def initial_state(self, context: Context) -> Any:
        return Population.blank(context, self.population_size)

    def populations(self, state: Any) -> dict[str, Array]:
        return {"cells": state.x}

    def _clones(self, context: Context, cells: Population, parents: int) -> Array:
        """Those [dim, clones] of the first so many cells. The first clone of each comes before any second."""
        x, affinity = (
            barrier(jnp.tile(array[..., :parents], self.clone_count))
            for array in (cells.x, affinities(cells.fitness))
        )
        return barrier(
            Mutation(self.mutation, self.mutation_range, self.stability).apply(context, x, affinity)
        )

    def _check_at_most(self, name: str, most: int, reason: str) -> None:
        if getattr(self, name) > most:
            raise InputError(f"{name} ({getattr(self, name)}) cannot be above {most}, {reason}.")


class Selective(Clonal):
    """Only the best cells are cloned, and random cells replace the worst."""

    selected_size: int = size_parameter(default=15, least=1, meaning="best cells, which are cloned")
    newcomer_size: int = size_parameter(default=5, least=0, meaning="worst cells that random ones replace")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_at_most("selected_size", self.population_size, "which is population_size")
        self._check_at_most("newcomer_size", self.population_size - 1, "or the best cell would be replaced")

    def iteration(self) -> Steps:
        return [Phase(self._clone, self._select)]

    def _clone(self, cells: Population, context: Context) -> Batch:
        clones = self._clones(context, cells, self.selected_size)
        return ask_all(join_columns(clones, uniform_points(context, self.newcomer_size)))

    @abstractmethod
    def _select(
        self, cells: Population, batch: Batch, evaluation: Evaluation, context: Context
    ) -> Population:
        """The next cells, best first. `batch` holds the clones and then the newcomers."""


def matured(parents: Population, clones: Population) -> Population:
    """Each parent, or its best clone where that is better. `clones` are laid out as `_clones` makes them."""
    return parents.improved(clones.best_of_each(parents.size))


def _admit(_: Population, batch: Batch, evaluation: Evaluation, __: Context) -> Population:
    return Population.answering(batch, evaluation).sorted()
