"""BCA: the B-Cell Algorithm."""

from jtcell.algorithms.population import Population, ask_all, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.immune.clonal import Clonal, matured
from jtcell.core.toolkit.algorithm import with_default
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.xla.arrays import join_columns


class BCA(Clonal):
    """BCA-style, reconstructed: every cell climbs by itself, and tries one random point beside its clones.

    Cells never compete, so it acts as many small populations. The outline and the default mutation are
    those that the DTC paper quotes for `mpb50`. All sizes and the range are ours.

    >>> BCA(mutation="m6").mutation
    'M6'
    """

    note = RECONSTRUCTED.format("BCA")

    mutation: str = with_default(Clonal, "mutation", "M5")

    def iteration(self) -> Steps:
        return [Phase(self._clone, self._select)]

    def _clone(self, cells: Population, context: Context) -> Batch:
        return ask_all(
            join_columns(self._clones(context, cells, cells.size), uniform_points(context, cells.size))
        )

    def _select(self, cells: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return matured(cells, Population.answering(batch, evaluation))
