"""How good runs are after each count of evaluations: the numbers behind the plots of convergence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jtcell.analysis.result import Result
from jtcell.core.engine.record import Record
from jtcell.core.modelling.problem import model_of
from jtcell.core.support.checks import MAX_EVALUATIONS, InputError, Range, check_flag

DEFAULT_TARGETS = np.logspace(2, -8, 51)  # five a decade, as on the COCO platform
_BUDGETS = Range(1, MAX_EVALUATIONS, whole=True)


class Curves(NamedTuple):
    """The best so far in one record's runs. Values are minimised, and infinite where nothing is feasible."""

    evaluations: np.ndarray  # [points], strictly rising
    values: np.ndarray  # [runs, periods, points]
    best: np.ndarray  # [runs, periods], at the end of the period
    optimum: np.ndarray  # [runs, periods]
    measured: np.ndarray  # [runs, periods]
    sign: int  # turns the values into the user's
    drifts: bool  # whether each run has landscapes of its own

    @property
    def knows_optimum(self) -> bool:
        return bool(np.isfinite(self.optimum[self.measured]).all())

    @property
    def has_gaps(self) -> bool:
        """Whether some run has no feasible point yet at some count."""
        return bool(np.isinf(self.values[self.measured]).any())

    def errors(self, reference: np.ndarray) -> np.ndarray:
        """[measured periods of all runs, points]. To beat the `reference` [runs, periods] is no error."""
        values, least = self.values[self.measured], reference[self.measured][:, None]
        return np.maximum(values - np.where(values < np.inf, least, 0), 0)


def curves_of(
    record: Record, evaluations: int | None = None, maximize: bool | None = None, drifts: bool = False
) -> Curves:
    """From the record's `curve`, or else its `checkpoints`.

    A `Result` knows the other arguments. For a bare record, one that is None is read from its numbers.
    """
    if record.front_f is not None:
        raise InputError("convergence is drawn for one objective. For several, see plot_fronts.")
    if isinstance(record, Result):
        model = model_of(record.problem)
        evaluations, maximize, drifts = record.settings.evaluations, model.sign < 0, model.drift is not None
    periods = record.best_f.shape[-1]
    given = np.asarray(record.checkpoints if record.curve is None else record.curve, float)
    marks, first = np.unique(_marks(record, evaluations), return_index=True)
    values = given.reshape(-1, periods, given.shape[-1])[..., first[marks > 0]]
    best, optimum, measured = (
        np.reshape(np.asarray(each), (-1, periods))
        for each in (np.where(record.feasible, record.best_f, np.nan), record.optimum, record.measured)
    )
    maximize = _is_maximised(values, optimum) if maximize is None else check_flag("maximize", maximize)
    sign = -1 if maximize else 1
    values, best = (np.where(np.isnan(each), np.inf, sign * each) for each in (values, best))
    return Curves(marks[marks > 0], values, best, sign * optimum, measured, sign, drifts)


def quartiles(samples: np.ndarray) -> np.ndarray:
    """[3, points] of `samples` [rows, points], as NumPy's, but infinite beside an infinite sample."""
    if not len(samples):
        return np.full((3, samples.shape[1]), np.inf)
    shares, finite = [0.25, 0.5, 0.75], samples < np.inf
    among_finite = np.quantile(np.where(finite, samples, samples.max(initial=0, where=finite)), shares, 0)
    return np.where(np.quantile(samples, shares, 0, method="higher") < np.inf, among_finite, np.inf)


def checked_targets(targets: Any) -> np.ndarray:
    """In rising order."""
    try:
        array = np.atleast_1d(np.asarray(DEFAULT_TARGETS if targets is None else targets, float))
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim > 1 or not array.size or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"targets must be one or more finite errors of at least 0, not {targets!r}.")
    return np.sort(array)


def references(rivals: Sequence[Curves]) -> list[np.ndarray]:
    """For each of the `rivals` on one problem, its optimum, or else the best that any found in a period."""
    if all(each.knows_optimum for each in rivals):
        return [each.optimum for each in rivals]
    found = np.full(np.max([each.best.shape for each in rivals], 0), np.inf)
    corners = [tuple(map(slice, each.best.shape)) for each in rivals]
    for corner, each in zip(corners, rivals, strict=True):
        found[corner] = np.minimum(found[corner], each.best)
    if not any(each.drifts for each in rivals):
        found[:] = found.min(0)
    return [found[corner] for corner in corners]


def share_reached(
    problems: Sequence[Curves], reference: Sequence[np.ndarray], targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Counts of evaluations, and the share of (run, period, target) triples reached within each.

    Each of the `problems` has its own `reference`. Past its budget it keeps what it has reached.
    """
    evaluations = np.unique(np.concatenate([each.evaluations for each in problems]))
    reached, triples = np.zeros(len(evaluations)), 0
    for curves, least in zip(problems, reference, strict=True):
        errors = curves.errors(least)
        own = (len(targets) - np.searchsorted(targets, errors)).sum(0)
        reached += np.append(0, own)[np.searchsorted(curves.evaluations, evaluations, "right")]
        triples += len(errors) * len(targets)
    return evaluations, reached / (triples or np.nan)


def _marks(record: Record, evaluations: int | None) -> np.ndarray:
    if record.curve is not None:
        marks = np.reshape(np.asarray(record.curve_evaluations), (-1, record.curve.shape[-1]))
        if (marks != marks[:1]).any():
            raise InputError("the runs of one record must have one budget. Give each budget its own label.")
        return marks[0]
    if evaluations is None:
        if len(spent := np.unique(np.asarray(record.evaluations))) > 1 or not spent[0]:
            raise InputError("this record does not show the budget of a period. Pass it as evaluations=.")
        evaluations = spent[0]
    count = record.checkpoints.shape[-1]
    return _BUDGETS.check("evaluations", evaluations) * np.arange(1, count + 1) // count


def _is_maximised(values: np.ndarray, optimum: np.ndarray) -> bool:
    """The best so far moves only one way. If it never moves, the optimum lies that way."""
    for gains in (np.diff(values), optimum - values[..., -1]):
        if total := np.nansum(gains):
            return bool(total > 0)
    if np.isnan(optimum).all() and np.isfinite(values).any():
        raise InputError("this record does not show whether it was maximised. Pass maximize=True or False.")
    return False
