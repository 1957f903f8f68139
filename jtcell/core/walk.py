"""A driver that can stop inside any phase, and go on from there later.

It stops for values that come from outside JAX, and at a change that is hidden from the algorithm. Steps are
numbered in the order in which they are written, and each acts only if the run has reached its number. A
phase that has stopped asks again when it goes on, and gets the same batch, since asking is pure.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, assert_never

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.core.arrays import choose
from jtcell.core.compilation import settle
from jtcell.core.meter import Reading
from jtcell.core.model import Values
from jtcell.core.phases import Context, Evaluation, Phase, Repeat, Step, Steps, Update, When, While
from jtcell.core.ranking import Fitness
from jtcell.core.record import Record
from jtcell.core.stage import Stage

START, CHANGE, ITERATION = range(3)


class Bookmark(NamedTuple):
    """All of a run but the meter's reading. Its width is that of the algorithm's largest batch."""

    state: Any  # the algorithm's
    section: Array  # START, CHANGE or ITERATION
    place: Array  # the number of the next step within that section
    passes: Array  # [depth]; made so far by each loop around that step
    steps_taken: Array
    spent: Array  # before this phase
    charged: Array  # within it
    answers: Evaluation  # [width]; those that this phase has so far


class Request(NamedTuple):
    """The points that a phase waits for."""

    x: Array  # [dim, width], as the functions take them
    mask: Array
    equality_tolerance: Array  # for charging them


class Moment(NamedTuple):
    state: Bookmark  # what the next period needs, as in a `Progress`
    reading: Reading
    stopped: Any  # inside a phase
    request: Request | None  # None where the meter evaluates by itself


class Walk:
    """Takes the same steps as a `Period`, with the same random numbers."""

    def __init__(self, stage: Stage, outside: bool = False) -> None:
        """If values come from `outside`, every phase stops until `answer` has given them all."""
        self._stage, self._meter, self._outside = stage, stage.meter, outside

    def blank(self) -> Moment:
        """A run before anything is evaluated."""
        zero, uncounted = jnp.zeros((), jnp.int32), jnp.zeros((), jnp.uint32)
        state = self._stage.algorithm.initial_state(self._stage.context(uncounted, zero))
        steps = [pair for section in self._sections for pair in _nested(section)]
        phases = [step for step, _ in steps if isinstance(step, Phase)]
        masks = jax.eval_shape(
            lambda: [
                self._stage.ask(each, state, self._stage.context(uncounted, zero)).mask for each in phases
            ]
        )
        passes = jnp.zeros(1 + max((depth for _, depth in steps), default=0), jnp.int32)
        answers = self._no_answers(max(map(len, masks), default=1))
        return self.resume(Bookmark(state, zero + START, zero, passes, uncounted, zero, zero, answers))

    def resume(self, bookmark: Bookmark) -> Moment:
        """The beginning of a period, with the run where `bookmark` left it."""
        width = len(bookmark.answers.evaluated)
        request = Request(jnp.zeros((self._stage.dimension, width)), jnp.zeros(width, bool), jnp.zeros(()))
        return Moment(bookmark, self._meter.zero(), jnp.bool_(False), request if self._outside else None)

    def open(self, bookmark: Bookmark) -> Moment:
        """Start the run, or go on after a hidden change. The first period ignores `bookmark`."""
        return self.take(START, choose(self._stage.first, self.blank(), self.resume(bookmark)))

    def finish(self, now: Moment) -> tuple[Bookmark, Record]:
        """Iterate until the period ends, and return the bookmark with the period's record."""
        now = self.take(ITERATION, now)
        return now.state, self.record(now)

    def take(self, section: int, now: Moment) -> Moment:
        """If the run is in `section`, go on until a phase stops or that ends."""

        def through(now: Moment) -> Moment:
            steps = self._sections[section]
            now = self._take(steps, 0, 0, now)
            reading = self._meter.end_iteration(now.reading) if section == ITERATION else now.reading
            ended = _moved(now, section=jnp.int32(ITERATION), place=jnp.int32(0))._replace(reading=reading)
            return choose(now.stopped, now, ended)

        def goes_on(now: Moment) -> Array:
            begun = (now.state.place > 0) | now.state.answers.evaluated.any()
            wanted = begun | ~self._meter.finished(now.reading) if section == ITERATION else True
            return (now.state.section == section) & ~now.stopped & wanted

        return jax.lax.while_loop(goes_on, through, now)

    def answer(self, now: Moment, mask: Array, values: Values) -> Moment:
        """Enter the `values` [..., width] of the requested points in `mask`."""
        assert now.request is not None
        x, wanted, tolerance = now.request
        entered = self._meter.enter(now.reading, x, mask & wanted, values, tolerance)
        return _answered(now, *entered)._replace(stopped=jnp.bool_(False))

    def record(self, now: Moment, values: Values | None = None) -> Record:
        """An iteration that is under way counts as one, as do opening steps that spend the whole budget."""
        unfinished = now.stopped | (now.reading.iterations == 0)
        reading = choose(unfinished, self._meter.end_iteration(now.reading), now.reading)
        return self._stage.record(now.state.state, reading, values)

    def members(self, now: Moment) -> Array:
        """The final population's points, for whose `values` a record may wait."""
        return self._stage.final_population(now.state.state)[0]

    @cached_property
    def _sections(self) -> list[Steps]:
        return [self._stage.start(), self._stage.after_change(), self._stage.iteration()]

    def _take(self, steps: Steps, place: int, depth: int, now: Moment) -> Moment:
        for step in steps:
            now = self._take_one(step, place, depth, now)
            place += _places(step)
        return now

    def _take_one(self, step: Step, place: int, depth: int, now: Moment) -> Moment:
        match step:
            case Phase():
                return _at(place, partial(self._take_phase, step), now)
            case Update():
                return _at(place, lambda now: _past(now, step.apply(now.state.state, self._next(now))), now)
            case When():

                def enter(now: Moment) -> Moment:
                    holds = step.condition(now.state.state, self._next(now))
                    return _jump(_past(now, now.state.state), holds, place + 1, place + _places(step))

                return self._take(step.steps, place + 1, depth, _at(place, enter, now))
            case Repeat() | While():
                return self._take_loop(step, place, depth, now)
            case _:
                assert_never(step)

    def _take_loop(self, loop: Repeat | While, head: int, depth: int, now: Moment) -> Moment:
        tail = head + _places(loop) - 1

        def test(now: Moment, made: Array) -> Moment:
            mark = now.state
            if isinstance(loop, Repeat):
                again = made < loop.times
            else:
                wanted = loop.condition(mark.state, self._stage.context(mark.steps_taken, mark.spent, use=1))
                again = wanted & (made < loop.limit) & ~self._gives_up(now)
            passes = jnp.where(jnp.arange(len(mark.passes)) == depth, made, mark.passes)
            return _jump(_moved(now, passes=passes), again, head + 1, tail + 1)

        def one_pass(now: Moment) -> Moment:
            now = self._take(loop.steps, head + 1, depth + 1, now)
            return _at(tail, lambda now: test(now, now.state.passes[depth] + 1), now)

        now = _at(head, lambda now: test(_past(now, now.state.state), jnp.int32(0)), now)
        return jax.lax.while_loop(
            lambda now: (head < now.state.place) & (now.state.place <= tail) & ~now.stopped, one_pass, now
        )

    def _take_phase(self, phase: Phase, now: Moment) -> Moment:
        batch = self._stage.ask(phase, now.state.state, self._next(now))
        size, width = len(batch.mask), len(now.state.answers.evaluated)
        x = self._stage.points(batch)
        wanted = batch.mask & ~now.state.answers.evaluated[:size]
        if self._outside:
            own = (
                self._meter.model.equality_tolerance
                if batch.equality_tolerance is None
                else batch.equality_tolerance
            )
            admitted = self._meter.admitted(now.reading, wanted)
            now = now._replace(
                request=Request(_widened(x, width), _widened(admitted, width), jnp.asarray(own, float))
            )
        else:
            reading, evaluation = self._meter.evaluate(now.reading, batch._replace(x=x, mask=wanted))
            now = _answered(
                now, settle(reading), jax.tree.map(lambda array: _widened(array, width), evaluation)
            )
            wanted &= ~evaluation.evaluated

        def tell() -> Moment:
            spent = now.state.spent + now.state.charged
            told = _moved(now, spent=spent, charged=jnp.int32(0), answers=self._no_answers(width))
            answers = jax.tree.map(lambda array: array[..., :size], now.state.answers)
            return _past(told, phase.tell(now.state.state, batch, answers, self._next(told, use=1)))

        complete = ~wanted.any() | self._gives_up(now)
        return jax.lax.cond(complete, tell, lambda: now._replace(stopped=jnp.bool_(True)))

    def _gives_up(self, now: Moment) -> Array:
        """Whether the algorithm must do without what it asks for. That would betray a hidden change."""
        return self._meter.refuses(now.reading) & (not self._stage.hidden)

    def _next(self, now: Moment, use: int = 0) -> Context:
        """The context of the step that the run has reached."""
        return self._stage.context(now.state.steps_taken + 1, now.state.spent, use)

    def _no_answers(self, width: int) -> Evaluation:
        counts = self._stage.counts
        inequalities, equalities = (jnp.full((n, width), jnp.inf, float) for n in counts.constraints.values())
        fitness = Fitness.unknown((width,), counts.objectives)
        return Evaluation(fitness, inequalities, equalities, jnp.zeros(width, bool))


def outline(steps: Steps) -> str:
    """The kinds and nesting of `steps`. A bookmark fits only steps of the outline that it was made in."""
    return " ".join(
        type(step).__name__ + ("" if isinstance(step, Phase | Update) else f"({outline(step.steps)})")
        for step in steps
    )


def _nested(steps: Steps, depth: int = 0) -> Iterator[tuple[Step, int]]:
    """Every step, with the number of loops around it."""
    for step in steps:
        yield step, depth
        if not isinstance(step, Phase | Update):
            yield from _nested(step.steps, depth + (not isinstance(step, When)))


def _places(step: Step) -> int:
    """How many numbers a step takes up. A loop has one at each end."""
    if isinstance(step, Phase | Update):
        return 1
    return sum(map(_places, step.steps)) + (1 if isinstance(step, When) else 2)


def _at(place: int, action: Callable[[Moment], Moment], now: Moment) -> Moment:
    return jax.lax.cond((now.state.place == place) & ~now.stopped, action, lambda now: now, now)


def _moved(now: Moment, **fields: Any) -> Moment:
    return now._replace(state=now.state._replace(**fields))


def _past(now: Moment, state: Any) -> Moment:
    return _moved(now, state=settle(state), place=now.state.place + 1, steps_taken=now.state.steps_taken + 1)


def _jump(now: Moment, condition: Array, inside: int, beyond: int) -> Moment:
    return _moved(now, place=jnp.where(condition, jnp.int32(inside), jnp.int32(beyond)))


def _answered(now: Moment, reading: Reading, evaluation: Evaluation) -> Moment:
    answers = jax.tree.map(
        lambda new, old: jnp.where(jnp.broadcast_to(evaluation.evaluated, old.shape), new, old),
        evaluation,
        now.state.answers,
    )
    charged = now.state.charged + reading.charged - now.reading.charged
    return _moved(now, answers=settle(answers), charged=charged)._replace(reading=reading)


def _widened(array: Array, width: int) -> Array:
    padding = [(0, 0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1], 0)]
    return jax.lax.pad(array, jnp.zeros((), array.dtype), padding)
