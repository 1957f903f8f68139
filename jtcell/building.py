"""The parts that an algorithm of your own is built from. The manual has an example."""

from jtcell.core.algorithm import Algorithm, parameter
from jtcell.core.checks import Range
from jtcell.core.phases import Batch, Context, Evaluation, Phase, Repeat, Update, When, While
from jtcell.core.random import Random
from jtcell.core.ranking import Fitness, best_index, better, order

__all__ = [
    "Algorithm",
    "Batch",
    "Context",
    "Evaluation",
    "Fitness",
    "Phase",
    "Random",
    "Range",
    "Repeat",
    "Update",
    "When",
    "While",
    "best_index",
    "better",
    "order",
    "parameter",
]
