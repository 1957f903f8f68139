"""Hand runs to this machine's threads and processes, or to a cluster, under one progress bar."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from jtcell.core.support.processes import process_pool
from jtcell.core.xla.devices import accelerator_count
from jtcell.running.cases import Case
from jtcell.running.progress import progress_bar
from jtcell.running.sweeps.computing.cluster import on_cluster
from jtcell.running.sweeps.computing.host_jobs import in_processes
from jtcell.running.sweeps.computing.jobs import Files, Job, JobMaker, compute, cost, make_jobs
from jtcell.running.sweeps.storage.chunk_files import Span
from jtcell.running.sweeps.storage.store import Store
from jtcell.running.workers import as_finished, thread_count, threads


class Dispatcher(ExitStack):
    """Its processes start when they are first needed, and end when it is left."""

    def __init__(
        self,
        cluster: Any,
        device: Any,
        devices: list[Any],
        processes: int,
        fixed: bool,
        progress: bool | None,
    ) -> None:
        """`fixed` says whether the user chose the chunks' width."""
        super().__init__()
        self._workers = partial(on_cluster, cluster, device) if cluster else self._on_this_machine
        self._devices, self._processes, self._fixed, self._progress = devices, processes, fixed, progress
        self._pool: Executor | None = None

    @property
    def accelerated(self) -> bool:
        return accelerator_count(self._devices) > 0

    def files(self, store: Store, cases: list[Case], spans: list[Span], activity: str = "evolving") -> Files:
        """Those of the runs in `spans`, as they finish."""
        total = sum(span.runs * cost(cases[span.setting]) for span in spans)
        jobs = partial(make_jobs, store, cases, spans, self._fixed)
        with (
            progress_bar(total, self._progress, activity) as advanced,
            closing(self._workers(jobs, advanced)) as files,
        ):
            yield from files

    def _on_this_machine(self, make: JobMaker, advanced: Callable[[int], None]) -> Files:
        jobs = make(accelerator_count(self._devices))
        for on_host, own in itertools.groupby(jobs, lambda job: job.cases[0].on_host):
            if on_host:
                yield from in_processes(own, self._started_pool, self._processes, advanced)
            else:
                yield from self._in_threads(own, advanced)

    def _in_threads(self, jobs: Iterator[Job], advanced: Callable[[int], None]) -> Files:
        count = thread_count(self._devices)
        with threads(count) as (pool, check):

            def advance(evaluations: int) -> None:
                check()
                advanced(evaluations)

            yield from as_finished(
                lambda job: pool.submit(compute, job, self._devices, advance), jobs, lambda: 2 * count
            )

    def _started_pool(self) -> Executor:
        self._pool = self._pool or self.enter_context(process_pool(self._processes))
        return self._pool
