"""Find and track the optima of changing, constrained problems with T-Cell immune algorithms on JAX."""

from jtcell import algorithms, problems
from jtcell.algorithms import DCTC
from jtcell.analysis.result import Result
from jtcell.core.checks import InputError
from jtcell.core.compilation import jit
from jtcell.core.problem import Problem
from jtcell.core.record import Record
from jtcell.running.evolve import evolve
from jtcell.running.run import run

__version__ = "0.1.0"
__all__ = [
    "DCTC",
    "InputError",
    "Problem",
    "Record",
    "Result",
    "algorithms",
    "evolve",
    "jit",
    "problems",
    "run",
]
