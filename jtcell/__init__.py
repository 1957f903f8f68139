"""Find and track the optima of changing, constrained problems with T-Cell immune algorithms on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jtcell.core import VERSION as __version__  # noqa: F401
from jtcell.core.support import forks as _forks  # noqa: F401

if TYPE_CHECKING:
    from jtcell import algorithms, building, indicators, plots, problems, statistics
    from jtcell.algorithms import DCMMIOA, DCTC, DTC, Detector, MemeticTCell, TCell
    from jtcell.analysis.result import Result
    from jtcell.analysis.solution import EvaluationError, Solution
    from jtcell.analysis.sweep_result import SweepResult
    from jtcell.core.engine.record import Record
    from jtcell.core.fronts.front import Front
    from jtcell.core.modelling.problem import Problem
    from jtcell.core.support.checks import InputError
    from jtcell.core.xla.compilation import jit
    from jtcell.running.evolve import evolve
    from jtcell.running.live.ask_tell import AskTell
    from jtcell.running.live.minimize import minimize
    from jtcell.running.live.tracker import Tracker
    from jtcell.running.run import run
    from jtcell.running.sweeps.joining import load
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
    "building",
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
# JAX, pandas, SciPy and Matplotlib each take long to import, so a name is loaded when it is first used.
_HOMES = {
    **dict.fromkeys(["DCMMIOA", "DCTC", "DTC", "Detector", "MemeticTCell", "TCell"], "algorithms"),
    "AskTell": "running.live.ask_tell",
    "EvaluationError": "analysis.solution",
    "Front": "core.fronts.front",
    "InputError": "core.support.checks",
    "Problem": "core.modelling.problem",
    "Record": "core.engine.record",
    "Result": "analysis.result",
    "Solution": "analysis.solution",
    "SweepResult": "analysis.sweep_result",
    "Tracker": "running.live.tracker",
    "evolve": "running.evolve",
    "jit": "core.xla.compilation",
    "load": "running.sweeps.joining",
    "minimize": "running.live.minimize",
    "run": "running.run",
    "sweep": "running.sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jtcell' has no attribute {name!r}")
    module = importlib.import_module(f"jtcell.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
