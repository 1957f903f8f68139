"""One period of one run as a pure function: the unit that is compiled."""

from typing import Any, NamedTuple, assert_never

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.core.engine.meter import Reading
from jtcell.core.engine.period_setup import PeriodSetup
from jtcell.core.engine.record import Record
from jtcell.core.toolkit.phases import Context, Phase, Repeat, Step, Steps, Update, When, While
from jtcell.core.xla.arrays import choose, loop, seldom_tested
from jtcell.core.xla.compilation import barrier_on_changes


class Progress(NamedTuple):
    state: Any  # the algorithm's
    reading: Reading
    steps_taken: Array  # numbers each step's random stream


class DirectDriver:
    """Takes an algorithm's steps in one environment, with every evaluation through the meter."""

    def __init__(self, setup: PeriodSetup) -> None:
        self._setup, self._algorithm, self._meter = setup, setup.algorithm, setup.meter

    def blank(self) -> Progress:
        """A run before anything is evaluated."""
        nothing = self._beginning(None)
        return nothing._replace(state=self._algorithm.initial_state(self._context(nothing)))

    def open(self, state: Any) -> Progress:
        """Start the run, or answer the change that follows `state`. The first period ignores `state`."""
        return jax.lax.cond(self._setup.first, self.start, lambda: self.after_change(state))

    def start(self) -> Progress:
        return self._take(self._setup.start(), self.blank())

    def after_change(self, state: Any) -> Progress:
        return self._take(self._setup.after_change(), self._beginning(state))

    def iterate(self, progress: Progress, until: Array | None = None) -> tuple[Progress, Array]:
        """Until the period ends, or has had so many iterations. Return whether it has ended too."""
        meter = self._meter

        def goes_on(progress: Progress) -> Array:
            reading = progress.reading
            return seldom_tested(~meter.finished(reading) & (until is None or reading.iterations < until))

        def once(progress: Progress) -> Progress:
            progress = self._take(self._setup.iteration(), progress)
            return progress._replace(reading=meter.end_iteration(progress.reading))

        progress = jax.lax.while_loop(goes_on, once, progress)
        return progress, meter.finished(progress.reading)

    def record(self, progress: Progress) -> Record:
        """Opening steps that spend the whole budget stand as the period's one iteration."""
        reading = progress.reading
        reading = choose(reading.iterations == 0, self._meter.end_iteration(reading), reading)
        return self._setup.record(progress.state, reading)

    def _beginning(self, state: Any) -> Progress:
        return Progress(state, self._meter.zero(), jnp.zeros((), jnp.uint32))

    def _context(self, progress: Progress, use: int = 0) -> Context:
        return self._setup.context(progress.steps_taken, progress.reading.charged, use)

    def _take(self, steps: Steps, progress: Progress) -> Progress:
        for step in steps:
            progress = self._take_one(step, progress._replace(steps_taken=progress.steps_taken + 1))
        return progress

    def _take_one(self, step: Step, progress: Progress) -> Progress:
        match step:
            case Phase():
                return self._take_phase(step, progress)
            case Update():
                state = step.apply(progress.state, self._context(progress))
                return progress._replace(state=barrier_on_changes(state, progress.state))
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
        batch = self._setup.ask(phase, progress.state, self._context(progress))
        reading, evaluation = self._meter.evaluate(
            progress.reading, batch._replace(x=self._setup.points(batch))
        )
        progress = progress._replace(reading=reading.behind_barrier())
        state = phase.tell(progress.state, batch, evaluation, self._context(progress, use=1))
        return progress._replace(state=barrier_on_changes(state, progress.state))

    def _take_while(self, step: While, progress: Progress) -> Progress:
        def goes_on(passes: Array, now: Progress) -> Array:
            wanted = step.condition(now.state, self._context(now, use=1))
            return wanted & (passes < step.limit) & ~self._meter.refuses(now.reading)

        return jax.lax.while_loop(
            lambda carried: goes_on(*carried),
            lambda carried: (carried[0] + 1, self._take(step.steps, carried[1])),
            (jnp.int32(0), progress),
        )[1]
