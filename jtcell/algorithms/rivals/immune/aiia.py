"""AIIA: the Artificial Immune Iterated Algorithm."""

from jtcell.algorithms.population import Population
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.immune.clonal import Clonal, Selective, matured
from jtcell.core.toolkit.algorithm import with_default
from jtcell.core.toolkit.phases import Batch, Context, Evaluation


class AIIA(Selective):
    """AIIA-style, reconstructed: the best cells climb by cloning, and the worst give way to random ones.

    A parent yields only to a better clone of its own, so cells keep to their peaks. The outline and the
    default mutation are those that the DTC paper quotes for `mpb50`. All sizes and the range are ours.

    >>> AIIA(mutation="M7", stability=0.5).selected_size
    15
    """

    note = RECONSTRUCTED.format("AIIA")

    mutation: str = with_default(Clonal, "mutation", "M5")

    def _select(self, cells: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        answers = Population.answering(batch, evaluation)
        clones, newcomers = answers.split(self.selected_size * self.clone_count)
        selected, others = cells.split(self.selected_size)
        kept, _worst = matured(selected, clones).joined(others).sorted().split(cells.size - newcomers.size)
        return kept.joined(newcomers).sorted()
