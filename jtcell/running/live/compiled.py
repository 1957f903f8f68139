"""One run of a traced problem, a compiled period at a time."""

from collections import deque
from typing import Any

import jax
import numpy as np

from jtcell.analysis.solution import Solution, keeping_best, no_solution, solution_of
from jtcell.core.engine.drivers import algorithm_state
from jtcell.core.engine.period_setup import Task
from jtcell.core.engine.record import Record
from jtcell.core.modelling.model import Counts, Model, Row
from jtcell.core.toolkit.algorithm import Algorithm, detections_of
from jtcell.core.tracing.inspection import check_period
from jtcell.core.tracing.traceability import Untraceable
from jtcell.core.xla.devices import Place
from jtcell.core.xla.random import run_seeds_on_host
from jtcell.running.cases import shape_of, typed
from jtcell.running.live.environment_types import as_arrays, as_floats, conformed
from jtcell.running.period_calls import Program
from jtcell.running.programs import program_cache_for, traces_released
from jtcell.running.surroundings import snapshot


class CompiledRun:
    """It traces again only for a new shape of environment, or if what the functions close over changes."""

    def __init__(
        self, algorithm: Algorithm, protocol: str, evaluations: int, seed: int, place: Place
    ) -> None:
        self._place = place
        self._algorithm, self._protocol, self._budget = typed(algorithm), protocol, np.int32(evaluations)
        self._seeds = run_seeds_on_host(seed, np.array([0]))
        self._program: Program | None = None
        self._shape: Any = None
        self._row, self._surroundings = Row(None, {}), list[Any]()

    def prepare(self, model: Model, row: Row) -> Counts:
        """Get ready for the period of `row`, or raise `Untraceable`."""
        self._model = typed(model)
        row = Row(typed(row.number), {role: as_arrays(value) for role, value in row.listed.items()})
        conforming = conformed(row, self._row)
        unchanged = (
            shape_of((self._model, conforming)) == self._shape and _snapshot(model) == self._surroundings
        )
        # What a static problem closes over is all that can change, so for it no snapshot is trusted.
        if self._program is None or not unchanged or model.static:
            with traces_released(), jax.default_device(self._place.device):
                try:
                    conforming = row._replace(listed=as_floats(row.listed))
                    self._program = self._compile(conforming)
                except Untraceable:  # perhaps for want of an index
                    if shape_of(conforming) == shape_of(row):
                        raise
                    self._program = self._compile(conforming := row)
            self._placed = jax.device_put((self._algorithm, self._budget, self._seeds), self._program.device)
            self._shape, self._surroundings = shape_of((self._model, conforming)), _snapshot(model)
        self._row = conforming
        return self._program.counts

    def period(self, carried: Any) -> tuple[Any, Record]:
        """Take the period that was prepared. Return what the next one needs, and its record."""
        program = self._program
        assert program is not None
        states = program.blank if carried is None else jax.tree.map(lambda leaf: leaf[..., None], carried)
        conditions = program.conditions(self._model, self._row)
        check_period(self._model, conditions.bounds, self._row.number)
        algorithm, budget, seeds = self._placed  # once, since each array that a call must copy costs time
        task = Task(algorithm, self._model, conditions, np.int32(self._row.number), budget)
        latest = deque[Record](maxlen=1)

        def best() -> Solution:
            detections = 0 if carried is None else detections_of(self._algorithm, algorithm_state(carried))
            return (
                solution_of(_only_run(latest[0]), detections)
                if latest
                else no_solution(len(task.model.bounds))
            )

        with keeping_best(best):
            return _only_run(program.period(task, seeds, states, latest.append))

    def _compile(self, row: Row) -> Program:
        return program_cache_for(self._algorithm, self._model, row, self._protocol, 1).on(self._place.device)


def _only_run(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[..., 0], tree)


def _snapshot(model: Model) -> list[Any]:
    rules = [rule for rule in model.rules.values() if callable(rule)]
    return snapshot([each.original for each in (*model.functions, *rules)])
