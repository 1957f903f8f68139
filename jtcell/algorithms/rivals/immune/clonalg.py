"""CLONALG: the Clonal Selection Algorithm."""

from jtcell.algorithms.population import Population, ask_all, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.immune.clonal import Clonal
from jtcell.core.toolkit.algorithm import size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.xla.arrays import join_columns


class CLONALG(Clonal):
    """CLONALG-style, reconstructed: the best among all cells, their clones and a few random points survive.

    Clones crowd out other cells, so it soon keeps to one peak. The outline is the usual one, and the default
    mutation is that which the DTC paper quotes most often. All sizes and the range are ours.

    >>> CLONALG(mutation="M3").newcomer_size
    2
    """

    note = RECONSTRUCTED.format("CLONALG")

    newcomer_size: int = size_parameter(default=2, least=0, meaning="random cells that compete for a place")

    def iteration(self) -> Steps:
        return [Phase(self._clone, self._select)]

    def _clone(self, cells: Population, context: Context) -> Batch:
        clones = self._clones(context, cells, cells.size)
        return ask_all(join_columns(clones, uniform_points(context, self.newcomer_size)))

    def _select(self, cells: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        return cells.joined(Population.answering(batch, evaluation)).sorted().split(cells.size)[0]
