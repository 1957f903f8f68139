"""Take a chunk of runs through their periods."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jtcell.core.engine.record import Record
from jtcell.core.xla.random import run_seeds_on_host
from jtcell.running.chunking.tasks import TaskSource
from jtcell.running.memory import is_out_of_memory
from jtcell.running.period_calls import Program
from jtcell.running.programs import ProgramCache


class Lanes(NamedTuple):
    """Which run of which case each lane of a chunk holds."""

    owners: np.ndarray  # indices in a list of cases
    runs: np.ndarray


AfterPeriod = Callable[[int, Lanes, Any], None]
Meanwhile = Callable[[int, Lanes, Record], None]


def evolve_chunk(
    program_cache: ProgramCache,
    device: Any,
    source: TaskSource,
    lanes: Lanes,
    seed: int,
    after_period: AfterPeriod,
    meanwhile: Meanwhile,
) -> Record:
    """The record [lanes, periods] of the runs, where periods are those of the longest case.

    `after_period` gets the period's number, the lanes that took it, and their states. It may raise to stop.
    `meanwhile` gets the record so far in place of the states, within a long period and at the end of each.
    Runs that exhaust the device's memory start again, half as many at once.
    """
    passes, first, told = [], 0, np.zeros(len(lanes.runs), int)
    while first < len(lanes.runs):
        program, records = program_cache.on(device), []
        # Lanes that start again go apart from those that have yet to start.
        part = slice(first, first + min(program.width, (told[first:] == told[first]).sum()))
        some = Lanes(*(array[part] for array in lanes))
        try:
            for number, (states, record) in enumerate(_periods(program, source, some, seed, meanwhile)):
                records.append(record)
                meanwhile(number, some, record)
                if told[first] == number:
                    told[part] += 1
                    after_period(number, some, states)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            states = record = None
            program_cache.halve(program)
            continue
        passes.append(jax.tree.map(partial(_by_run, len(some.runs)), *records))
        first += len(some.runs)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *passes)


def _by_run(count: int, *periods: np.ndarray) -> np.ndarray:
    """Each period's array [..., lanes], as one [lanes, periods, ...] without the padding."""
    joined = np.array(periods)
    return joined.transpose(-1, *range(joined.ndim - 1))[:count]


def _periods(
    program: Program, source: TaskSource, lanes: Lanes, seed: int, meanwhile: Meanwhile
) -> Iterator[tuple[Any, Record]]:
    """The states after each period, and its record."""
    # Padding repeats the last run, so that it never keeps the chunk going.
    owners, runs = (array[np.minimum(np.arange(program.width), len(array) - 1)] for array in lanes)
    seeds = jax.device_put(run_seeds_on_host(seed, runs), program.device)
    tasks = source.tasks(program, owners, seeds)
    return program.periods(tasks, seeds, lambda number, record: meanwhile(number, lanes, record))
