"""The answer of `minimize`, a `Tracker` or an `AskTell`, and the error that carries one."""

import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from jtcell.core.engine.record import Record, reference_fronts_of
from jtcell.core.fronts.front import Front

_HOME = os.path.dirname(os.path.dirname(__file__)) + os.sep


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The best point of one period. `fun`, `success`, `nfev`, `nit` and `message` are SciPy's names.

    With several objectives, `x` and `f` have a row for each point of the front. If that is empty, they have
    one row, for the least violating point.

    Attributes:
        x: The best point, or the least violating one if none was feasible. It is NaN if no value was finite.
        f: Its objective, in your sign.
        feasible: Whether it meets all constraints.
        violation: By how much it misses them, in sum.
        evaluations: The evaluations that were charged to the budget.
        nfev: The points that were evaluated, charged or not.
        nonfinite: The points with a NaN or infinite value.
        nit: The algorithm's iterations.
        detections: The changes that a `Detector` has noticed since the run began.
    """

    x: np.ndarray
    f: Any
    feasible: bool
    violation: float
    evaluations: int
    nfev: int
    nonfinite: int
    nit: int
    detections: int
    _maximize: bool | tuple[bool, ...] = False  # for the front

    @property
    def fun(self) -> Any:
        """The same as `f`."""
        return self.f

    @property
    def front(self) -> Front:
        """With several objectives, the rows of `x` and `f` if they are feasible, and otherwise none."""
        if not np.ndim(self.f):
            raise AttributeError("a front is for several objectives, and this solution has one. See x and f.")
        rows = slice(None if self.feasible else 0)
        return Front(self.x[rows], self.f[rows], self._maximize)

    @property
    def success(self) -> bool:
        """Whether the point is feasible. No algorithm here can tell whether it is the optimum."""
        return self.feasible

    @property
    def message(self) -> str:
        """The outcome in words."""
        spent = f"{self.nfev:,} evaluation{'s' * (self.nfev != 1)}"
        if self.nonfinite == self.nfev:
            return f"Found no point with finite values in {spent}."
        ending = f" {self.nonfinite:,} had a NaN or infinite value." if self.nonfinite else ""
        if self.feasible and np.ndim(self.f):
            return (
                f"Found a front of {len(self.f)} feasible point{'s' * (len(self.f) > 1)} in {spent}.{ending}"
            )
        if self.feasible:
            return f"Found a feasible point, the best of {spent}.{ending}"
        outcome = "Ended with no feasible point after" if np.ndim(self.f) else "Found no feasible point in"
        return f"{outcome} {spent}. The least violation is {self.violation:.3g}.{ending}"

    def __getitem__(self, name: str) -> Any:
        """SciPy's result is a dict as well."""
        if not (isinstance(name, str) and hasattr(self, name)):
            raise KeyError(name)
        return getattr(self, name)

    __iter__ = None  # which the above would otherwise seem to offer

    def __repr__(self) -> str:
        if np.ndim(self.f):
            return f"Solution({self.front}, {self.message!r})"
        return f"Solution(x={np.array2string(self.x, separator=', ')}, f={self.f:.8g}, {self.message!r})"


class EvaluationError(RuntimeError):
    """A function that runs on the host has failed. Its own error is the cause.

    Attributes:
        x: The point at which it failed.
        best: The `Solution` of the period so far.
    """

    x: np.ndarray
    best: Solution


def lines_of(error: EvaluationError) -> str:
    """The user's own lines that led to it, as a traceback shows them."""
    frames = traceback.extract_tb(error.__cause__.__traceback__ if error.__cause__ else None)
    own = [each for each in frames if not each.filename.startswith(_HOME)]
    return vars(error).get("_lines") or "".join(traceback.format_list(own))


@contextmanager
def lines_kept() -> Iterator[None]:
    """For a worker, whose errors lose their causes on the way to another process."""
    try:
        yield
    except EvaluationError as error:
        vars(error)["_lines"] = lines = lines_of(error)
        error.add_note(f"On the worker:\n{lines.rstrip()}")
        raise error from None


@contextmanager
def keeping_best(best: Callable[[], Solution], *errors: type[BaseException]) -> Iterator[None]:
    """Give the `best` so far to a `KeyboardInterrupt`, or to any of the other `errors`, that has none."""
    caught: tuple[type[BaseException], ...] = (KeyboardInterrupt, *errors)
    try:
        yield
    except caught as error:
        if "best" not in vars(error):
            vars(error)["best"] = solution = best()
            if solution.nfev:
                error.add_note(f"The best so far is this error's attribute `best`: {solution}")
        raise


def no_solution(dimension: int) -> Solution:
    """The best before anything is evaluated."""
    counts: dict[str, Any] = dict.fromkeys(["evaluations", "nfev", "nonfinite", "nit", "detections"], 0)
    return Solution(x=np.full(dimension, np.nan), f=np.nan, feasible=False, violation=np.inf, **counts)


def solution_of(record: Record, detections: int) -> Solution:
    """From the record of one period of one run."""
    x, f = record.best_x, record.best_f
    if record.front_f is not None:
        x, f = (
            (record.fronts.x, record.fronts.f) if record.feasible else (x[None], record.best_objectives[None])
        )
    return Solution(
        x=np.array(x),
        f=np.array(f) if np.ndim(f) else float(f),
        feasible=bool(record.violation == 0),
        violation=float(record.violation),
        evaluations=int(record.evaluations),
        nfev=int(record.candidates),
        nonfinite=int(record.nonfinite),
        nit=int(record.iterations),
        detections=int(detections),
        _maximize=reference_fronts_of(record).maximize,
    )
