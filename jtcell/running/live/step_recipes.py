"""The functions that a stepped run is compiled from. None of them holds anything of the user's problem."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from jtcell.core.engine.bookmark import DriverState, record_at
from jtcell.core.engine.period_setup import Outside, PeriodSetup, Task
from jtcell.core.engine.record import Record
from jtcell.core.engine.stepping_driver import SteppingDriver
from jtcell.core.modelling.model import Values
from jtcell.core.xla.packing import Packing


@dataclass(frozen=True)
class StepRecipes:
    """Each method takes the task and the run's seed first."""

    protocol: str
    outside: Outside

    def begin(self, task: Task, seed: Array) -> tuple[DriverState, Array, Array]:
        return SteppingDriver(self._setup(task, seed)).begin()

    def advance(
        self,
        packing: Packing,
        task: Task,
        seed: Array,
        first_points: Array,
        packed: list[Array],
        *batch: Array,
    ) -> tuple[list[Array], Array]:
        """`batch` is the last request and its answers."""
        driver = SteppingDriver(self._setup(task, seed))
        now, request = driver.advance(driver.enter(packing.unpack(packed), *batch), batch[0], first_points)
        return packing.pack(now), request

    def enter(self, task: Task, seed: Array, now: DriverState, request: Array, answers: Array) -> DriverState:
        return (
            SteppingDriver(self._setup(task, seed)).enter(now, request, answers)._replace(stopped=np.False_)
        )

    def members(self, task: Task, seed: Array, now: DriverState) -> Array:
        """The final population's points, for whose values a record may wait."""
        return self._setup(task, seed).final_population(now.state.state)[0]

    def record(self, task: Task, seed: Array, now: DriverState, values: Values | None) -> Record:
        return record_at(self._setup(task, seed), now, values)

    def _setup(self, task: Task, seed: Array) -> PeriodSetup:
        return PeriodSetup(task, self.protocol, seed, self.outside)
