"""The compiled functions of a stepped run, which serve every problem of one shape."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jaxlib import xla_client

from jtcell.core.engine.period_setup import Task
from jtcell.core.xla.compilation import Effort, Recipe
from jtcell.core.xla.devices import current_device, is_accelerator
from jtcell.core.xla.packing import Packing
from jtcell.running.cache.executables import Executable
from jtcell.running.cache.identity import identity_of, without_numbers
from jtcell.running.cache.notices import Notice
from jtcell.running.cases import shape_of
from jtcell.running.live.step_recipes import StepRecipes
from jtcell.running.memory import check_memory
from jtcell.running.surroundings import algorithm_snapshot

_KEPT = 16  # a run that has constraints begins with the programs for none


@functools.cache
def stepping_device() -> Any:
    """A CPU that runs each call on the caller's thread.

    JAX's own hands calls to another thread, which takes as long as a step, and only a global setting stops
    that. An accelerator would be slower still.
    """
    try:
        jax.devices("cpu")
        client: Any = xla_client.make_cpu_client(asynchronous=False)
        return client.devices()[0]
    except (RuntimeError, TypeError, AttributeError):  # no CPU backend, or a jaxlib that has moved this
        return current_device()


def calling_device(device: Any) -> Any:
    """Where to run a program that is meant for `device`, and is called for every batch."""
    return device if device is not None and is_accelerator(device) else stepping_device()


class StepPrograms:
    """Each is loaded or compiled when it is first needed."""

    def __init__(self, task: Task, recipes: StepRecipes, device: Any) -> None:
        self._algorithm, self._recipes, self.device = task.algorithm, recipes, device
        self._first = task, np.zeros(2, np.uint32)
        self._notice = Notice(f"{task.algorithm.title} for problems of this size")
        self._small: dict[Hashable, Executable] = {}
        self.begin = self._executable("begin", recipes.begin, (), Effort.SLIGHT)
        self._moment, self._request, self._first_points = self.begin.outputs
        self.packing = Packing(self._moment)
        self.answers_shape = (sum(recipes.outside.counts) + 1, self._request.shape[1])

    @functools.cached_property
    def advance(self) -> Executable:
        function = functools.partial(self._recipes.advance, self.packing)
        answers = jax.ShapeDtypeStruct(self.answers_shape, self._request.dtype)
        arguments = self._first_points, self.packing.shapes, self._request, answers
        # One kernel takes a path through XLA that few programs do, and only our own are tested on it.
        effort = Effort.ONE_KERNEL if self._identity() and not is_accelerator(self.device) else Effort.BRIEF
        return self._executable("advance", function, arguments, effort)

    def prepare(self) -> None:
        """Start on all that a run will need, so that it compiles or loads side by side."""
        self.advance  # noqa: B018
        self._small_one("record", (self._moment, None))

    def ready(self, executable: Executable) -> Executable:
        check_memory(executable.memory(), self._algorithm)
        return executable

    def call(self, name: str, task: Task, seed: Any, *arguments: Any) -> Any:
        """One of the recipes that are seldom called."""
        return self.ready(self._small_one(name, arguments))(task, seed, *arguments)

    def _small_one(self, name: str, arguments: tuple[Any, ...]) -> Executable:
        if (key := f"{name} {len(jax.tree.leaves(arguments))}") not in self._small:
            self._small[key] = self._executable(key, getattr(self._recipes, name), arguments, Effort.SLIGHT)
        return self._small[key]

    def _identity(self) -> bytes | None:
        """Taken anew for each program, as the code stands when that is traced."""
        return identity_of(self._recipes, Packing, without_numbers(self._first[0]))

    def _executable(
        self, name: str, function: Callable[..., Any], arguments: tuple[Any, ...], effort: Effort
    ) -> Executable:
        identity, recipe = self._identity(), (*self._first, *arguments)
        identity = identity and identity + name.encode()
        return Executable(lambda: Recipe(function, recipe), self.device, effort, identity, self._notice)


def programs_for(task: Task, recipes: StepRecipes, device: Any) -> StepPrograms:
    """They are new unless a recent run needed them too."""
    holder = _holder(shape_of(task), algorithm_snapshot(task.algorithm), recipes, device)
    if not holder:
        holder.append(StepPrograms(task, recipes, device))
    return holder[0]


@functools.lru_cache(_KEPT)
def _holder(*_: Hashable) -> list[StepPrograms]:
    return []
