"""One period of one run as a pure function: the unit that is compiled."""

from typing import Any, NamedTuple, assert_never

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.core.algorithm import Algorithm
from jtcell.core.arrays import choose, loop
from jtcell.core.checks import InputError
from jtcell.core.compilation import settle
from jtcell.core.meter import Meter, Reading
from jtcell.core.model import Conditions, Model
from jtcell.core.phases import Context, Phase, Repeat, Step, Steps, Update, When, While
from jtcell.core.random import Random, derive
from jtcell.core.record import Record


class Task(NamedTuple):
    """What all runs of a period have in common. Every number in it may be traced."""

    algorithm: Algorithm
    model: Model
    conditions: Conditions
    number: Any  # of the period, from 0
    budget: Any


class Progress(NamedTuple):
    state: Any  # the algorithm's
    reading: Reading
    steps_taken: Array  # numbers each step's random stream


class Period:
    """Takes an algorithm's steps in one environment, with every evaluation through the meter."""

    def __init__(self, task: Task, protocol: str, seed: Array) -> None:
        """`seed` is the run's, from `seed_from`."""
        self._algorithm = task.algorithm
        self._meter = Meter(task.model, task.conditions, task.budget, protocol, task.algorithm.candidate_cap)
        self._seed = settle(derive(seed, task.number))
        self._first = task.number == 0
        self._lower, self._upper = jnp.asarray(task.model.bounds, float).T
        self._shapes = jax.eval_shape(task.model.evaluate, self._lower, task.conditions.environment)

    def blank(self) -> Progress:
        """A run before anything is evaluated."""
        nothing = self._beginning(None)
        return nothing._replace(state=self._algorithm.initial_state(self._context(nothing)))

    def open(self, state: Any) -> Progress:
        """Start the run, or answer the change that follows `state`. The first period ignores `state`."""
        return jax.lax.cond(
            self._first,
            lambda: self._take(self._algorithm.start(), self.blank()),
            lambda: self._take(self._algorithm.after_change(), self._beginning(state)),
        )

    def finish(self, progress: Progress) -> tuple[Any, Record]:
        """Iterate until the period ends, and return the state with the period's record."""
        meter = self._meter

        def iterate(progress: Progress) -> Progress:
            progress = self._take(self._algorithm.iteration(), progress)
            return progress._replace(reading=meter.end_iteration(progress.reading))

        progress = jax.lax.while_loop(lambda progress: ~meter.finished(progress.reading), iterate, progress)
        # Opening steps that spend the whole budget stand as the period's one iteration.
        reading = progress.reading
        reading = choose(reading.iterations == 0, meter.end_iteration(reading), reading)
        return progress.state, Record.of_period(meter, reading)

    def _beginning(self, state: Any) -> Progress:
        return Progress(state, self._meter.zero(), jnp.zeros((), jnp.uint32))

    def _context(self, progress: Progress, use: int = 0) -> Context:
        return Context(
            lower=self._lower,
            upper=self._upper,
            inequality_count=self._shapes.inequalities.size,
            equality_count=self._shapes.equalities.size,
            budget=self._meter.budget,
            spent=progress.reading.charged,
            random=Random(settle(derive(self._seed, progress.steps_taken * 2 + use))),
        )

    def _take(self, steps: Steps, progress: Progress) -> Progress:
        for step in steps:
            progress = self._take_one(step, progress._replace(steps_taken=progress.steps_taken + 1))
        return progress

    def _take_one(self, step: Step, progress: Progress) -> Progress:
        match step:
            case Phase():
                return self._take_phase(step, progress)
            case Update():
                return progress._replace(state=settle(step.apply(progress.state, self._context(progress))))
            case Repeat():
                return loop(step.times, lambda _, now: self._take(step.steps, now), progress)
            case While():
                return self._take_while(step, progress)
            case When():
                holds = step.condition(progress.state, self._context(progress))
                return jax.lax.cond(holds, lambda: self._take(step.steps, progress), lambda: progress)
            case _:
                assert_never(step)

    def _take_phase(self, phase: Phase, progress: Progress) -> Progress:
        batch = phase.ask(progress.state, self._context(progress))
        if batch.x.shape != (len(self._lower), *batch.mask.shape) or batch.mask.ndim != 1:
            raise InputError(
                f"{type(self._algorithm).__name__} must ask for x of shape [{len(self._lower)}, points] "
                f"with a mask of shape [points], not {batch.x.shape} and {batch.mask.shape}."
            )
        batch = batch._replace(x=settle(batch.x), mask=settle(jnp.asarray(batch.mask)))
        reading, evaluation = self._meter.evaluate(progress.reading, batch)
        progress = progress._replace(reading=settle(reading))
        state = phase.tell(progress.state, batch, evaluation, self._context(progress, use=1))
        return progress._replace(state=settle(state))

    def _take_while(self, step: While, progress: Progress) -> Progress:
        def goes_on(passes: Array, now: Progress) -> Array:
            wanted = step.condition(now.state, self._context(now, use=1))
            return wanted & (passes < step.limit) & ~self._meter.refuses(now.reading)

        return jax.lax.while_loop(
            lambda carried: goes_on(*carried),
            lambda carried: (carried[0] + 1, self._take(step.steps, carried[1])),
            (jnp.int32(0), progress),
        )[1]
