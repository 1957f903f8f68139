"""A pool of worker processes, for work that holds Python's global lock.

The workers are joblib's loky processes. They are fresh interpreters, which inherit none of JAX's threads, and
they do not import the main module, so a script needs no `__main__` guard and a notebook works too.
"""

import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any

_GLANCE = 0.0005  # seconds between looks at whether loky has taken a call, which takes it about as long


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    """An executor with `count` worker processes. Calls and answers travel by cloudpickle.

    Leaving cancels the calls that wait and kills the workers. They ignore Ctrl-C, which is the parent's to
    handle, and they exit when the parent dies, however it does. If they cannot start, the calls run one at a
    time in a thread of this process. If one dies later, the calls raise `BrokenProcessPool`.
    """
    pool = _Pool(count)
    try:
        yield pool
    finally:
        pool.kill()


class _Pool(ThreadPoolExecutor):
    """Each thread hands one call at a time to loky, and waits for the answer.

    So Ctrl-C never interrupts loky half-way, and loky holds no call that waits or was cancelled. With such a
    call, it fails to kill its workers cleanly.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._workers: Any = None
        self._lifeline: tuple[Connection, ...] = ()
        self._is_killed = False
        self._handing_over, self._working_here = threading.Lock(), threading.Lock()
        self._has_workers = super().submit(self._start, count)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> "Future[Any]":
        return super().submit(self._answer, partial(function, *arguments, **keywords))

    def kill(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._handing_over:
            self._is_killed = True
            try:
                if self._workers is not None:
                    self._workers.shutdown(kill_workers=True)
            finally:
                for end in self._lifeline:
                    end.close()

    def _start(self, count: int) -> bool:
        try:
            # Importing joblib takes a while, and most commands start no pool.
            from joblib.externals import loky  # type: ignore[import-untyped]

            with self._handing_over:
                self._check_not_killed()
                self._lifeline = multiprocessing.Pipe(duplex=False)
                self._workers = loky.ProcessPoolExecutor(
                    count, initializer=_prepare_worker, initargs=(self._lifeline[0],)
                )
            _shield_children_from_interrupts()
            self._hand_over(os.getpid).result()
        except Exception:  # such as no semaphores, a limit on processes, or a parent that is a daemon
            return False
        return True

    def _answer(self, call: Callable[[], Any]) -> Any:
        if self._has_workers.result():
            return self._hand_over(call).result()
        with self._working_here:
            self._check_not_killed()
            return call()

    def _hand_over(self, call: Callable[[], Any]) -> "Future[Any]":
        with self._handing_over:
            self._check_not_killed()
            future = self._workers.submit(call)
            while not (future.running() or future.done()):
                time.sleep(_GLANCE)
            return future

    def _check_not_killed(self) -> None:
        if self._is_killed:
            raise CancelledError


def _shield_children_from_interrupts() -> None:
    """Processes inherit this thread's mask, so Ctrl-C does not reach a worker even while it starts."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # loky would start it later, and that clears the mask
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _prepare_worker(lifeline: Connection) -> None:
    from joblib.externals.loky import process_executor  # type: ignore[import-untyped]

    # loky takes growth by 300 MB for a leak and replaces the worker, which would lose its compiled programs.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()


def _exit_with_parent(lifeline: Connection) -> None:
    """Nothing is ever sent. The system closes the other end when the parent dies."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
