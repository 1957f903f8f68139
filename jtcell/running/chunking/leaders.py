"""The best point that many runs have so far, for Ctrl-C to keep."""

import threading

import jax
import numpy as np

from jtcell.analysis.solution import Solution, no_solution, solution_of
from jtcell.core.engine.record import Record
from jtcell.core.modelling.model import Model


class Leaders:
    """Only the latest period counts, since values from different ones cannot be compared."""

    def __init__(self, model: Model) -> None:
        self._model, self._lock = model, threading.Lock()
        self._leader: tuple[tuple[int, float, float], Record, int] | None = None  # rank, record and lane

    def note(self, period: int, run_count: int, record: Record) -> None:
        """Any thread may give the record so far of a chunk, whose runs are on the last axis."""
        if self._leader and -period > self._leader[0][0]:
            return
        violation, value = (np.asarray(each)[:run_count] for each in (record.violation, record.best_f))
        value = np.where(violation == 0, self._model.sign * value, 0)
        lane = int(np.lexsort((value, violation))[0])
        rank = -period, float(violation[lane]), float(value[lane])
        with self._lock:
            if not self._leader or rank <= self._leader[0]:
                self._leader = rank, record, lane

    def best(self) -> Solution:
        if self._leader is None:
            return no_solution(len(self._model.bounds))
        _, record, lane = self._leader
        return solution_of(jax.tree.map(lambda leaf: np.asarray(leaf)[..., lane], record), 0)
