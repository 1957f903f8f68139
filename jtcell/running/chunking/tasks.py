"""What each period of a chunk of runs is given."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jtcell.core.engine.period_setup import Task
from jtcell.core.modelling.model import Model
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.running.cases import Case, in_lanes
from jtcell.running.period_calls import Program

_KEPT_BYTES = 10**7  # of the tasks that chunks share. Those of later periods are made by each chunk
_ARRAY_BYTES = 1000  # about what JAX takes for an array, beside its numbers


class TaskSource:
    """Gives each period's task for some cases. The chunks of a single case share theirs, on the device."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self._cases, self._periods = cases, max(case.periods for case in cases)
        self._kept: dict[tuple[Program, int], Task] = {}
        self._room, self._lock = _KEPT_BYTES if len(cases) == 1 else 0, threading.Lock()

    def tasks(self, program: Program, owners: np.ndarray, seeds: Any) -> Iterator[Task]:
        placed, conditions = cache(partial(self._placed, program, owners)), program.blank_conditions
        for number in range(self._periods):
            # Chunks that start together would each make a task that is to be kept.
            with self._lock if self._room > 0 else nullcontext():
                if (task := self._kept.get((program, number))) is None:
                    task = self._task(program, owners, number, *placed())
            if task.model.drift:  # each run has a landscape of its own
                conditions = program.conditions(task._replace(conditions=conditions), seeds)
                task = task._replace(conditions=conditions)
            yield task

    def _placed(self, program: Program, owners: np.ndarray) -> tuple[Algorithm, Model, list[Case]]:
        """The lanes' algorithm and model, and the cases from which their conditions come."""
        cases, varying = self._cases, program.varying
        columns = enumerate(zip(*(jax.tree.leaves(case[:2]) for case in cases), strict=True))
        leaves = [in_lanes(each, owners) if index in varying.leaves else each[0] for index, each in columns]
        structure = jax.tree.structure(cases[0][:2])
        algorithm, model = jax.tree.unflatten(structure, jax.device_put(leaves, program.device))
        if len(cases) == 1 and not varying.leaves:
            return algorithm, model, [cases[0]._replace(model=model)]
        # Conditions that do not vary are those of the case that lasts longest.
        sources = cases if varying.conditions else [max(cases, key=lambda case: case.periods)]
        sources = [case._replace(model=jax.device_put(case.model, program.device)) for case in sources]
        return algorithm, model, sources

    def _task(
        self,
        program: Program,
        owners: np.ndarray,
        number: int,
        algorithm: Algorithm,
        model: Model,
        sources: list[Case],
    ) -> Task:
        """Without conditions, if the model drifts."""
        varying = program.varying
        # A case that has ended idles on one evaluation a period.
        budgets = [case.budget if number < case.periods else np.int32(1) for case in self._cases]
        budget = in_lanes(budgets, owners) if varying.budget else budgets[0]
        conditions: Any = None
        if not model.drift:
            each = [
                program.conditions(case.model, case.rows.at(min(number, case.periods - 1)))
                for case in sources
            ]
            conditions = (
                jax.tree.map(lambda *own: in_lanes(own, owners), *each) if varying.conditions else each[0]
            )
        task = Task(algorithm, model, conditions, np.int32(number), budget)
        if self._room > 0:
            self._room -= sum(leaf.nbytes + _ARRAY_BYTES for leaf in jax.tree.leaves((conditions, budget)))
            self._kept[program, number] = task
        return task
