"""Call functions that JAX cannot trace, once for each point that a run wants."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jtcell.analysis.solution import EvaluationError, keeping_best
from jtcell.core.engine.record import Record
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.modelling.functions import FunctionFailure
from jtcell.core.modelling.model import Counts, Model, Row, Values, on_host
from jtcell.core.modelling.signatures import MissingEntry
from jtcell.core.support.checks import InputError, warn
from jtcell.core.tracing.inspection import check_period
from jtcell.core.tracing.traceability import Untraceable
from jtcell.running.live.host_functions import HostFunctions
from jtcell.running.live.stepping import SteppedRun


class Host:
    """Takes runs through the periods of a problem on the host."""

    def __init__(
        self,
        model: Model,
        obstacle: Untraceable | None = None,
        reference_fronts: ReferenceFronts | None = None,
    ) -> None:
        """`obstacle` is what tracing ran into. It is raised again if the user insists on tracing."""
        if obstacle and model.traceable:
            raise obstacle
        self._reference_fronts = reference_fronts or ReferenceFronts()
        self._reason = obstacle.args[0] if obstacle and model.traceable is None else None

    def periods(
        self,
        run: SteppedRun,
        model: Model,
        rows: Row,
        advanced: Callable[[int], Any],
        after_period: Callable[[int, Any], None] = lambda *_: None,
    ) -> Record:
        """The record [1, periods] of a whole run. `after_period` gets each number, and what is carried on."""
        carried, records = None, list[Record]()
        try:
            for period in range(len(rows.number)):
                carried, record = self.period(run, model, on_host(rows.at(period)), carried, advanced)
                records.append(record)
                after_period(period, carried)
        except BaseException as error:
            vars(error)["_finished"] = _stacked_records(records) if records else None
            raise
        return _stacked_records(records)

    def period(
        self, run: SteppedRun, model: Model, row: Row, carried: Any, advanced: Callable[[int], Any] = int
    ) -> tuple[Any, Record]:
        """What the next period needs, and this one's record. `advanced` is told of evaluations."""
        environment, optimum, worst, bounds = model.conditions(row, np)
        check_period(model, bounds, row.number)
        evaluate = HostFunctions(model, environment)
        latest = list[Values]()
        run.open(int(row.number), carried, float(optimum), float(worst), bounds)
        with keeping_best(run.best_so_far, EvaluationError, InputError):
            while len(points := run.wanted()):
                self.answer(run, points, evaluate, run.supply, row, advanced)
            self.answer(run, run.doubtful_members(), evaluate, latest.append, row)
            return run.carried, run.record(*latest)

    def answer(
        self,
        run: SteppedRun,
        points: np.ndarray,
        evaluate: HostFunctions,
        take: Callable[[Values], Any],
        row: Row,
        advanced: Callable[[int], Any] = int,
    ) -> None:
        """Give the values at `points` to `take`."""
        found, counts = list[list[float]](), run.counts
        try:
            for x in points:
                given, values = evaluate(x)
                if self._reason:
                    self._explain()
                if given != counts and all(map(math.isfinite, values)):
                    if counts:
                        raise InputError(
                            f"the problem gave {given.beside(counts)}, where it had given {counts} before."
                        )
                    self._reference_fronts.check(given.objectives)
                    counts = run.checked(given)
                # A point that has failed may well have a single NaN for everything.
                found.append(values if given == counts else [])
                advanced(1)
        except (InputError, KeyboardInterrupt) as error:
            raise _located(error, x, row) from error.__cause__
        finally:
            if found:  # even after a failure, so that the best so far is the best of all that was evaluated
                take(_stacked_values(found, counts or Counts()))

    def _explain(self) -> None:
        """Only after a call. A function that fails here too has a fault, which its own error describes."""
        reason, self._reason = self._reason, None
        explain_hosting("this problem", reason)


def explain_hosting(subject: str, reason: object) -> None:
    warn(
        f"JAX cannot trace {subject}, so its functions are called on the host, a point at a time, "
        f"which is slower. Pass traceable=False to choose that. The cause: {reason}"
    )


def periods_finished_before(error: BaseException) -> Any:
    """The record of those that a run on the host had finished when it raised `error`, or None."""
    return vars(error).get("_finished")


def _stacked_records(records: list[Record]) -> Record:
    return jax.tree.map(lambda *parts: np.stack(parts)[None], *records)


def _located(error: BaseException, x: np.ndarray, row: Row) -> Any:
    """The error to raise, with the point at which it arose."""
    location = f"at x = {x.tolist()}" + (f" in period {row.number}" if row.number else "")
    failure: Any = error
    if isinstance(error, FunctionFailure):
        failure = EvaluationError(f"{error} That was {location}.")
    elif isinstance(error, InputError) and not isinstance(error, MissingEntry):
        failure = InputError(f"{error} That was {location}.")
    failure.x = x.copy()
    return failure


def _stacked_values(found: list[list[float]], counts: Counts) -> Values:
    """From each point's values, which are an empty list for one that has failed."""
    failure = [math.nan] * sum(counts)
    rows, end = np.array([each or failure for each in found]).T, counts.objectives + counts.inequalities
    objective = rows[0] if counts.objectives == 1 else rows[: counts.objectives]
    return Values(objective, rows[counts.objectives : end], rows[end:])
