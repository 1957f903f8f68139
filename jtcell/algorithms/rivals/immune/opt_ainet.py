"""opt-aiNet: the artificial immune network for optimisation."""

import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.population import (
    FEW_POINTS,
    Population,
    ask_all,
    near_a_better,
    squared_gaps,
    uniform_points,
)
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.immune.clonal import Clonal, matured
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import parameter, size_parameter, with_default
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.xla.arrays import running
from jtcell.core.xla.compilation import barrier


class OptAINet(Clonal):
    """opt-aiNet-style, reconstructed: every cell climbs, and one that nears a better cell is suppressed.

    Random cells take the places of the suppressed, and of enough of the worst to make newcomer_size. So the
    network keeps its size, where the original's grows. The default mutation is that which the DTC paper
    quotes most often. All sizes and the range are ours.

    >>> OptAINet(suppression_radius=0.1).mutation
    'M1'
    """

    _title = "opt-aiNet"
    note = RECONSTRUCTED.format(_title)

    mutation: str = with_default(Clonal, "mutation", "M1")
    newcomer_size: int = size_parameter(default=2, least=0, meaning="fewest random cells in an iteration")
    suppression_radius: float = parameter(
        default=0.05, accepts=Range(0), meaning="how near a better cell suppresses, as a share of the ranges"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_at_most("newcomer_size", self.population_size - 1, "or the best cell would be replaced")

    def iteration(self) -> Steps:
        return [Phase(self._clone, self._select), Phase(self._recruit, self._admit)]

    def _clone(self, cells: Population, context: Context) -> Batch:
        return ask_all(self._clones(context, cells, cells.size))

    def _select(self, cells: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return matured(cells, Population.answering(batch, evaluation)).sorted()

    def _recruit(self, cells: Population, context: Context) -> Batch:
        if cells.size <= FEW_POINTS:
            near = squared_gaps(context, cells.x) < self.suppression_radius**2
            suppressed = barrier((near & (cells.slots[:, None] < cells.slots[None])).any(0))
        else:
            suppressed = near_a_better(context, cells.x, jnp.asarray(cells.slots), self.suppression_radius)
        return Batch(uniform_points(context, cells.size), self._with_worst(suppressed))

    def _with_worst(self, suppressed: Array) -> Array:
        kept = running(jnp.add, (~suppressed).astype(jnp.int32), 0)
        return suppressed | (kept > len(suppressed) - self.newcomer_size)

    def _admit(self, cells: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return cells.replaced(evaluation.evaluated, Population.answering(batch, evaluation))
