"""A driver that can stop inside any phase, at a change that is hidden from the algorithm, and go on later.

Each step acts only if the run has reached its number. A phase that has stopped asks again when it goes on,
and gets the same batch, since asking is pure.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, assert_never

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.core.engine.bookmark import (
    ITERATION,
    START,
    Bookmark,
    DriverState,
    answered,
    blank_driver_state,
    no_answers,
    place_count,
    record_at,
    sections_of,
)
from jtcell.core.engine.period_setup import PeriodSetup
from jtcell.core.engine.record import Record
from jtcell.core.toolkit.phases import Context, Phase, Repeat, Step, Steps, Update, When, While
from jtcell.core.xla.arrays import choose, widened
from jtcell.core.xla.compilation import barrier


class ResumableDriver:
    """Takes the same steps as a `DirectDriver`, with the same random numbers."""

    def __init__(self, setup: PeriodSetup) -> None:
        self._setup, self._meter = setup, setup.meter

    def blank(self) -> DriverState:
        """A run before anything is evaluated."""
        return blank_driver_state(self._setup)

    def open(self, bookmark: Bookmark) -> DriverState:
        """Start the run, or go on after a hidden change. The first period ignores `bookmark`."""
        resumed = DriverState(bookmark, self._meter.zero(), jnp.bool_(False))
        return self._take_section(START, choose(self._setup.first, self.blank(), resumed))

    def iterate(self, now: DriverState, until: Array | None = None) -> tuple[DriverState, Array]:
        """Until the period ends, or has had so many iterations. Return whether it has ended too."""
        now = self._take_section(ITERATION, now, until)
        return now, ~self._goes_on(ITERATION, now)

    def record(self, now: DriverState) -> Record:
        return record_at(self._setup, now)

    def _take_section(self, section: int, now: DriverState, until: Array | None = None) -> DriverState:
        """If the run is in `section`, go on until a phase stops or that ends."""

        def through(now: DriverState) -> DriverState:
            steps = self._sections[section]
            now = self._take(steps, 0, 0, now)
            reading = self._meter.end_iteration(now.reading) if section == ITERATION else now.reading
            ended = _moved(now, section=jnp.int32(ITERATION), place=jnp.int32(0))._replace(reading=reading)
            return choose(now.stopped, now, ended)

        def goes_on(now: DriverState) -> Array:
            return self._goes_on(section, now) & (until is None or now.reading.iterations < until)

        return jax.lax.while_loop(goes_on, through, now)

    def _goes_on(self, section: int, now: DriverState) -> Array:
        begun = (now.state.place > 0) | now.state.answers.evaluated.any()
        wanted = begun | ~self._meter.finished(now.reading) if section == ITERATION else True
        return (now.state.section == section) & ~now.stopped & wanted

    @cached_property
    def _sections(self) -> list[Steps]:
        return sections_of(self._setup)

    def _take(self, steps: Steps, place: int, depth: int, now: DriverState) -> DriverState:
        for step in steps:
            now = self._take_one(step, place, depth, now)
            place += place_count(step)
        return now

    def _take_one(self, step: Step, place: int, depth: int, now: DriverState) -> DriverState:
        match step:
            case Phase():
                return _at(place, partial(self._take_phase, step), now)
            case Update():
                return _at(place, lambda now: _past(now, step.apply(now.state.state, self._next(now))), now)
            case When():

                def enter(now: DriverState) -> DriverState:
                    holds = step.condition(now.state.state, self._next(now))
                    return _jump(_past(now, now.state.state), holds, place + 1, place + place_count(step))

                return self._take(step.steps, place + 1, depth, _at(place, enter, now))
            case Repeat() | While():
                return self._take_loop(step, place, depth, now)
            case _:
                assert_never(step)

    def _take_loop(self, loop: Repeat | While, head: int, depth: int, now: DriverState) -> DriverState:
        tail = head + place_count(loop) - 1

        def test(now: DriverState, made: Array) -> DriverState:
            mark = now.state
            if isinstance(loop, Repeat):
                again = made < loop.times
            else:
                wanted = loop.condition(mark.state, self._setup.context(mark.steps_taken, mark.spent, use=1))
                again = wanted & (made < loop.limit)
            passes = jnp.where(jnp.arange(len(mark.passes)) == depth, made, mark.passes)
            return _jump(_moved(now, passes=passes), again, head + 1, tail + 1)

        def one_pass(now: DriverState) -> DriverState:
            now = self._take(loop.steps, head + 1, depth + 1, now)
            return _at(tail, lambda now: test(now, now.state.passes[depth] + 1), now)

        now = _at(head, lambda now: test(_past(now, now.state.state), jnp.int32(0)), now)
        return jax.lax.while_loop(
            lambda now: (head < now.state.place) & (now.state.place <= tail) & ~now.stopped, one_pass, now
        )

    def _take_phase(self, phase: Phase, now: DriverState) -> DriverState:
        """One that the budget cuts short stops, since to tell it less would betray the change."""
        batch = self._setup.ask(phase, now.state.state, self._next(now))
        size, width = len(batch.mask), len(now.state.answers.evaluated)
        wanted = batch.mask & ~now.state.answers.evaluated[:size]
        asked = batch._replace(x=self._setup.points(batch), mask=wanted)
        reading, evaluation = self._meter.evaluate(now.reading, asked)
        now = answered(
            now, reading.behind_barrier(), jax.tree.map(lambda array: widened(array, width), evaluation)
        )
        now = _moved(now, answers=barrier(now.state.answers))

        def tell() -> DriverState:
            spent = now.state.spent + now.state.charged
            told = _moved(now, spent=spent, charged=jnp.int32(0), answers=no_answers(self._setup, width))
            answers = jax.tree.map(lambda array: array[..., :size], now.state.answers)
            return _past(told, phase.tell(now.state.state, batch, answers, self._next(told, use=1)))

        complete = ~(wanted & ~evaluation.evaluated).any()
        return jax.lax.cond(complete, tell, lambda: now._replace(stopped=jnp.bool_(True)))

    def _next(self, now: DriverState, use: int = 0) -> Context:
        """The context of the step that the run has reached."""
        return self._setup.context(now.state.steps_taken + 1, now.state.spent, use)


def _at(place: int, action: Callable[[DriverState], DriverState], now: DriverState) -> DriverState:
    return jax.lax.cond((now.state.place == place) & ~now.stopped, action, lambda now: now, now)


def _moved(now: DriverState, **fields: Any) -> DriverState:
    return now._replace(state=now.state._replace(**fields))


def _past(now: DriverState, state: Any) -> DriverState:
    return _moved(now, state=barrier(state), place=now.state.place + 1, steps_taken=now.state.steps_taken + 1)


def _jump(now: DriverState, condition: Array, inside: int, beyond: int) -> DriverState:
    return _moved(now, place=jnp.where(condition, jnp.int32(inside), jnp.int32(beyond)))
