"""Compile one period of a chunk of runs, once for each shape of work."""

import threading
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.algorithm import Algorithm
from jtcell.core.compilation import jit_for_one_core
from jtcell.core.inspection import inspect_model
from jtcell.core.lanes import map_lanes
from jtcell.core.model import Model, Row
from jtcell.core.period import Period, Progress, Task
from jtcell.core.random import seed_from
from jtcell.core.record import Record

_KEPT = 32
_programs: OrderedDict[Any, "Program"] = OrderedDict()
_lock = threading.Lock()


class Program:
    """The compiled functions of a period, for `width` runs on the last axis of every array.

    Attributes:
        conditions: Takes the model and a period's row.
        seeds: Takes the seed's two words and the runs' numbers.
        blank: The state to pass into the first period.
    """

    def __init__(self, algorithm: Algorithm, model: Model, row: Row, protocol: str, width: int) -> None:
        def opening(task: Task, seeds: Array, states: Any) -> Progress:
            return map_lanes(lambda run: Period(task, protocol, run[0]).open(run[1]), (seeds, states))

        def iterations(task: Task, seeds: Array, progress: Progress) -> tuple[Any, Record]:
            return map_lanes(lambda run: Period(task, protocol, run[0]).finish(run[1]), (seeds, progress))

        conditions = jit_for_one_core(lambda model, row: model.conditions(row), hot=False).trace(model, row)
        task = Task(algorithm, model, conditions.out_info, np.int32(0), np.int32(0))
        blank = jax.eval_shape(lambda task: Period(task, protocol, jnp.zeros(2, jnp.uint32)).blank(), task)
        progress = jax.tree.map(lambda leaf: np.zeros((*leaf.shape, width), leaf.dtype), blank)
        seeds = np.zeros((2, width), np.uint32)

        # Tracing holds Python's lock and compiling does not, so each part compiles while the next is traced.
        with ThreadPoolExecutor(4) as pool:
            parts = [
                pool.submit(conditions.lower().compile),
                pool.submit(jit_for_one_core(_seeds, hot=False).lower(seeds[:, 0], seeds[0]).compile),
                pool.submit(jit_for_one_core(iterations, hot=True).lower(task, seeds, progress).compile),
                pool.submit(jit_for_one_core(opening, hot=False).lower(task, seeds, progress.state).compile),
            ]
        self.conditions, self.seeds, self._iterations, self._opening = (part.result() for part in parts)
        self.blank = progress.state

    def period(self, task: Task, seeds: Array, states: Any) -> tuple[Any, Record]:
        """The runs' states after the period, and its record."""
        return self._iterations(task, seeds, self._opening(task, seeds, states))


def program_for(algorithm: Algorithm, model: Model, row: Row, protocol: str, width: int) -> Program:
    """The program for work of this shape, compiled now unless a recent call needed it too."""
    leaves, structure = jax.tree.flatten((algorithm, model, row))
    shapes = tuple((leaf.shape, leaf.dtype, getattr(leaf, "sharding", None)) for leaf in leaves)
    key = (structure, shapes, inspect_model(model, row), protocol, width)
    with _lock:
        if key not in _programs:
            _programs[key] = Program(algorithm, model, row, protocol, width)
        _programs.move_to_end(key)
        if len(_programs) > _KEPT:
            _programs.popitem(last=False)
        return _programs[key]


def _seeds(seed_words: Array, runs: Array) -> Array:
    key = jax.random.wrap_key_data(seed_words, impl="threefry2x32")
    return jax.vmap(lambda run: seed_from(jax.random.fold_in(key, run)), out_axes=1)(runs)
