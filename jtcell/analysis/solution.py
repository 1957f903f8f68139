"""The answer of `minimize`, a `Tracker` or an `AskTell`, and the error that carries one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jtcell.core.record import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The best point of one period. `fun`, `success`, `nfev`, `nit` and `message` are SciPy's names."""

    x: np.ndarray  # the least violating point if none was feasible; NaN if nothing was finite
    f: float  # in the user's sign
    feasible: bool
    violation: float
    evaluations: int  # charged
    nfev: int  # evaluated, charged or not
    nonfinite: int  # points with a NaN or infinite value
    nit: int  # iterations
    detections: int  # changes that a `Detector` has noticed since the run began

    @property
    def fun(self) -> float:
        return self.f

    @property
    def success(self) -> bool:
        """Whether the point is feasible. No algorithm here can tell whether it is the optimum."""
        return self.feasible

    @property
    def message(self) -> str:
        spent = f"{self.nfev:,} evaluation{'s' * (self.nfev != 1)}"
        if self.nonfinite == self.nfev:
            return f"Found no point with finite values in {spent}."
        ending = f" {self.nonfinite:,} had a NaN or infinite value." if self.nonfinite else ""
        if self.feasible:
            return f"Found a feasible point, the best of {spent}.{ending}"
        return f"Found no feasible point in {spent}. The least violation is {self.violation:.3g}.{ending}"

    def __getitem__(self, name: str) -> Any:
        """SciPy's result is a dict as well."""
        if not (isinstance(name, str) and hasattr(self, name)):
            raise KeyError(name)
        return getattr(self, name)

    __iter__ = None  # which the above would otherwise seem to offer

    def __repr__(self) -> str:
        return f"Solution(x={np.array2string(self.x, separator=', ')}, f={self.f:.8g}, {self.message!r})"


class EvaluationError(RuntimeError):
    """A function that runs on the host has failed. Its own error is the cause.

    Attributes:
        x: The point at which it failed.
        best: The `Solution` of the period so far.
    """

    x: np.ndarray
    best: Solution


def solution_of(record: Record, detections: int) -> Solution:
    """From the record of one period of one run."""
    return Solution(
        x=np.array(record.best_x),
        f=float(record.best_f),
        feasible=bool(record.violation == 0),
        violation=float(record.violation),
        evaluations=int(record.evaluations),
        nfev=int(record.candidates),
        nonfinite=int(record.nonfinite),
        nit=int(record.iterations),
        detections=int(detections),
    )
