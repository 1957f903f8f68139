"""What is kept of each period, and the measures that follow from it."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jtcell.core import indicators
from jtcell.core.checks import InputError, is_traced
from jtcell.core.front import Front, Yardstick
from jtcell.core.meter import Meter, Reading
from jtcell.core.pareto import front_of
from jtcell.core.ranking import Fitness

_RECOVERED = 1e-4  # a period whose baseline is this close to its target has nothing to recover
_OPTIMUM_SLACK = 1e-3  # relative; known optima are often rounded
_NUMBERS = 32  # a period, beside the best point


def record_bytes(periods: int, dimension: int, front_size: int = 0) -> int:
    """About how large one run's record is."""
    return 8 * periods * (dimension + _NUMBERS + front_size * (dimension + 2))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Record:
    """The outcome of each period, in the user's sign, and the measures of each run.

    Fields are [periods] for one run and [runs, periods] for many, as NumPy or JAX arrays. A measure
    has one value a run, NaN where it is not defined. Empty periods, and those of the warm-up, are left out
    of every measure.

    With several objectives a period's outcome is a front. Its best point is then the front's first, which is
    the best in the first objective, and it is feasible just if the front has a point.
    """

    best_x: Any  # [..., dim]; the least violating point if none was feasible
    best_f: Any
    violation: Any  # of `best_x`; infinite if the problem returned nothing finite
    evaluations: Any  # charged
    candidates: Any  # evaluated, charged or not
    nonfinite: Any  # candidates with a NaN or infinite value
    iterations: Any
    optimum: Any  # NaN if empty or not known
    empty: Any  # no feasible point exists
    checkpoints: Any  # [..., 20]; the best feasible value within each twentieth of the budget, or NaN
    error_sum: Any  # of the best so far, over the evaluations counted in `scored`
    scored: Any
    period_rr: Any
    period_arr: Any
    first_success: Any  # evaluations charged when a feasible value came within 1e-4 of the optimum, or 0
    warmup: int = field(default=0, kw_only=True, metadata={"static": True})  # periods at the start
    # These four are None with one objective.
    front_x: Any = field(
        default=None, kw_only=True
    )  # [..., members, dim]; the front's points, and then rows of NaN
    front_f: Any = field(default=None, kw_only=True)  # [..., members, objectives]
    best_objectives: Any = field(default=None, kw_only=True)  # [..., objectives], of `best_x`
    _yardstick: Yardstick | None = field(default=None, kw_only=True, repr=False, metadata={"static": True})

    @classmethod
    def _of_period(cls, meter: Meter, reading: Reading) -> "Record":
        sign = meter.model.sign
        charged, candidates, nonfinite, scored, *unsolved = reading.counts

        def reported(value: Any) -> Any:
            return jnp.where(jnp.isfinite(value), sign * value, jnp.nan)

        def recovery(target: Any) -> Any:
            distance = reading.baseline - target
            rate = jnp.where(distance <= _RECOVERED, 1, reading.gain_sum / (reading.iterations * distance))
            return jnp.where(jnp.isnan(target), jnp.nan, jnp.where(reading.best.feasible, rate, 0))

        return cls(
            best_x=meter.space.reported(meter.champion(reading)[0]),
            best_f=reported(reading.best.objective),
            violation=reading.best.violation,
            evaluations=charged,
            candidates=candidates,
            nonfinite=nonfinite,
            iterations=reading.iterations,
            optimum=reported(meter.optimum),
            empty=jnp.isnan(meter.optimum) & meter.model.knows_optimum,
            checkpoints=reported(reading.checkpoints),
            error_sum=reading.error_sum,
            scored=scored,
            period_rr=recovery(reading.best.if_feasible),
            period_arr=recovery(meter.optimum),
            first_success=jnp.where(meter.succeeds(reading.best.if_feasible), sum(unsolved, jnp.int32(1)), 0),
        )

    def _with_front(self, meter: Meter, reading: Reading, x: Any, fitness: Fitness) -> "Record":
        """Given the final population. Until that has a value, the best point so far stands for it."""
        point, best = meter.champion(reading)
        alone = (np.arange(x.shape[1]) == 0) & ~(fitness.violation < jnp.inf).any()
        x, objectives = (
            jnp.where(alone[None], one[:, None], many)
            for one, many in ((point, x), (best.objective, fitness.objective))
        )
        x, fitness, size = front_of(
            x, Fitness(objectives, jnp.where(alone, best.violation, fitness.violation))
        )
        known, member = fitness.violation[0] < jnp.inf, (np.arange(x.shape[1]) < size)[:, None]
        x, f = meter.space.reported(x.T), meter.model.signed(fitness.objective).T
        best_x, best_objectives = (jnp.where(known, each[0], jnp.nan) for each in (x, f))
        return replace(
            self,
            best_x=best_x,
            best_f=best_objectives[0],
            violation=fitness.violation[0],
            period_rr=jnp.full_like(self.period_rr, jnp.nan),
            front_x=jnp.where(member, x, jnp.nan),
            front_f=jnp.where(member, f, jnp.nan),
            best_objectives=best_objectives,
            _yardstick=Yardstick(meter.model.maximize),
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
        """The evaluations that this took, averaged over the periods that succeeded."""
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
        return Front._unpadded(*self._on_host(), (self._yardstick or Yardstick()).maximize)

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
        return self._mean_indicator("front_size")

    def coverage_rate(self, other: "Record") -> np.ndarray:
        """The percentage of the other's points that ours dominate, over periods, as [runs, other's runs]."""
        if not (
            isinstance(other, Record)
            and self._yardstick
            and np.ndim(self.front_f) == np.ndim(other.front_f) == 4
        ):
            raise InputError("coverage_rate compares two results of run or sweep with several objectives.")
        if self.front_f.shape[1::2] != other.front_f.shape[1::2]:
            raise InputError("coverage_rate compares results with the same periods and objectives.")
        ours, theirs = (self._yardstick.minimised(each.front_f) for each in (self, other))
        periods = np.flatnonzero(self.measured[0] & other.measured[0])
        rates = sum(indicators.coverage_rates(ours[:, period], theirs[:, period]) for period in periods)
        return (rates + np.zeros((len(ours), len(theirs)))) / (len(periods) or np.nan)

    @cached_property
    def _indicators(self) -> dict[str, np.ndarray]:
        """Those of each period's front."""
        if self.front_f is None:
            return {}
        return (self._yardstick or Yardstick()).measure(self._on_host()[1].astype(float))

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
ARRAYS = [each.name for each in fields(Record) if not each.kw_only]  # which every record has


def arrays_of(record: Record) -> dict[str, Any]:
    return {name: getattr(record, name) for name in ARRAYS + FRONT_ARRAYS * (record.front_f is not None)}


def measured_by(record: Record, yardstick: Yardstick | None) -> Record:
    """The record with what its fronts, if it has any, are compared with."""
    if yardstick is None or record.front_f is None:
        return record
    return replace(record, _yardstick=yardstick, empty=record.empty | yardstick.empty(record.empty.shape))


def disproofs(record: Record, sign: int) -> np.ndarray:
    """The run and period of each feasible value that beats the stated optimum, or should not exist."""
    beaten = sign * (record.optimum - record.best_f) > _OPTIMUM_SLACK * np.maximum(1, abs(record.optimum))
    return np.argwhere(record.feasible & (beaten | record.empty))
