"""The functions that a period of a chunk of runs is compiled from, with the shapes of their arguments."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.engine.drivers import driver_for
from jtcell.core.engine.period_setup import PeriodSetup, Task
from jtcell.core.modelling.model import Conditions, Counts, Model, Row
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.xla.compilation import Recipe
from jtcell.core.xla.lanes import map_lanes
from jtcell.core.xla.packing import Outputs
from jtcell.running.cases import Varying


class PeriodRecipes:
    """Each is for so many runs at once. They keep their traces for as long as this lives."""

    def __init__(
        self,
        algorithm: Algorithm,
        model: Model,
        row: Row,
        protocol: str,
        varying: Varying,
        accelerated: bool = False,
    ) -> None:
        self._protocol, self._varying, self._given = protocol, varying, (model, row)
        self._accelerated, self._constants = accelerated, constants_of(algorithm, varying, accelerated)
        self._start, self._iterate = self._in_lanes(_start), self._in_lanes(_iterate)
        self._change = self._start if protocol == "hidden" else self._in_lanes(_change)
        self._drift = self._in_lanes(_drift) if model.drift else None
        self._conditions = jax.jit(lambda model, row: model.conditions(row))
        conditions = self._conditions.trace(*_in_width((model, row))).out_info
        self._task = Task(algorithm, model, conditions, np.int32(0), np.int32(0))
        counts: list[Counts] = []

        def begin(task: Task) -> Any:
            counts.append((setup := PeriodSetup(task, protocol, jnp.zeros(2, "uint32"))).counts)
            return driver_for(setup).blank()

        self._blank = jax.eval_shape(begin, self._task)
        self._counts = counts[0]

    def conditions(self, width: int) -> Recipe:
        if self._drift:
            return Recipe(self._drift, self._task_and_seeds(width))
        return Recipe(self._conditions, self._given)

    def start(self, width: int) -> Recipe:
        """It opens the first period, and under `hidden` every other one too."""
        return Recipe(self._start, (*self._task_and_seeds(width), _in_width(self._blank.state, width)))

    def change(self, width: int) -> Recipe:
        return self.start(width)._replace(function=self._change)

    def iterations(self, width: int) -> Recipe:
        """Its last argument is the iteration of the period at which to pause."""
        arguments = *self._task_and_seeds(width), _in_width(self._blank, width), np.int32(0)
        return Recipe(self._iterate, arguments, self._counts)

    def _task_and_seeds(self, width: int) -> tuple[Task, Any]:
        leaves, structure = jax.tree.flatten(self._task)
        pairs = zip(leaves, self._own(self._task), strict=True)
        task = jax.tree.unflatten(structure, [_in_width(leaf, *[width] * own) for leaf, own in pairs])
        return task, np.zeros((2, width), np.uint32)

    def _own(self, task: Task) -> list[bool]:
        """For each leaf of a task, whether each run has its own."""
        varying, count = self._varying, len(jax.tree.leaves((task.algorithm, task.model)))
        conditions = [varying.conditions] * len(jax.tree.leaves(task.conditions))
        return [index in varying.leaves for index in range(count)] + conditions + [False, varying.budget]

    def _in_lanes(self, step: Callable[..., Any]) -> Any:
        def period(task: Task, seeds: Array, carried: Any = None, *shared: Array) -> Any:
            leaves, structure = jax.tree.flatten(task)
            leaves = [self._constants.get(index, leaf) for index, leaf in enumerate(leaves)]
            own = {index: leaves[index] for index, varies in enumerate(self._own(task)) if varies}

            def one(run: tuple[dict[int, Array], Array, Any]) -> Any:
                task = jax.tree.unflatten(
                    structure, [run[0].get(index, leaf) for index, leaf in enumerate(leaves)]
                )
                return step(self._protocol, task, *run[1:], *shared)

            return map_lanes(one, (own, seeds, carried), self._accelerated)

        period.__name__ = step.__name__
        return jax.jit(period)


def constants_of(algorithm: Algorithm, varying: Varying, accelerated: bool) -> dict[int, int]:
    """The leaves that are compiled in, by their index. Whole numbers may be the lengths of loops."""
    leaves = enumerate(jax.tree.leaves(algorithm) if accelerated else [])
    return {
        index: int(leaf)
        for index, leaf in leaves
        if leaf.shape == () and jnp.issubdtype(leaf.dtype, jnp.integer) and index not in varying.leaves
    }


def _in_width(tree: Any, *lanes: int) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((*leaf.shape, *lanes), leaf.dtype), tree)


def _start(protocol: str, task: Task, seed: Array, state: Any) -> Any:
    setup = PeriodSetup(task, protocol, seed)
    return driver_for(setup).open(state) if setup.hidden else driver_for(setup).start()


def _change(protocol: str, task: Task, seed: Array, state: Any) -> Any:
    return driver_for(PeriodSetup(task, protocol, seed)).after_change(state)


def _iterate(protocol: str, task: Task, seed: Array, progress: Any, until: Array) -> Any:
    driver = driver_for(PeriodSetup(task, protocol, seed))
    progress, ended = driver.iterate(progress, until)
    return progress, Outputs.of((driver.record(progress), ended))


def _drift(_: str, task: Task, seed: Array, __: None) -> Conditions:
    return task.model.conditions_after(task.conditions.environment, Row(task.number, {}), seed)
