"""Spread work over this machine's cores and devices."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from jtcell.core.support.processes import core_count
from jtcell.core.xla.devices import is_accelerator

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_PATIENCE = 1.0  # seconds between looks at how much work may be handed out
_busy: Counter[Any] = Counter()
_lock = threading.Lock()

# jaxlib hands a batch of LAPACK calls to its pool of threads, and waits for them on one of those. If every
# core's chunk does so together, none is left to do the work. So at most half of them may.
lapack_users = threading.Semaphore(max(1, core_count() // 2))


def thread_count(devices: Sequence[Any]) -> int:
    """XLA does not spread kernels this small over cores, so each core gets a chunk of its own.

    One more chunk stands by, or a core would idle while Python takes the periods' records.
    """
    return len(devices) if is_accelerator(devices[0]) else max(core_count(), len(devices)) + 1


@contextmanager
def least_busy(devices: Sequence[Any]) -> Iterator[Any]:
    """Borrow the device that the fewest threads are using."""
    with _lock:
        device = min(devices, key=_busy.__getitem__)
        _busy[device] += 1
    try:
        yield device
    finally:
        with _lock:
            _busy[device] -= 1


@contextmanager
def threads(count: int) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """A pool, and a function for its work to call now and then, which raises once the pool is left.

    So on Ctrl-C or an error nothing is waited for, and the threads end with their current period.
    """
    pool, left = ThreadPoolExecutor(count), threading.Event()

    def check() -> None:
        if left.is_set():
            raise CancelledError

    try:
        yield pool, check
    finally:
        left.set()
        pool.shutdown(wait=False, cancel_futures=True)


def as_finished(
    submit: Callable[[Job], "Future[Answer]"], jobs: Iterable[Job], capacity: Callable[[], int]
) -> Iterator[tuple[Job, Answer]]:
    """Each job with its answer. At most `capacity()` are under way, so memory does not grow with the work."""
    waiting, pending = iter(jobs), dict[Future[Answer], Job]()
    while True:
        pending |= {submit(job): job for job in islice(waiting, max(0, capacity() - len(pending)))}
        if not pending:
            return
        done = wait(pending, _PATIENCE, FIRST_COMPLETED).done
        # Failures last, so that finished work is handed over first.
        for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
            yield pending.pop(future), future.result()
