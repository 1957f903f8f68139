"""Compute the runs of problems that JAX cannot trace, each in a job of its own, in several processes."""

import os
import pickle
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor
from functools import cache
from typing import Any

import jax

from jtcell.analysis.solution import EvaluationError, lines_kept
from jtcell.core.engine.drivers import algorithm_state
from jtcell.core.support.checks import InputError, warn
from jtcell.core.xla.compilation import computing_in
from jtcell.running.live.hosting import Host
from jtcell.running.live.stepping import SteppedRun
from jtcell.running.sweeps.computing.copying import copy_of
from jtcell.running.sweeps.computing.jobs import WATCHED_PERIODS, Files, Job, encoded, snapshot_of
from jtcell.running.sweeps.storage.chunk_files import Snapshot
from jtcell.running.workers import as_finished

# A Dask worker has several threads, and a simulator need not be safe on them.
_one_at_a_time = threading.Lock()


def compute_on_host(job: Job, advanced: Callable[[int], None]) -> bytes:
    """The file of a job, which has one run."""
    (span,), (case,), family = job.spans, job.cases, job.family
    snapshots: dict[tuple[int, int], Snapshot] = {}

    def after_period(period: int, carried: Any) -> None:
        if span.first == 0 and period < WATCHED_PERIODS:
            snapshots[span.setting, period] = snapshot_of(case, period, algorithm_state(carried))

    with _one_at_a_time, computing_in(family.precision):
        run = SteppedRun(case.algorithm, case.model, family.protocol, int(case.budget), job.seed, span.first)
        model = case.model.of_run(job.seed, span.first)
        try:
            record = Host(model).periods(run, model, case.rows, advanced, after_period)
        except (EvaluationError, InputError) as error:
            error.args = (f"in run {span.first} of {job.subject}: {error}",)
            raise
        except SystemExit as exit:  # as a simulator's main function may, which would pass for success
            raise EvaluationError(
                f"in run {span.first} of {job.subject}: a function called sys.exit."
            ) from exit
    return encoded(job, {span: record}, snapshots, "cpu")


def in_processes(
    jobs: Iterable[Job], pool: Callable[[], Executor], count: int, advanced: Callable[[int], None]
) -> Files:
    """Each job with its file. With a `count` of 1 they are computed here, on the caller's thread."""
    here: list[Job] = []

    @cache
    def explain(cause: str) -> None:
        warn(
            "A problem cannot be sent to other processes, so its runs take turns in this one. Pass "
            f"workers=1 to choose that. The cause: {cause}"
        )

    def sendable() -> Iterable[tuple[Job, bytes]]:
        for job in jobs:
            try:
                task = copy_of(job) if count > 1 else None
            except Exception as error:
                task = explain(str(error))
            if task:
                yield job, task
            else:
                here.append(job)

    finished = as_finished(
        lambda each: pool().submit(_in_worker, each[1], os.getpid()), sendable(), lambda: 2 * count
    )
    try:
        for (job, _), data in finished:
            advanced(job.evaluations)
            yield job, data
    except BrokenExecutor:
        raise OSError(
            "a worker process died, as it does if a simulator crashes or memory runs out. What was stored is "
            "intact: run the same command again to resume."
        ) from None
    for job in here:
        yield job, compute_on_host(job, advanced)


def _in_worker(task: bytes, parent: int) -> bytes:
    if os.getpid() != parent:  # a pool that cannot start computes in its parent
        jax.config.update("jax_platforms", "cpu")  # or each process would claim most of a GPU's memory
    with lines_kept():
        return compute_on_host(pickle.loads(task), lambda _: None)
