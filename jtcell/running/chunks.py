"""Take many runs through their periods, a chunk of fixed width at a time."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import jax
import numpy as np

from jtcell.core.compilation import precision_scope
from jtcell.core.period import Task
from jtcell.core.record import Record
from jtcell.core.settings import Settings
from jtcell.running.programs import Program


def default_width() -> int:
    """On a CPU a chunk should stay in the cache. An accelerator needs more work at once."""
    return 64 if jax.default_backend() == "cpu" else 1024


def run_chunks(
    program: Program, task_of: Callable[[int], Task], settings: Settings, advanced: Callable[[int], Any]
) -> Record:
    """Every run's record. `advanced` is told how many runs have just finished a period."""
    stop = threading.Event()
    width, seed_words = settings.chunk_width, np.array(divmod(settings.seed, 2**32), np.uint32)

    def run_chunk(first: int) -> Record | None:
        count = min(width, settings.runs - first)
        with precision_scope(settings.precision):  # each thread has its own
            # Padding repeats the last run, so that it never keeps the chunk going.
            seeds = program.seeds(
                seed_words, first + np.minimum(np.arange(width), count - 1).astype(np.uint32)
            )
            states, records = program.blank, []
            for number in range(settings.periods):
                if stop.is_set():
                    return None
                states, record = program.period(task_of(number), seeds, states)
                records.append(jax.tree.map(lambda array: np.array(np.asarray(array)[..., :count]), record))
                advanced(count)
        return jax.tree.map(lambda *periods: np.moveaxis(np.stack(periods), -1, 0), *records)

    pool = ThreadPoolExecutor(_threads())
    try:
        chunks = [pool.submit(run_chunk, first) for first in range(0, settings.runs, width)]
        for chunk in as_completed(chunks):
            chunk.result()
    finally:  # on Ctrl-C or an error, the other threads end with their current period
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *(chunk.result() for chunk in chunks))


def _threads() -> int:
    """XLA does not spread kernels this small over cores, so each core gets a chunk of its own."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
