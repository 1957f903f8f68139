"""Call functions that JAX cannot trace, once for each point that a run wants."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jtcell.analysis.solution import EvaluationError
from jtcell.core.checks import InputError, warn
from jtcell.core.functions import FunctionFailure
from jtcell.core.inspection import Untraceable
from jtcell.core.model import Counts, Model, Row, Values
from jtcell.core.problem import on_host
from jtcell.core.record import Record
from jtcell.running.live.stepping import SteppedRun


class Host:
    """Takes runs through the periods of a problem on the host."""

    def __init__(self, model: Model, obstacle: Untraceable | None = None) -> None:
        """`obstacle` is what tracing ran into. It is raised again if the user insists on tracing."""
        if obstacle and model.traceable:
            raise obstacle
        self._reason = obstacle.args[0] if obstacle and model.traceable is None else None

    def period(
        self, run: SteppedRun, model: Model, row: Row, carried: Any, advanced: Callable[[int], Any] = int
    ) -> tuple[Any, Record]:
        """What the next period needs, and this one's record. `advanced` is told of evaluations."""
        environment, optimum, worst = model.conditions(on_host(row), np)
        run.open(int(row.number), carried, float(optimum), float(worst))
        while len(points := run.wanted()):
            found: list[Values] = []
            try:
                for x in points:
                    found.append(self._evaluate(model, x, environment))
                    _check_counts(found[-1], run.counts or _counts(found))
                    advanced(1)
            except (InputError, KeyboardInterrupt) as error:
                raise _failure(error, run, found, x, row) from getattr(error, "__cause__", None)
            run.supply(_stacked(found, run.counts or _counts(found)))
        return run.carried, run.record()

    def _evaluate(self, model: Model, x: np.ndarray, environment: Any) -> Values:
        values = model.evaluate(x, environment, np)
        # Only now, since a function that fails here as well has a fault, which its error describes better.
        reason, self._reason = self._reason, None
        if reason:
            warn(
                "JAX cannot trace this problem, so its functions are called on the host, a point at a time, "
                f"which is slower. Pass traceable=False to choose that. The cause: {reason}"
            )
        return values


def _failure(error: BaseException, run: SteppedRun, found: list[Values], x: np.ndarray, row: Row) -> Any:
    """The error to raise, with the best of all points that were evaluated before it."""
    if found:
        run.supply(_stacked(found, run.counts or _counts(found)))
    place = f"at x = {x.tolist()}" + (f" in period {row.number}" if row.number else "")
    failure: Any = error
    if isinstance(error, FunctionFailure):
        failure = EvaluationError(f"{error} That was {place}.")
    elif isinstance(error, InputError):
        failure = InputError(f"{error} That was {place}.")
    failure.x, failure.best = x.copy(), run.best()
    if failure.best.nfev:
        failure.add_note(f"The best so far is this error's attribute `best`: {failure.best}")
    return failure


def _is_finite(values: Values) -> bool:
    return all(np.isfinite(part).all() for part in values)


def _counts(found: list[Values]) -> Counts:
    """Those of the first finite answer. One that has failed may well give a single NaN for everything."""
    return Counts.of(
        next(filter(_is_finite, found), None) or max(found, key=lambda each: sum(Counts.of(each)))
    )


def _check_counts(values: Values, counts: Counts) -> None:
    if Counts.of(values) != counts and _is_finite(values):
        raise InputError(f"the problem gave {Counts.of(values)}, where it had given {counts} before.")


def _stacked(found: list[Values], counts: Counts) -> Values:
    failed: Any = (np.nan, *(np.full(count, np.nan) for count in counts))
    rows = [each if Counts.of(each) == counts else failed for each in found]
    return Values(*(np.array(part).T for part in zip(*rows, strict=True)))
