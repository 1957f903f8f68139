"""Compile one period of a chunk of runs, once for each shape of work and device."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jtcell.core.modelling.model import Model, Row
from jtcell.core.support.checks import warn
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.xla.compilation import Effort
from jtcell.core.xla.devices import current_device, is_accelerator
from jtcell.running.cache.executables import Executable
from jtcell.running.cache.identity import identity_of, without_numbers
from jtcell.running.cache.lowering import free_traces
from jtcell.running.cache.notices import Notice
from jtcell.running.cases import Varying, shape_of
from jtcell.running.chunking.widths import power_of_two_within
from jtcell.running.memory import check_memory, is_out_of_memory, return_freed_memory, room_on
from jtcell.running.period_calls import Program
from jtcell.running.period_recipes import PeriodRecipes, constants_of
from jtcell.running.problem_keys import benchmark_identity, checked_digest, lowered_identity
from jtcell.running.surroundings import algorithm_snapshot

# Each takes up to 70 MB and some of the 65,530 memory maps that Linux allows, and loads again in a moment.
KEPT_PROGRAMS = 8
_NOTHING = Varying()
_caches: OrderedDict[Any, "ProgramCache"] = OrderedDict()
_lock = threading.Lock()


class ProgramCache:
    """One shape of work. A call traces it at most once, however many devices it is compiled for."""

    def __init__(
        self,
        algorithm: Algorithm,
        model: Model,
        row: Row,
        protocol: str,
        width: int,
        varying: Varying,
        changes: bool,
        accelerated: bool,
    ) -> None:
        self._accelerated = accelerated
        self._example, self._protocol, self._width = (algorithm, model, row), protocol, width
        self._announces = changes and protocol != "hidden"
        self._drifts = model.drift is not None
        self._varying = varying._replace(conditions=varying.conditions or self._drifts)
        self._programs: dict[Any, Program] = {}
        self._locks: dict[Any, threading.Lock] = {}
        self._recipes: PeriodRecipes | None = None
        self._traced = False
        self.ran_short = False  # of memory, which the next call need not

    def on(self, device: Any) -> Program:
        """The program for `device`: of the width asked for, or narrower if that would not suit its memory."""
        with self._locks.setdefault(device, threading.Lock()):
            if device not in self._programs:
                widest = (not self._accelerated and self._example[0].widest_chunk) or self._width
                self._programs[device] = self._fitted(device, min(self._width, widest))
            return self._programs[device]

    def halve(self, program: Program) -> None:
        """From now on give a narrower program than this one, which has run out of memory."""
        with self._locks[program.device]:
            if self._programs[program.device] is program:  # another thread may have been first
                self._programs[program.device] = self._fitted(program.device, self._half(program.width))

    def recipes(self) -> PeriodRecipes:
        self._traced = True
        if self._recipes is None:
            self._recipes = PeriodRecipes(*self._example, self._protocol, self._varying, self._accelerated)
        return self._recipes

    def release_traces(self) -> bool:
        """Keep the compiled programs only. Return whether there was anything else."""
        traced, self._traced, self._recipes = self._traced, False, None
        return traced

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
        algorithm, model, row = self._example
        identity, notice = self._identity(width), Notice(f"{algorithm.title} with this problem")

        def part(name: str, effort: Effort, named: bool = True) -> Executable:
            own = identity + name.encode() if identity and named else None
            return Executable(lambda: getattr(self.recipes(), name)(width), device, effort, own, notice)

        # A user's environments may be of classes that a file cannot name.
        named = bool(benchmark_identity(model, row))
        # Tracing holds Python's lock and compiling does not, so each part compiles while the next is traced.
        iterations = part("iterations", Effort.HOT)
        conditions = part("conditions", Effort.BRIEF if self._drifts else Effort.SLIGHT, named)
        start = part("start", Effort.BESIDE)
        change = part("change", Effort.BESIDE) if self._announces else start
        for each in (conditions, start, change, iterations):
            each.wait()
        return_freed_memory()
        shapes = start.outputs.state, conditions.outputs if self._drifts else None
        blank, blank_conditions = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        return Program(
            device,
            width,
            self._varying,
            iterations.facts,
            blank,
            blank_conditions,
            conditions,
            start,
            change,
            iterations,
        )

    def _identity(self, width: int) -> bytes | None:
        """None unless the algorithm is our own, since only tracing shows what another computes."""
        algorithm, model, row = self._example
        form = self._protocol, width, self._varying, _form(algorithm, self._varying, self._accelerated)
        solver = identity_of(PeriodRecipes, without_numbers(algorithm), *form)
        if not solver:
            return None
        if not (problem := benchmark_identity(model, row)):
            self._traced, problem = True, lowered_identity(model, row, algorithm.uses_derivatives)
        return problem and solver + problem


def program_cache_for(
    algorithm: Algorithm,
    model: Model,
    row: Row,
    protocol: str,
    width: int,
    varying: Varying = _NOTHING,
    changes: bool = True,
) -> ProgramCache:
    """The programs for work of this shape, which are new unless a recent call needed them too.

    They are for devices of the same kind as JAX's current one, and without `changes` for a first period only.
    """
    accelerated = is_accelerator(current_device())
    computed = checked_digest(model, row), algorithm_snapshot(algorithm)
    form = protocol, width, varying, changes, _form(algorithm, varying, accelerated)
    key = shape_of((algorithm, model, row)), computed, form
    with _lock:
        if key not in _caches or _caches[key].ran_short:
            _caches[key] = ProgramCache(algorithm, model, row, protocol, width, varying, changes, accelerated)
        _caches.move_to_end(key)
        if len(_caches) > KEPT_PROGRAMS:
            _caches.popitem(last=False)
        return _caches[key]


def _form(algorithm: Algorithm, varying: Varying, accelerated: bool) -> tuple[int, ...]:
    """What sets an accelerator's programs apart."""
    return accelerated, *constants_of(algorithm, varying, accelerated).values()


@contextmanager
def traces_released() -> Iterator[None]:
    """Leave no trace of the user's functions alive. See `free_traces`."""
    try:
        yield
    finally:
        with _lock:
            released = [program_cache.release_traces() for program_cache in _caches.values()]
        if any(released):
            free_traces()
