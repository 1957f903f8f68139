"""What is kept of each period, and the measures that follow from it."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jtcell.core.fronts import front_measures
from jtcell.core.fronts.front import unpadded_fronts
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.support.checks import InputError, is_traced

_OPTIMUM_SLACK = 1e-3  # relative; known optima are often rounded
_NUMBERS = 32  # a period, beside the best point
_CURVE_POINT_BYTES = 12  # a float64 value and its int32 mark


def record_bytes(periods: int, dimension: int, front_size: int = 0, curve_points: int = 0) -> int:
    """About how large one run's record is."""
    numbers = dimension + _NUMBERS + front_size * (dimension + 2)
    return periods * (8 * numbers + _CURVE_POINT_BYTES * curve_points)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Record:
    """The outcome of each period, in the user's sign, and the measures of each run.

    Fields are [periods] for one run and [runs, periods] for many, as NumPy or JAX arrays. A measure
    has one value a run, NaN where it is not defined. Empty periods, and those of the warm-up, are left out
    of every measure.

    With several objectives a period's outcome is a front. Its best point is then the front's first, which is
    the best in the first objective, and it is feasible just if the front has a point.

    Attributes:
        best_x: The best point [..., dim], or the least violating one if none was feasible.
        best_f: Its objective.
        violation: Its violation. It is infinite if the problem returned nothing finite.
        evaluations: The evaluations that were charged to the budget.
        candidates: The points that were evaluated, charged or not.
        nonfinite: The candidates with a NaN or infinite value.
        iterations: The algorithm's iterations.
        optimum: The best feasible value. It is NaN if the period is empty or the optimum is not known.
        empty: Whether the period has no feasible point at all.
        checkpoints: The best feasible value [..., 20] within each twentieth of the budget, or NaN.
        error_sum, scored: The sum of the errors behind the offline error, and how many evaluations it covers.
        period_rr, period_arr: The recovery rates of each period.
        first_success: The evaluations charged when a feasible value first came within 1e-4 of the optimum, or
            0 if none did.
        warmup: How many periods at the start are left out of the measures.
        front_x: With several objectives, the front's points [..., members, dim], followed by rows of NaN.
        front_f: With several objectives, their values [..., members, objectives].
        best_objectives: With several objectives, the values [..., objectives] of `best_x`.
        curve: With `curve_points`, the best feasible value [..., points] after exactly so many charged
            evaluations of the period as `curve_evaluations` says. It is NaN before the first feasible point.
        curve_evaluations: With `curve_points`, those counts [..., points]. The last is the budget.
    """

    best_x: Any
    best_f: Any
    violation: Any
    evaluations: Any
    candidates: Any
    nonfinite: Any
    iterations: Any
    optimum: Any
    empty: Any
    checkpoints: Any
    error_sum: Any
    scored: Any
    period_rr: Any
    period_arr: Any
    first_success: Any
    warmup: int = field(default=0, kw_only=True, metadata={"static": True})
    front_x: Any = field(default=None, kw_only=True)
    front_f: Any = field(default=None, kw_only=True)
    best_objectives: Any = field(default=None, kw_only=True)
    curve: Any = field(default=None, kw_only=True)
    curve_evaluations: Any = field(default=None, kw_only=True)
    _reference_fronts: ReferenceFronts | None = field(
        default=None, kw_only=True, repr=False, metadata={"static": True}
    )

    @property
    def feasible(self) -> Any:
        """Whether each period found a feasible point."""
        return self.violation == 0

    @property
    def measured(self) -> Any:
        """Whether each period counts in the measures."""
        late = np.broadcast_to(np.arange(self.empty.shape[-1]) >= self.warmup, self.empty.shape)
        return ~self.empty & late

    @property
    def always_feasible(self) -> Any:
        """Whether a run found a feasible point in every period that has one."""
        return (self.feasible | ~self.measured).all(-1)

    @property
    def offline_error(self) -> Any:
        """The distance of the best so far from the optimum, averaged over charged evaluations."""
        return self._ratio(self.error_sum, self.scored, self.measured)

    @property
    def unscored_share(self) -> Any:
        """The share of charged evaluations that the offline error leaves out for want of a `worst`."""
        return self._ratio(self.evaluations - self.scored, self.evaluations, self.measured)

    @property
    def error_before_change(self) -> Any:
        """The distance of a period's best from the optimum, averaged over periods with a feasible best."""
        return self._ratio(abs(self.best_f - self.optimum), 1, self.feasible & self.measured)

    @property
    def rr(self) -> Any:
        """Recovery rate: how early in a period the run reaches that period's own best. 1 is at once."""
        return self._ratio(self.period_rr, 1, self.measured)

    @property
    def arr(self) -> Any:
        """Absolute recovery rate: how early in a period the run reaches the optimum. 1 is at once."""
        return self._ratio(self.period_arr, 1, self.measured)

    @property
    def mean_best_f(self) -> Any:
        """The best feasible value, averaged over the periods that found one. Several objectives have none."""
        return self._ratio(self.best_f, 1, self.feasible & self.measured & (self.front_f is None))

    @property
    def success_rate(self) -> Any:
        """The percentage of periods with a feasible value within 1e-4 of the optimum: 0 or 100 if static."""
        known = (self.optimum == self.optimum) & (self.first_success >= 0)  # -1 where it was not stored
        return self._ratio(100 * (self.first_success > 0), 1, self.measured & known)

    @property
    def evaluations_to_success(self) -> Any:
        """The evaluations needed to come within 1e-4 of the optimum, averaged over the periods that did."""
        return self._ratio(
            self.first_success.astype(self.best_f.dtype), 1, self.measured & (self.first_success > 0)
        )

    @cached_property
    def fronts(self) -> Any:
        """With several objectives, the `Front` of each period: as [run][period], or [period] for one run."""
        if self.front_f is None:
            raise InputError(
                "fronts are for several objectives, and this problem has one. See best_x and best_f."
            )
        return unpadded_fronts(*self._on_host(), reference_fronts_of(self).maximize)

    @property
    def mean_igd(self) -> Any:
        """The mean distance from the true front to the one found, over the periods that found one."""
        return self._mean_indicator("igd")

    @property
    def mean_hypervolume(self) -> Any:
        """The volume that a front dominates, averaged over periods. An empty front has none."""
        return self._mean_indicator("hypervolume")

    @property
    def coverage_density(self) -> Any:
        """How unevenly a front's points are spaced, averaged over the periods that found two or more."""
        return self._mean_indicator("coverage_density")

    @property
    def coverage_scope(self) -> Any:
        """The longest distance within a front, averaged over the periods that found one."""
        return self._mean_indicator("coverage_scope")

    @property
    def mean_front_size(self) -> Any:
        """The number of points in a front, averaged over periods."""
        return self._mean_indicator("front_size")

    def coverage_rate(self, other: "Record") -> np.ndarray:
        """The percentage of the other's points that ours dominate, over periods, as [runs, other's runs]."""
        if not (
            isinstance(other, Record)
            and self._reference_fronts
            and np.ndim(self.front_f) == np.ndim(other.front_f) == 4
        ):
            raise InputError("coverage_rate compares two results of run or sweep with several objectives.")
        if self.front_f.shape[1::2] != other.front_f.shape[1::2]:
            raise InputError("coverage_rate compares results with the same periods and objectives.")
        ours, theirs = (self._reference_fronts.minimised(each.front_f) for each in (self, other))
        periods = np.flatnonzero(self.measured[0] & other.measured[0])
        rates = sum(front_measures.coverage_rates(ours[:, period], theirs[:, period]) for period in periods)
        return (rates + np.zeros((len(ours), len(theirs)))) / (len(periods) or np.nan)

    @cached_property
    def _indicators(self) -> dict[str, np.ndarray]:
        if self.front_f is None:
            return {}
        return reference_fronts_of(self).measure(self._on_host()[1].astype(float))

    def _on_host(self) -> tuple[np.ndarray, np.ndarray]:
        if is_traced(self.front_f):
            raise InputError(
                "fronts and their measures are worked out in NumPy. Return the record from jit or vmap, and "
                "read them there, or use front_x and front_f."
            )
        return np.asarray(self.front_x), np.asarray(self.front_f)

    def _mean_indicator(self, name: str) -> Any:
        values = self._indicators.get(name, np.full(self.empty.shape, np.nan))
        return self._ratio(values, 1, np.asarray(self.measured) & ~np.isnan(values))

    def _ratio(self, amounts: Any, counts: Any, included: Any) -> Any:
        arrays = included.__array_namespace__()
        total = arrays.where(included, amounts, 0).sum(-1)
        count = arrays.where(included, counts, 0).astype(self.best_f.dtype).sum(-1)
        return total.astype(count.dtype) / arrays.where(count > 0, count, arrays.nan)


FRONT_ARRAYS = ["front_x", "front_f", "best_objectives"]
CURVE_ARRAYS = ["curve", "curve_evaluations"]
ARRAYS = [each.name for each in fields(Record) if not each.kw_only]  # which every record has


def arrays_of(record: Record) -> dict[str, Any]:
    optional = FRONT_ARRAYS * (record.front_f is not None) + CURVE_ARRAYS * (record.curve is not None)
    return {name: getattr(record, name) for name in ARRAYS + optional}


def reference_fronts_of(record: Record) -> ReferenceFronts:
    """With one objective, one that knows nothing."""
    return record._reference_fronts or ReferenceFronts()


def indicators_of(record: Record) -> dict[str, np.ndarray]:
    """Those of each period's front, if there are several objectives."""
    return record._indicators


def with_reference_fronts(record: Record, reference_fronts: ReferenceFronts) -> Record:
    return replace(record, _reference_fronts=reference_fronts)


def measured_by(record: Record, reference_fronts: ReferenceFronts | None) -> Record:
    """The record with what its fronts, if it has any, are compared with."""
    if reference_fronts is None or record.front_f is None:
        return record
    return replace(
        record,
        _reference_fronts=reference_fronts,
        empty=record.empty | reference_fronts.empty(record.empty.shape),
    )


def disproofs(record: Record, sign: int) -> np.ndarray:
    """The run and period of each feasible value that beats the stated optimum, or should not exist."""
    beaten = sign * (record.optimum - record.best_f) > _OPTIMUM_SLACK * np.maximum(1, abs(record.optimum))
    return np.argwhere(record.feasible & (beaten | record.empty))
