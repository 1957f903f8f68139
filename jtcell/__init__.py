"""Find and track the optima of changing, constrained problems with T-Cell immune algorithms on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jtcell import algorithms, indicators, problems
from jtcell.algorithms import DCMMIOA, DCTC, DTC, Detector, MemeticTCell, TCell
from jtcell.analysis.result import Result
from jtcell.analysis.solution import EvaluationError, Solution
from jtcell.core import VERSION as __version__  # noqa: F401
from jtcell.core.checks import InputError
from jtcell.core.compilation import jit
from jtcell.core.front import Front
from jtcell.core.problem import Problem
from jtcell.core.record import Record
from jtcell.running.evolve import evolve
from jtcell.running.live.ask_tell import AskTell
from jtcell.running.live.minimize import minimize
from jtcell.running.live.tracker import Tracker
from jtcell.running.run import run

if TYPE_CHECKING:
    from jtcell import plots, statistics
    from jtcell.analysis.sweep_result import SweepResult
    from jtcell.running.sweeps.store import load
    from jtcell.running.sweeps.sweep import sweep

__all__ = [
    "DCMMIOA",
    "DCTC",
    "DTC",
    "AskTell",
    "Detector",
    "EvaluationError",
    "Front",
    "InputError",
    "MemeticTCell",
    "Problem",
    "Record",
    "Result",
    "Solution",
    "SweepResult",
    "TCell",
    "Tracker",
    "algorithms",
    "evolve",
    "indicators",
    "jit",
    "load",
    "minimize",
    "plots",
    "problems",
    "run",
    "statistics",
    "sweep",
]
# These need pandas, SciPy or Matplotlib, which take seconds to import, so they are loaded when first used.
_HOMES = {
    "SweepResult": "analysis.sweep_result",
    "load": "running.sweeps.store",
    "sweep": "running.sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jtcell.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jtcell.{name}")
    raise AttributeError(f"module 'jtcell' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
