"""One run whose steps are compiled, and whose values come from outside a batch at a time."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jtcell.analysis.solution import Solution, no_solution, solution_of
from jtcell.core.engine.bookmark import CHANGE, DriverState
from jtcell.core.engine.drivers import algorithm_state
from jtcell.core.engine.period_setup import Outside, Task, check_fits
from jtcell.core.engine.record import Record
from jtcell.core.engine.stepping_driver import TOLERANCE, WANTED
from jtcell.core.modelling.model import Conditions, Counts, Model, Values
from jtcell.core.support.checks import InputError, is_key
from jtcell.core.toolkit.algorithm import Algorithm, detections_of, ignores_idle_inequalities
from jtcell.core.tracing.inspection import check_bounds
from jtcell.core.xla.devices import Place
from jtcell.core.xla.random import run_seeds_on_host
from jtcell.running.arguments import budgets
from jtcell.running.cases import typed
from jtcell.running.live.step_programs import StepPrograms, calling_device, programs_for
from jtcell.running.live.step_recipes import StepRecipes

# Counts of inequalities are rounded up to these, since a few idle ones cost less than a compilation.
_PADDED_COUNTS = (4, 8, 16)


class _Position(NamedTuple):
    """Replaced whole, so that Ctrl-C never finds half a step."""

    packed: list[Any]  # the `DriverState`
    request: np.ndarray
    answers: np.ndarray | None  # to that, if the driver state has yet to take them in
    current: bool  # whether the request is what the run waits for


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
        once: bool = False,
        place: Place | None = None,
    ) -> None:
        """A run that is made `once` has one period and is never saved, so more shapes share its programs.

        It is on the CPU, unless `place` is an accelerator.
        """
        self._place = place
        check_bounds(np.asarray(model.bounds))
        budget = np.int32(evaluations or budgets(algorithm, protocol).high)
        model = dataclasses.replace(model.without_functions(), space=model.space.masked())
        self._task = typed(Task(algorithm, model, Conditions(None, np.nan, np.nan), np.int32(0), budget))
        self._algorithm, self._protocol, self._endless = algorithm, protocol, evaluations is None
        self._seed = run_seeds_on_host(seed, np.array([run]))[:, 0]
        self._once, self._differentiable = once, False
        # Calling the functions just to count their constraints would be an evaluation that nothing charges.
        self.counts: Counts | None = None
        self._position: _Position | None = None
        self._at_first_request = False
        self._chosen: StepPrograms | None = None
        self._step: Any = None  # `advance`, with all its arguments that stay the same in a period

    def __getstate__(self) -> dict[str, Any]:
        """Without programs, which a copy finds again, or arrays on their device."""
        position = self._position and self._position._replace(packed=_on_host(self._position.packed))
        return vars(self) | {"_chosen": None, "_step": None, "_position": position}

    def expect(self, counts: Counts, differentiable: bool, dependencies: Any) -> StepPrograms:
        """Before `open`, take what tracing has shown of the problem, and start on the programs."""
        self.counts, self._differentiable = self.checked(counts), differentiable
        model = dataclasses.replace(self._task.model, dependencies=dependencies)
        self._task = self._task._replace(model=model)
        self._chosen = None
        self._programs.prepare()
        return self._programs

    def open(
        self, number: int, carried: Any, optimum: float = np.nan, worst: float = np.nan, bounds: Any = None
    ) -> None:
        """Begin a period, with what the one before has `carried`, and its `bounds` if they change."""
        conditions = typed(Conditions(None, optimum, worst, bounds))
        with self._or_unchanged():
            self._task, self._chosen = (
                self._task._replace(conditions=conditions, number=np.int32(number)),
                None,
            )
            now, request = self._begin()
            if number and carried is not None:
                changed: Any = np.int32(CHANGE)
                told = now.state._replace(state=carried, section=changed)
                now = now._replace(state=carried if self._protocol == "hidden" else told)
            self._put(now, np.zeros_like(request) if number else request)
            self._at_first_request = not number

    def blank(self) -> DriverState:
        return self._begin()[0]

    def request(self) -> np.ndarray:
        """As the `SteppingDriver` makes it. It wants nothing once the period has ended."""
        if not self._at.current:
            self._step = self._step or self._stepping(self._task)
            self._advance(self._step)
        return self._at.request

    def answer(self, answers: np.ndarray) -> None:
        """Take those to the `request`, as the `SteppingDriver` does."""
        self._position = _Position(*self._at[:2], answers, False)

    def wanted(self) -> np.ndarray:
        """The points [points, dim] whose values are needed next. There are none once the period has ended."""
        request = self.request()
        return request[:TOLERANCE].T[request[WANTED] > 0]

    def supply(self, values: Values) -> None:
        """Take the values [..., points] of the first so many wanted points."""
        count = values.inequalities.shape[-1]
        if self.counts is None and all_finite(values).any():
            self._learn(self.checked(Counts.of(values)))
        elif Counts.of(values) != self._assumed:  # a failure need not say how many values there are
            values = self._assumed.failure(count)
        request, (inequalities, equalities, objectives) = self._at.request, self._assumed
        slots = np.flatnonzero(request[WANTED])[:count]
        answers = np.zeros(self._programs.answers_shape)
        answers[:objectives, slots], answers[-1, slots] = values.objective, 1
        answers[objectives : objectives + inequalities, slots] = values.inequalities
        answers[-1 - equalities : -1, slots] = values.equalities
        if request.dtype != answers.dtype:
            with np.errstate(over="ignore"):  # what float32 cannot hold becomes infinite, and is counted
                answers = answers.astype(request.dtype)
        self.answer(answers)

    def close(self) -> None:
        """End the period now, as if its budget were spent."""
        self.restore(now := self.now)
        self._advance(self._stepping(self._task._replace(budget=now.reading.counts[0])))

    def restore(self, now: DriverState) -> None:
        self._put(now._replace(stopped=np.False_), np.zeros_like(self._at.request))

    def forget_best(self) -> None:
        """While the run waits for answers."""
        now = self.now
        reading = now.reading._replace(champion=self.blank().reading.champion)
        self._put(now._replace(reading=reading), self._at.request)

    @property
    def now(self) -> DriverState:
        """With all that has been supplied."""
        at, now = self._at, self._unpacked()
        if at.answers is None:
            return now
        return _on_host(self._programs.call("enter", self._task, self._seed, now, at.request, at.answers))

    @property
    def carried(self) -> Any:
        """What the next period needs, in the form in which a compiled period gives it."""
        return self.now.state if self._protocol == "hidden" else self._unpacked().state.state

    @property
    def detections(self) -> int:
        return int(detections_of(self._algorithm, algorithm_state(self._unpacked().state)))

    def checked(self, counts: Counts) -> Counts:
        check_fits(self._algorithm, self._task.model, counts)
        return counts

    def doubtful_members(self) -> np.ndarray:
        """The final population [points, dim], if a hidden change may have altered its values."""
        if self._protocol == "hidden" and self.counts and self.counts.objectives > 1:
            return np.asarray(self._programs.call("members", self._task, self._seed, self.now)).T
        return np.zeros((0, len(self._task.model.bounds)))

    def record(self, latest: Values | None = None) -> Record:
        """`latest` are the values of the `doubtful_members`."""
        return _on_host(self._programs.call("record", self._task, self._seed, self.now, typed(latest)))

    def best(self) -> Solution:
        return solution_of(self.record(), self.detections)

    def best_so_far(self) -> Solution:
        """For an error to carry. Before any evaluation it does not wait for the compiler."""
        if self._at.answers is None and not self.now.reading.candidates:
            return no_solution(len(self._task.model.bounds))
        return self.best()

    @property
    def _at(self) -> _Position:
        assert self._position is not None
        return self._position

    @property
    def _assumed(self) -> Counts:
        """Until the counts are known: no constraints, and an objective for each direction that is given."""
        return self.counts or Counts(objectives=np.size(self._task.model.maximize))

    @property
    def _programs(self) -> StepPrograms:
        if self._chosen is None:
            counts = self._assumed
            if self._once and ignores_idle_inequalities(self._algorithm):
                roomy = (count for count in _PADDED_COUNTS if count >= counts.inequalities)
                counts = counts._replace(inequalities=next(roomy, counts.inequalities))
            outside = Outside(counts, self._differentiable, self._endless, changes=not self._once)
            device = calling_device(self._place and self._place.device)
            self._chosen = programs_for(self._task, StepRecipes(self._protocol, outside), device)
        return self._chosen

    def _stepping(self, task: Task) -> Callable[..., Any]:
        programs = self._programs
        programs.prepare()
        constants = jax.device_put(jax.tree.leaves((task, self._seed, self._first_points)), programs.device)
        return partial(programs.ready(programs.advance).compiled, *constants)

    def _begin(self) -> tuple[DriverState, np.ndarray]:
        begin, self._step = self._programs.ready(self._programs.begin), None
        now, request, self._first_points = _on_host(begin(self._task, self._seed))
        return now, request

    def _put(self, now: DriverState, request: np.ndarray) -> None:
        packed = self._programs.packing.pack(now, np)
        self._position = _Position(packed, request, None, bool(request[WANTED].any()))
        self._at_first_request = False

    def _unpacked(self) -> DriverState:
        return self._programs.packing.unpack(_on_host(self._at.packed))

    def _advance(self, step: Callable[..., Any]) -> None:
        packed, request, answers, _ = self._at
        if answers is None:
            answers = np.zeros(self._programs.answers_shape, request.dtype)
        *packed, request = step(*packed, request, answers)
        self._position, self._at_first_request = _Position(packed, np.asarray(request), None, True), False

    def _learn(self, counts: Counts) -> None:
        """So far the run has gone on assumed counts, and has had no finite value to keep."""
        asked, old, assumed = self.wanted(), self.now, self._programs
        with self._or_unchanged():
            self.counts, self._chosen = counts, None
            if self._programs is assumed:
                return
            new, request = self._begin()
            if not self._at_first_request:
                new = jax.tree.map(lambda old, new: old if old.shape == new.shape else new, old, new)
                request = np.zeros_like(request)
            self._put(new, request)
            if not np.array_equal(self.wanted(), asked):
                raise InputError(
                    f"the first points of {self._algorithm.title} must not depend on the constraints."
                )

    @contextmanager
    def _or_unchanged(self) -> Iterator[None]:
        """For a change that may wait for the compiler, and so may well be interrupted."""
        earlier = dict(vars(self))
        try:
            yield
        except BaseException:
            vars(self).update(earlier)
            raise


def all_finite(values: Values) -> np.ndarray:
    """For each point, or for the one."""
    objectives = np.reshape(values.objective, (-1, *values.inequalities.shape[1:]))
    return np.isfinite(np.concatenate([objectives, *values[1:]])).all(0)


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), tree)
