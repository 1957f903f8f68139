"""A run for problems that Python cannot call."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from jtcell.algorithms.lookup import as_algorithm
from jtcell.analysis.solution import Solution
from jtcell.core.modelling.model import MAX_OBJECTIVES, Counts, Model, Values, unmasked
from jtcell.core.modelling.space import Space
from jtcell.core.modelling.variables import as_bounds, checked_dependencies
from jtcell.core.support.checks import SEEDS, InputError, Range, check_flag, checked_directions
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.tracing.inspection import check_period
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.devices import place_for_one_run
from jtcell.running.arguments import budgets
from jtcell.running.live.checkpoints import Checkpoint, search_of, write_checkpoint
from jtcell.running.live.stepping import SteppedRun, all_finite


class AskTell:
    """Ask for points, evaluate them however you can, and tell their values.

    Args:
        algorithm: Such as `jtcell.DCTC()`, or a registered name.
        bounds, dependencies, integers, x0, rescale, equality_tolerance, maximize: As for a `jtcell.Problem`.
            In `bounds`, None in place of a pair marks a variable that is absent until a `change`.
        evaluations: The budget from one `change` to the next. By default there is none.
        seed, precision: As for `jtcell.run`.
        device: Where the algorithm computes, as for a `jtcell.Tracker`.
    """

    _run: SteppedRun
    _bounds: Any  # this period's, if they are not the space's own

    def __init__(
        self,
        algorithm: Algorithm | str,
        bounds: Any,
        *,
        evaluations: int | None = None,
        seed: int = 0,
        dependencies: Any = None,
        integers: Any = None,
        x0: Any = None,
        rescale: bool = True,
        equality_tolerance: float = 1e-4,
        maximize: bool | Sequence[bool] = False,
        precision: str = "float64",
        device: Any = None,
    ) -> None:
        self._algorithm, self._precision = as_algorithm(algorithm), precision
        self._place = place_for_one_run(device)
        if callable(bounds):
            raise InputError(
                "AskTell takes the bounds themselves, not a function. Give later ones to change(bounds)."
            )
        moving = _marks_absent(bounds)
        space = Space.checked(
            as_bounds(bounds) if moving else bounds, x0, integers, check_flag("rescale", rescale), moving
        )
        self._model = Model(
            main=None,
            constraints=(),
            space=space,
            equality_tolerance=Range(0).check("equality_tolerance", equality_tolerance),
            rules={},
            maximize=checked_directions(maximize),
            knows_optimum=False,
            traceable=False,
            dependencies=checked_dependencies(dependencies, len(space.bounds)),
        )
        accepted = budgets(self._algorithm, "exact")
        self._evaluations = None if evaluations is None else accepted.check("evaluations", evaluations)
        self._seed = SEEDS.check("seed", seed)
        self._period, self._detections = 0, 0
        self._asked: int | None = None  # how many points wait for `tell`
        self._begin(space, bounds if moving else None)

    @property
    def period(self) -> int:
        """How many changes have been announced."""
        return self._period

    @property
    def done(self) -> bool:
        """Whether this period's budget is spent."""
        with computing_in(self._precision):
            return not len(self._run.wanted())

    @property
    def best(self) -> Solution:
        """The best point told since the last change, announced or detected; or the population's front."""
        with computing_in(self._precision):
            if self._run.counts and self._run.counts.objectives > 1:
                self._catch_up()  # so that the population has taken in the last batch
            return self._run.best()

    def ask(self, limit: int | None = None) -> np.ndarray:
        """The next points [points, dim], at most `limit` of them. Until `tell`, asking again gives the same.

        The algorithm decides how many there are. There are none once the run is `done`.
        """
        limit = None if limit is None else Range(1, whole=True).check("limit", limit)
        with computing_in(self._precision):
            points = self._run.wanted()[:limit]
        self._asked = len(points)
        return points

    def tell(self, objective: Any, *, inequalities: Any = None, equalities: Any = None) -> None:
        """Give the values of the points last asked for, in their order. NaN or None marks a failure.

        Args:
            objective: One number a point, or a row with one for each objective.
            inequalities: One number or one row a point, feasible where <= 0.
            equalities: The same, feasible where within `equality_tolerance` of 0.
        """
        if self._asked is None:
            raise InputError(
                "no points are waiting for values. Call ask before each tell, and after a change."
            )
        given = zip(Values._fields, (objective, inequalities, equalities), strict=True)
        first, *constraints = (_columns(role, values, self._asked) for role, values in given)
        if self._asked:
            if not 1 <= len(first) <= MAX_OBJECTIVES:
                raise InputError(
                    f"objective must have 1 to {MAX_OBJECTIVES} numbers a point, not {len(first):,}."
                )
            self._supply(Values(first[0] if len(first) == 1 else first, *constraints))
        self._asked = None

    def change(self, bounds: Any = None) -> None:
        """Announce that the problem has changed. Points that still wait for values are dropped.

        Before the first `tell` nothing is known that could be out of date, so it begins no new period.

        Args:
            bounds: Those from now on, for the same variables. None in place of a pair marks an absent one,
                which is 0 in the points that are asked for.
        """
        bounds = self._bounds if bounds is None else as_bounds(bounds)
        with computing_in(self._precision):
            check_period(self._model, bounds, self._period + 1)
            if begun := bool(self._period or self._run.best().nfev):
                self._run.close()
            self._run.open(self._period + begun, self._run.carried, bounds=bounds)
        self._period, self._bounds = self._period + begun, bounds
        self._asked = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole run to one file, at any moment. If that fails, an older file there is intact."""
        starts, dependencies = self._model.space.starts, self._model.dependencies
        arguments = search_of(self._model) | {
            "x0": None if starts is None else starts.tolist(),
            "dependencies": None if dependencies is None else dependencies.tolist(),
            "equality_tolerance": self._model.equality_tolerance,
            "evaluations": self._evaluations,
            "seed": self._seed,
            "precision": self._precision,
        }
        header = {"arguments": arguments, "period": self._period, "asked": self._asked}
        header |= {"constraints": self._run.counts, "detections": self._detections}
        if self._bounds is not None:
            header["bounds"] = [None if np.isnan(pair[0]) else pair for pair in self._bounds.tolist()]
        with computing_in(self._precision):
            now = self._run.now
        trees = {"bookmark": now.state, "reading": now.reading}
        write_checkpoint(path, "AskTell", self._algorithm, header, trees)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, algorithm: Algorithm | None = None, device: Any = None
    ) -> "AskTell":
        """Go on exactly where `save` left off. Only an `algorithm` that is not registered must be given."""
        saved = Checkpoint.read(path, "AskTell")
        header = saved.header
        # The starting points of a run whose bounds change may be outside its first ones.
        self = cls(saved.algorithm(algorithm), **header["arguments"] | {"x0": None}, device=device)
        starts = header["arguments"]["x0"]
        self._begin(
            dataclasses.replace(self._model.space, starts=starts and np.array(starts)), header.get("bounds")
        )
        self._period, self._asked, self._detections = header["period"], header["asked"], header["detections"]
        run = self._run
        run.counts = header["constraints"] and Counts(*header["constraints"])
        with computing_in(self._precision):
            run.open(self._period, None, bounds=self._bounds)
            blank = run.blank()
            state, reading = saved.tree("bookmark", blank.state), saved.tree("reading", blank.reading)
            run.restore(blank._replace(state=state, reading=reading))
        return self

    def __repr__(self) -> str:
        return f"AskTell({self._algorithm.title}, period={self._period})"

    def _begin(self, space: Space, bounds: Any) -> None:
        self._model = dataclasses.replace(self._model, space=space)
        self._bounds = None if bounds is None else as_bounds(bounds)
        with computing_in(self._precision):
            self._run = SteppedRun(
                self._algorithm, self._model, "exact", self._evaluations, self._seed, place=self._place
            )
            self._run.open(0, None, bounds=self._bounds)

    def _supply(self, values: Values) -> None:
        known, given = self._run.counts, Counts.of(values)
        if known and known != given and all_finite(values).any():
            raise InputError(
                f"tell was given {given.beside(known)} a point, where it had {known.beside(given)} before."
            )
        with computing_in(self._precision):
            self._catch_up()
            self._run.supply(values)

    def _catch_up(self) -> None:
        run = self._run
        run.wanted()
        if run.detections > self._detections:  # the best so far belongs to a problem that is gone
            run.forget_best()
            self._detections = run.detections


def _marks_absent(bounds: Any) -> bool:
    return isinstance(bounds, list | tuple) and any(pair is None for pair in bounds)


def _columns(role: str, values: Any, count: int) -> np.ndarray:
    """`values`, which have a row for each of `count` points, as [values, points]."""
    if values is None and role != "objective":
        return np.zeros((0, count))
    form = f"{role} must have one number or row for each point asked for"
    try:
        if isinstance(values, list | tuple) and (rows := [row for row in values if np.ndim(row)]):
            failed = np.full(np.shape(rows[0]), np.nan)
            values = [failed if not np.ndim(row) and np.isnan(_number(role, row)) else row for row in values]
        entries = np.array(unmasked(values), object)
        array = np.array([_number(role, each) for each in entries.flat], float).reshape(entries.shape)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{form}, and rows of numbers of one length.") from None
    if count == 1 and array.ndim < 2:
        return array.reshape(-1, 1)
    if array.ndim not in (1, 2) or len(array) != count:
        raise InputError(f"{form}: {count} of them, not an array of shape {array.shape}.")
    return array.T if array.ndim == 2 else array[None]


def _number(role: str, value: Any) -> float:
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":  # the last is pandas'
        return np.nan
    if isinstance(value, str | bytes) or np.asarray(value).dtype.kind in "bc":
        raise InputError(f"{role} must hold real numbers, not {type(value).__name__}.")
    if np.ndim(value):
        raise ValueError("the rows differ in length")
    return float(value)
