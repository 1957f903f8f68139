"""Compile one period of a chunk of runs, once for each shape of work and device."""

import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.algorithm import Algorithm
from jtcell.core.checks import warn
from jtcell.core.compilation import jit_for_one_core
from jtcell.core.inspection import inspect_model
from jtcell.core.lanes import map_lanes
from jtcell.core.model import Conditions, Counts, Model, Row
from jtcell.core.period import driver_for
from jtcell.core.random import run_seeds, seed_words
from jtcell.core.record import Record
from jtcell.core.stage import Stage, Task
from jtcell.running.cases import Varying, shape_of
from jtcell.running.memory import check_memory, is_out_of_memory, memory_of, power_of_two_within, room_on
from jtcell.running.workers import compile_for_threads

_KEPT = 16  # each takes about a thousand memory maps, and Linux allows a process 65,530
_NOTHING = Varying()
_blueprints: OrderedDict[Any, "Blueprint"] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Program:
    """The compiled functions of a period, for `width` runs on the last axis of every array."""

    device: Any
    width: int
    varying: Varying
    counts: Counts
    blank: Any  # the state to pass into the first period
    blank_conditions: Any  # the same, where the model drifts
    conditions: Any  # takes the model and a period's row; if it drifts, the last period's task and the seeds
    seeds: Any  # takes the seed's two words and the runs' numbers
    iterations: Any
    opening: Any

    def period(self, task: Task, seeds: Array, states: Any) -> tuple[Any, Record]:
        """The runs' states after the period, and its record."""
        return self.iterations(task, seeds, self.opening(task, seeds, states))

    def memory(self) -> int:
        """The most bytes that a period takes, beside what it is given."""
        return max(memory_of(self.iterations), memory_of(self.opening))


class Outline(NamedTuple):
    """A program before it is compiled."""

    calls: dict[str, tuple[Any, ...]]  # for each of its functions, that and the shapes of its arguments
    counts: Counts
    blanks: tuple[Any, Any]  # the shapes of `Program`'s two


class Blueprint:
    """One shape of work. A call traces it once, however many devices it is compiled for."""

    def __init__(
        self, algorithm: Algorithm, model: Model, row: Row, protocol: str, width: int, varying: Varying
    ) -> None:
        self._example, self._protocol, self._width = (algorithm, model, row), protocol, width
        self._drifts = model.drift is not None
        self._varying = varying._replace(conditions=varying.conditions or self._drifts)
        self._programs: dict[Any, Program] = {}
        self._locks: dict[Any, threading.Lock] = {}
        self._traceable = self._new_functions()
        self._traced = False
        self.ran_short = False  # of memory, which the next call need not

    def on(self, device: Any) -> Program:
        """The program for `device`: of the width asked for, or narrower if that would not suit its memory."""
        with self._locks.setdefault(device, threading.Lock()):
            if device not in self._programs:
                widest = (device.platform == "cpu" and self._example[0].widest_chunk) or self._width
                self._programs[device] = self._fitted(device, min(self._width, widest))
            return self._programs[device]

    def halve(self, program: Program) -> None:
        """From now on give a narrower program than this one, which has run out of memory."""
        with self._locks[program.device]:
            if self._programs[program.device] is program:  # another thread may have been first
                self._programs[program.device] = self._fitted(program.device, self._half(program.width))

    def release_traces(self) -> bool:
        """Keep the compiled programs only. Return whether there was anything else."""
        traced, self._traced = self._traced, False
        if traced:
            self._traceable = self._new_functions()
        return traced

    def _new_functions(self) -> tuple[Any, Any, Any]:
        conditions = self._in_lanes(_drift) if self._drifts else lambda model, row: model.conditions(row)
        return (
            jit_for_one_core(conditions, hot=False),
            jit_for_one_core(self._in_lanes(_finish), hot=True),
            jit_for_one_core(self._in_lanes(_open), hot=False),
        )

    def _own(self, task: Task) -> list[bool]:
        """For each leaf of a task, whether each run has its own."""
        varying, count = self._varying, len(jax.tree.leaves((task.algorithm, task.model)))
        conditions = [varying.conditions] * len(jax.tree.leaves(task.conditions))
        return [place in varying.leaves for place in range(count)] + conditions + [False, varying.budget]

    def _in_lanes(self, step: Callable[[str, Task, Array, Any], Any]) -> Callable[..., Any]:
        def period(task: Task, seeds: Array, carried: Any = None) -> Any:
            leaves, structure = jax.tree.flatten(task)
            own = {place: leaves[place] for place, varies in enumerate(self._own(task)) if varies}

            def one(run: tuple[dict[int, Array], Array, Any]) -> Any:
                task = jax.tree.unflatten(
                    structure, [run[0].get(place, leaf) for place, leaf in enumerate(leaves)]
                )
                return step(self._protocol, task, *run[1:])

            return map_lanes(one, (own, seeds, carried))

        period.__name__ = step.__name__.lstrip("_")  # for profiles and the cache's files
        return period

    def _half(self, width: int) -> int:
        if width == 1:
            raise MemoryError(
                f"the device has no memory left for even one run of {self._example[0].title}. Choose smaller "
                "populations, or free what else is using it."
            )
        self.ran_short = True
        warn(f"The device ran out of memory with {width:,} runs at once. Going on with {width // 2:,}.")
        return width // 2

    def _fitted(self, device: Any, width: int) -> Program:
        room = room_on(device)
        while True:
            try:
                program = self._compile(device, width)
            except Exception as error:  # compiling for a GPU tries kernels out on it
                if not is_out_of_memory(error):
                    raise
                width = self._half(width)
                continue
            if width == 1 or program.memory() <= room:
                check_memory(program.memory(), self._example[0], room)
                return program
            width = power_of_two_within(width * room // program.memory())

    def _compile(self, device: Any, width: int) -> Program:
        outline = self.outline(device, width)
        # Tracing holds Python's lock and compiling does not, so each part compiles while the next is traced.
        with ThreadPoolExecutor(4) as pool:
            parts = {
                name: pool.submit(compile_for_threads, function.lower(*arguments))
                for name, (function, *arguments) in outline.calls.items()
            }
        blanks = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), outline.blanks)
        return Program(
            device,
            width,
            self._varying,
            outline.counts,
            *blanks,
            **{name: parts[name].result() for name in parts},
        )

    def outline(self, device: Any, width: int) -> Outline:
        sharding = jax.device_put(0, device).sharding  # its class has no name that every JAX accepts

        def placed(tree: Any, *lanes: int) -> Any:
            return jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct((*leaf.shape, *lanes), leaf.dtype, sharding=sharding), tree
            )

        algorithm, model, row = self._example
        (conditions_of, iterations, opening), self._traced = self._traceable, True
        if self._drifts:
            shapes = jax.eval_shape(lambda: model.conditions(row))
        else:
            shapes = conditions_of.trace(*placed((model, row))).out_info
        task = Task(algorithm, model, shapes, np.int32(0), np.int32(0))
        counts: list[Counts] = []

        def begin(task: Task) -> Any:
            counts.append((stage := Stage(task, self._protocol, jnp.zeros(2, "uint32"))).counts)
            return driver_for(stage).blank()

        blank = jax.eval_shape(begin, task)
        leaves, structure = jax.tree.flatten(task)
        task = jax.tree.unflatten(
            structure,
            [placed(leaf, *[width] * own) for leaf, own in zip(leaves, self._own(task), strict=True)],
        )
        progress = placed(blank, width)
        words, runs, seeds = placed([np.zeros(shape, np.uint32) for shape in (2, width, (2, width))])
        calls = {
            "conditions": (conditions_of, *((task, seeds) if self._drifts else placed((model, row)))),
            "seeds": (jit_for_one_core(run_seeds, hot=False), words, runs),
            "iterations": (iterations, task, seeds, progress),
            "opening": (opening, task, seeds, progress.state),
        }
        return Outline(calls, counts[0], (progress.state, task.conditions if self._drifts else None))


def blueprint_for(
    algorithm: Algorithm, model: Model, row: Row, protocol: str, width: int, varying: Varying = _NOTHING
) -> Blueprint:
    """The blueprint for work of this shape, which is new unless a recent call needed it too."""
    key = (shape_of((algorithm, model, row)), inspect_model(model, row), protocol, width, varying)
    with _lock:
        if key not in _blueprints or _blueprints[key].ran_short:
            _blueprints[key] = Blueprint(algorithm, model, row, protocol, width, varying)
        _blueprints.move_to_end(key)
        if len(_blueprints) > _KEPT:
            _blueprints.popitem(last=False)
            gc.collect()  # it is in a reference cycle
        return _blueprints[key]


@contextmanager
def traces_released() -> Iterator[None]:
    """Leave no trace of the user's functions alive.

    While a trace holds a NumPy array, JAX 0.10 gives every use of that array the trace's precision. The
    user's own float32 code would then crash on it, and a later float64 run would get it rounded.
    """
    try:
        yield
    finally:
        with _lock:
            released = [blueprint.release_traces() for blueprint in _blueprints.values()]
        if any(released):
            gc.collect()  # traces are in reference cycles


def run_seed(seed: int, run: int) -> Array:
    """The seeds [2, 1] of a chunk of one run."""
    return _jitted_seeds(seed_words(seed), np.array([run], np.uint32))


def _open(protocol: str, task: Task, seed: Array, state: Any) -> Any:
    return driver_for(Stage(task, protocol, seed)).open(state)


def _finish(protocol: str, task: Task, seed: Array, progress: Any) -> Any:
    return driver_for(Stage(task, protocol, seed)).finish(progress)


def _drift(_: str, task: Task, seed: Array, __: None) -> Conditions:
    return task.model.conditions_after(task.conditions.environment, Row(task.number, {}), seed)


_jitted_seeds = jax.jit(run_seeds)
