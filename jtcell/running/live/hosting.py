"""Call functions that JAX cannot trace, once for each point that a run wants."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jtcell.analysis.solution import EvaluationError
from jtcell.core.checks import InputError, warn
from jtcell.core.front import Yardstick
from jtcell.core.functions import FunctionFailure
from jtcell.core.inspection import check_period
from jtcell.core.model import Counts, Model, Row, Values
from jtcell.core.record import Record
from jtcell.core.signatures import MissingEntry
from jtcell.core.traceability import Untraceable
from jtcell.running.live.stepping import SteppedRun, all_finite


class Host:
    """Takes runs through the periods of a problem on the host."""

    def __init__(
        self, model: Model, obstacle: Untraceable | None = None, yardstick: Yardstick | None = None
    ) -> None:
        """`obstacle` is what tracing ran into. It is raised again if the user insists on tracing."""
        if obstacle and model.traceable:
            raise obstacle
        self._yardstick = yardstick or Yardstick()
        self._reason = obstacle.args[0] if obstacle and model.traceable is None else None

    def period(
        self, run: SteppedRun, model: Model, row: Row, carried: Any, advanced: Callable[[int], Any] = int
    ) -> tuple[Any, Record]:
        """What the next period needs, and this one's record. `advanced` is told of evaluations."""
        environment, optimum, worst, bounds = model.conditions(row, np)
        check_period(model, bounds, row.number)
        run.open(int(row.number), carried, float(optimum), float(worst), bounds)

        def answer(points: np.ndarray, take: Callable[[Values], Any], count: Callable[[int], Any]) -> None:
            self._answer(run, points, lambda x: self._evaluate(model, x, environment), take, row, count)

        latest = list[Values]()
        try:
            while len(points := run.wanted()):
                answer(points, run.supply, advanced)
            answer(run.doubtful_members(), latest.append, int)
        except (EvaluationError, InputError, KeyboardInterrupt) as error:
            best = vars(error)["best"] = run.best()
            if best.nfev:
                error.add_note(f"The best so far is this error's attribute `best`: {best}")
            raise
        return run.carried, run.record(*latest)

    def _answer(
        self,
        run: SteppedRun,
        points: np.ndarray,
        evaluate: Callable[[np.ndarray], Values],
        take: Callable[[Values], Any],
        row: Row,
        advanced: Callable[[int], Any],
    ) -> None:
        found, counts = list[Values](), run.counts
        try:
            for x in points:
                values = evaluate(x)
                if Counts.of(values) != counts and all_finite(values):
                    if counts:
                        given = Counts.of(values)
                        raise InputError(
                            f"the problem gave {given.beside(counts)}, where it had given {counts} before."
                        )
                    self._yardstick.check(Counts.of(values).objectives)
                    counts = run.checked(Counts.of(values))
                found.append(values)
                advanced(1)
        except (InputError, KeyboardInterrupt) as error:
            raise _located(error, x, row) from error.__cause__
        finally:
            if found:  # even after a failure, so that the best so far is the best of all that was evaluated
                take(_stacked(found, counts or Counts()))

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


def _located(error: BaseException, x: np.ndarray, row: Row) -> Any:
    """The error to raise, with the point at which it arose."""
    place = f"at x = {x.tolist()}" + (f" in period {row.number}" if row.number else "")
    failure: Any = error
    if isinstance(error, FunctionFailure):
        failure = EvaluationError(f"{error} That was {place}.")
    elif isinstance(error, InputError) and not isinstance(error, MissingEntry):
        failure = InputError(f"{error} That was {place}.")
    failure.x = x.copy()
    return failure


def _stacked(found: list[Values], counts: Counts) -> Values:
    """A point that has failed may well have a single NaN for everything."""
    rows = [each if Counts.of(each) == counts else counts.failure() for each in found]
    return Values(*(np.array(part).T for part in zip(*rows, strict=True)))
