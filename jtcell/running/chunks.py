"""Take a chunk of runs through their periods."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtcell.core.random import seed_words
from jtcell.core.record import Record
from jtcell.core.stage import Task
from jtcell.running.cases import Case, in_lanes
from jtcell.running.programs import Program


class Lanes(NamedTuple):
    """Which run of which case each lane of a chunk holds."""

    owners: np.ndarray  # places in a list of cases
    runs: np.ndarray


def default_width() -> int:
    """On a CPU a chunk should stay in the cache. An accelerator needs more work at once."""
    return 64 if jax.default_backend() == "cpu" else 1024


def evolve_chunk(
    program: Program,
    cases: Sequence[Case],
    lanes: Lanes,
    seed: int,
    after_period: Callable[[int, Lanes, Any], None],
) -> Record:
    """The record [lanes, periods] of the runs, where periods are those of the longest case.

    `after_period` gets the period's number, the lanes that took it, and their states. It may raise to stop.
    """
    passes = []
    for first in range(0, len(lanes.runs), program.width):
        some = Lanes(*(array[first : first + program.width] for array in lanes))
        count = len(some.runs)
        # Padding repeats the last run, so that it never keeps the chunk going.
        owners, runs = (array[np.minimum(np.arange(program.width), count - 1)] for array in some)
        seeds = program.seeds(seed_words(seed), runs.astype(np.uint32))
        states, records = program.blank, []
        for number, task in enumerate(_tasks(program, cases, owners, seeds)):
            states, record = program.period(task, seeds, states)
            records.append(jax.tree.map(lambda array, n=count: np.asarray(array)[..., :n].copy(), record))
            after_period(number, some, states)
        passes.append(jax.tree.map(lambda *parts: np.moveaxis(np.stack(parts), -1, 0), *records))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *passes)


def _tasks(program: Program, cases: Sequence[Case], owners: np.ndarray, seeds: Any) -> Iterator[Task]:
    """Each period's task in turn."""
    varying, structure = program.varying, jax.tree.structure(cases[0][:2])
    columns = enumerate(zip(*(jax.tree.leaves(case[:2]) for case in cases), strict=True))
    leaves = [in_lanes(column, owners) if place in varying.leaves else column[0] for place, column in columns]
    algorithm, model = jax.tree.unflatten(structure, jax.device_put(leaves, program.device))
    # Conditions that do not vary are those of the case that lasts longest.
    sources = cases if varying.conditions else [max(cases, key=lambda case: case.periods)]
    models = jax.device_put([case.model for case in sources], program.device)

    def conditions_in(number: int) -> Any:
        each = [
            program.conditions(own, case.rows.at(min(number, case.periods - 1)))
            for own, case in zip(models, sources, strict=True)
        ]
        return jax.tree.map(lambda *own: in_lanes(own, owners), *each) if varying.conditions else each[0]

    conditions = program.blank_conditions
    for number in range(max(case.periods for case in cases)):
        # A case that has ended idles on one evaluation a period.
        budgets = [case.budget if number < case.periods else np.int32(1) for case in cases]
        budget = in_lanes(budgets, owners) if varying.budget else budgets[0]
        task = Task(algorithm, model, conditions, np.int32(number), budget)
        conditions = program.conditions(task, seeds) if model.drift else conditions_in(number)
        yield task._replace(conditions=conditions)
