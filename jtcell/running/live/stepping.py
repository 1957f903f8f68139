"""One run whose steps are compiled, and whose values come from Python a batch at a time."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jtcell.analysis.solution import Solution, solution_of
from jtcell.core.algorithm import Algorithm
from jtcell.core.checks import InputError
from jtcell.core.compilation import jit_for_one_core
from jtcell.core.inspection import check_bounds
from jtcell.core.model import Conditions, Counts, Model, Values
from jtcell.core.period import algorithm_state
from jtcell.core.record import Record
from jtcell.core.stage import Stage, Task, check_fits
from jtcell.core.walk import CHANGE, ITERATION, START, Moment, Walk
from jtcell.running.arguments import budgets
from jtcell.running.cases import shape_of, typed
from jtcell.running.memory import check_memory, memory_of
from jtcell.running.programs import run_seed

_ACTIONS: dict[Any, Callable[..., Any]] = {
    "blank": Walk.blank,
    "answer": Walk.answer,
    "members": Walk.members,
    "record": Walk.record,
    "appraised record": Walk.record,
    **{section: lambda walk, now, own=section: walk.take(own, now) for section in (START, CHANGE, ITERATION)},
}


class SteppedRun:
    """Call `open`, then `wanted` and `supply` in turn until nothing is wanted. Use it in one precision."""

    def __init__(
        self,
        algorithm: Algorithm,
        model: Model,
        protocol: str,
        evaluations: int | None,
        seed: int,
        run: int = 0,
    ) -> None:
        check_bounds(np.asarray(model.bounds))
        budget = np.int32(evaluations or budgets(algorithm, protocol).high)
        unknown = Conditions(None, np.nan, np.nan)
        self._task = jax.device_put(
            typed(Task(algorithm, model.without_functions(), unknown, np.int32(0), budget))
        )
        self._algorithm, self._protocol, self._endless = algorithm, protocol, evaluations is None
        self._shape, self._seed = shape_of(self._task), run_seed(seed, run)[:, 0]
        # Calling the functions just to count their constraints would be an evaluation that nothing charges.
        self.counts: Counts | None = None
        self.now: Any = None
        self._waiting = False

    def open(
        self, number: int, carried: Any, optimum: float = np.nan, worst: float = np.nan, bounds: Any = None
    ) -> None:
        """Begin a period, with what the one before has `carried`, and its `bounds` if they change."""
        self._task = self._task._replace(
            conditions=typed(Conditions(None, optimum, worst, bounds)), number=np.int32(number)
        )
        self._shape = shape_of(self._task)
        self.now, self._waiting = self.blank(), False
        if number and self._protocol != "hidden":
            carried = self.now.state._replace(state=carried, section=np.int32(CHANGE))
        if number:
            self.now = self.now._replace(state=carried)

    def blank(self) -> Moment:
        return self._call("blank")

    def wanted(self) -> np.ndarray:
        """The points [points, dim] whose values are needed next. There are none once the period has ended."""
        self._advance(self._task)
        if not self.now.stopped:
            return np.zeros((0, len(self._task.model.bounds)), self.now.request.x.dtype)
        return np.asarray(self.now.request.x).T[np.asarray(self.now.request.mask)]

    def supply(self, values: Values) -> None:
        """Take the values [..., points] of the first so many wanted points."""
        count = values.inequalities.shape[-1]
        if not all_finite(values).any():  # a failure need not say how many values there are
            values = self._assumed.failure(count)
        elif self.counts is None:
            self._learn(self.checked(Counts.of(values)))
        width, dtype = len(self.now.request.mask), self.now.request.x.dtype
        slots = np.flatnonzero(np.asarray(self.now.request.mask))[:count]

        def spread(part: Any, kind: Any = dtype) -> np.ndarray:
            wide = np.zeros((*np.shape(part)[:-1], width), kind)
            with np.errstate(over="ignore"):  # what float32 cannot hold becomes infinite, and is counted
                wide[..., slots] = part
            return wide

        self.now = self._call("answer", self.now, spread(True, bool), Values(*map(spread, values)))
        self._waiting = False

    def close(self) -> None:
        """End the period now, as if its budget were spent."""
        self.restore(self.now)
        self._advance(self._task._replace(budget=np.asarray(self.now.reading.counts)[0]))

    def restore(self, now: Moment) -> None:
        self.now, self._waiting = now._replace(stopped=np.False_), False

    @property
    def carried(self) -> Any:
        """What the next period needs, in the form in which a compiled period gives it."""
        return self.now.state if self._protocol == "hidden" else self.now.state.state

    @property
    def detections(self) -> int:
        return int(self._algorithm._detections(algorithm_state(self.carried)))

    def checked(self, counts: Counts) -> Counts:
        check_fits(self._algorithm, self._task.model, counts)
        return counts

    def doubtful_members(self) -> np.ndarray:
        """The final population [points, dim], if a hidden change may have altered its values."""
        if self._protocol == "hidden" and self.counts and self.counts.objectives > 1:
            return np.asarray(self._call("members", self.now)).T
        return np.zeros((0, len(self._task.model.bounds)))

    def record(self, latest: Values | None = None) -> Record:
        """`latest` are the values of the `doubtful_members`."""
        if latest is None:
            return jax.tree.map(np.asarray, self._call("record", self.now))
        return jax.tree.map(np.asarray, self._call("appraised record", self.now, typed(latest)))

    def best(self) -> Solution:
        return solution_of(self.record(), self.detections)

    @property
    def _assumed(self) -> Counts:
        """Until the counts are known: no constraints, and an objective for each direction that is given."""
        return self.counts or Counts(objectives=np.size(self._task.model.maximize))

    def _advance(self, task: Task) -> None:
        while not self._waiting:
            section = int(self.now.state.section)
            self.now = self._call(section, self.now, task=task)
            self._waiting = section == ITERATION or bool(self.now.stopped)

    def _learn(self, counts: Counts) -> None:
        """So far the run has gone on assumed counts, and has had no finite value to keep."""
        asked, self.counts = self.wanted(), counts
        self.restore(
            jax.tree.map(lambda old, new: old if old.shape == new.shape else new, self.now, self.blank())
        )
        if not np.array_equal(self.wanted(), asked):
            raise InputError(
                f"the first points of {self._algorithm.title} must not depend on the constraints."
            )

    def _call(self, action: Any, *arguments: Any, task: Task | None = None) -> Any:
        arguments = (task or self._task, self._seed, *arguments)
        protocol, counts, endless = self._protocol, self._assumed, self._endless
        programs = _programs(self._shape, protocol, counts, endless)
        if action not in programs:

            def step(task: Task, seed: Any, *rest: Any) -> Any:
                return _ACTIONS[action](
                    Walk(Stage(task, protocol, seed, counts, endless), outside=True), *rest
                )

            program = jit_for_one_core(step, hot=False).lower(*arguments).compile()
            check_memory(memory_of(program), self._algorithm)
            programs[action] = program
        return programs[action](*arguments)


def all_finite(values: Values) -> np.ndarray:
    """For each point, or for the one."""
    objectives = np.reshape(values.objective, (-1, *values.inequalities.shape[1:]))
    return np.isfinite(np.concatenate([objectives, *values[1:]])).all(0)


@functools.lru_cache(8)
def _programs(*_: Hashable) -> dict[Any, Any]:
    """Those of one shape of work, by action. They hold nothing of the user's functions."""
    return {}
