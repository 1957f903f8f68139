"""Take a chunk of runs through periods by calling its compiled program, so that Python gets its turn."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import jax
import numpy as np

from jtcell.core.engine.period_setup import Task
from jtcell.core.engine.record import Record
from jtcell.core.modelling.model import Counts
from jtcell.running.cache.executables import Executable
from jtcell.running.cases import Varying

_CALL_SECONDS = 0.25  # aimed at for one call of the iterations, which nothing can interrupt
_MOST_GROWTH, _MOST_ITERATIONS = 16, 2**31 - 1
_MOST_QUEUED, _QUEUED_BYTES = 16, 10**8  # periods that are asked for at once, and what they may take


@dataclass
class Pace:
    """How many iterations one call makes. That decides when Python gets its turn, and never a result."""

    iterations: int = 1
    brief: bool = False  # whether the last call ended its period in a moment

    def learn(self, asked: int, seconds: float, ended: bool) -> None:
        """A call that `ended` its period may have made fewer iterations than were `asked` for."""
        self.brief = ended and seconds < _CALL_SECONDS / 10
        if not ended or seconds > _CALL_SECONDS:
            growth = min(_MOST_GROWTH, _CALL_SECONDS / max(seconds, 1e-9))
            self.iterations = max(1, int(asked * growth))


@dataclass(frozen=True, eq=False)
class Program:
    """The compiled functions of a period, for `width` runs on the last axis of every array."""

    device: Any
    width: int
    varying: Varying
    counts: Counts
    blank: Any  # the state to pass into the first period
    blank_conditions: Any  # the same, where the model drifts
    conditions: Executable  # takes the model and a period's row; if it drifts, the last task and the seeds
    start: Executable
    change: Executable  # opens each later period
    iterations: Executable
    pace: Pace = field(default_factory=Pace)

    def period(
        self, task: Task, seeds: Any, states: Any, meanwhile: Callable[[Record], object] = id
    ) -> tuple[Any, Record]:
        """The runs' states after the period, and its record.

        `meanwhile` gets the record so far several times a second, and may raise to stop.
        """
        given = jax.tree.leaves(task)  # once, since a task is slow to take apart
        progress = (self.change if task.number else self.start)(given, seeds, states)
        # Where one iteration is slow, the first call only reports what the opening has found.
        until = -1 if self.pace.iterations == 1 else 0
        while True:
            asked, began = self.pace.iterations, time.perf_counter()
            until = min(until + asked, _MOST_ITERATIONS)
            progress, outputs = self.iterations(given, seeds, progress, np.int32(until))
            if not self.pace.brief:
                jax.block_until_ready(outputs)  # which Ctrl-C can interrupt, unlike the quicker wait in NumPy
            record, each_ended = outputs.on_host()
            ended = bool(each_ended.all())
            if until:
                self.pace.learn(asked, time.perf_counter() - began, ended)
            if ended:
                return progress.state, record
            meanwhile(record)

    def periods(
        self, tasks: Iterable[Task], seeds: Any, meanwhile: Callable[[int, Record], object]
    ) -> Iterator[tuple[Any, Record]]:
        """What `period` gives for each of the `tasks`, from the first. `meanwhile` gets its number too.

        Brief periods are queued several at once, since waking a thread for each would take a fifth longer.
        """
        tasks, states, count, waiting = iter(tasks), self.blank, 1, list[Task]()
        while waiting := [*waiting, *islice(tasks, max(0, count - len(waiting)))]:
            began, queued = time.perf_counter(), waiting[:count]
            if len(queued) > 1:
                ended = self._queued(queued, seeds, states)
            else:
                ended = [self.period(queued[0], seeds, states, partial(meanwhile, int(queued[0].number)))]
            seconds = (time.perf_counter() - began) / len(queued)
            count = self._queue_length(seconds) if len(ended) == len(queued) else 1
            states, waiting = ended[-1][0] if ended else states, waiting[len(ended) :]
            yield from ended

    def memory(self) -> int:
        """The most bytes that a period takes, beside what it is given."""
        return max(each.memory() for each in (self.start, self.change, self.iterations))

    def _queued(self, tasks: Sequence[Task], seeds: Any, states: Any) -> list[tuple[Any, Record]]:
        """Later periods, with one wait for all. It stops short at one that needs more than a call."""
        calls, until = [], np.int32(min(self.pace.iterations, _MOST_ITERATIONS))
        for given in map(jax.tree.leaves, tasks):
            progress, outputs = self.iterations(given, seeds, self.change(given, seeds, states), until)
            calls.append((states := progress.state, outputs))
        jax.block_until_ready(outputs)
        ended = []
        for states, outputs in calls:
            record, each_ended = outputs.on_host()
            if not each_ended.all():
                break
            ended.append((states, record))
        return ended

    def _queue_length(self, seconds: float) -> int:
        """For periods that take so many `seconds` each."""
        if self.iterations.calls_python or self.change.calls_python:
            return 1  # a queued period may be thrown away, and a callback cannot be taken back
        limits = _MOST_QUEUED, _CALL_SECONDS / max(seconds, 1e-9), _QUEUED_BYTES / max(self.memory(), 1)
        return max(1, int(min(limits)))
