"""AIIA: the Artificial Immune Iterated Algorithm."""

from jtcell.algorithms.population import Population, ask_all, uniform_points
from jtcell.algorithms.rivals import RECONSTRUCTED
from jtcell.algorithms.rivals.immune.clonal import Clonal, matured
from jtcell.core.toolkit.algorithm import size_parameter, with_default
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps
from jtcell.core.xla.arrays import join_columns


class AIIA(Clonal):
    """AIIA-style, reconstructed: the best cells climb by cloning, and the worst give way to random ones.

    A parent yields only to a better clone of its own, so cells keep to their peaks. The outline and the
    default mutation are those that the DTC paper quotes for `mpb50`. All sizes and the range are ours.

    >>> AIIA(mutation="M7", stability=0.5).selected_size
    15
    """

    note = RECONSTRUCTED.format("AIIA")

    mutation: str = with_default(Clonal, "mutation", "M5")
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

    def _select(self, cells: Population, batch: Batch, evaluation: Evaluation, _: Context) -> Population:
        answers = Population.answering(batch, evaluation)
        clones, newcomers = answers.split(self.selected_size * self.clone_count)
        selected, others = cells.split(self.selected_size)
        kept, _worst = matured(selected, clones).joined(others).sorted().split(cells.size - newcomers.size)
        return kept.joined(newcomers).sorted()
