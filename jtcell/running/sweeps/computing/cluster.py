"""Compute chunks on a Dask cluster. Workers send their files back, so they need no shared disk."""

import pickle
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import jax

from jtcell.analysis.solution import lines_kept
from jtcell.core.support.checks import InputError
from jtcell.core.support.versions import versions
from jtcell.core.xla.devices import accelerator_count, check_kind, devices_for
from jtcell.running.sweeps.computing.copying import copy_of
from jtcell.running.sweeps.computing.host_jobs import compute_on_host
from jtcell.running.sweeps.computing.jobs import Files, Job, JobMaker, compute
from jtcell.running.workers import as_finished

_MUST_MATCH = ("python", "jtcell", "jax", "jaxlib")
_RECOUNT = 2.0  # seconds between counts of the workers' threads
_RESUME = "What was stored is intact: run the same command again."


class WorkerFailure(Exception):
    """Carries a worker's own `OSError`, which would pass for a lost connection."""


@contextmanager
def connected(client: Any, device: Any) -> Iterator[Any]:
    """The user's client, which is left open, or one of our own for a scheduler's address."""
    if client is None:
        yield None
        return
    if isinstance(device, jax.Device):
        raise InputError(
            f"on a cluster, device must be 'cpu' or 'gpu', since {device} is this machine's own."
        )
    if device is not None:
        check_kind(device)
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs Dask, which comes with the extra: pip install '.[cluster]'."
        ) from None
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str):
        raise InputError(f"client must be a distributed.Client or a scheduler's address, not {client!r}.")
    try:
        own = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {client!r}: {error}.") from None
    with own:
        yield own


def on_cluster(client: Any, device: str | None, make: JobMaker, advanced: Callable[[int], None]) -> Files:
    """Each job with its file. Dask gives the jobs of a lost worker to another, and waits if there is none."""
    from distributed import KilledWorker

    executor, ours = client.get_executor(pure=False), versions()
    threads, counted = 0, -_RECOUNT

    def capacity() -> int:
        nonlocal threads, counted
        if client.status != "running":
            raise ConnectionError
        if time.monotonic() - counted >= _RECOUNT:
            threads, counted = sum(client.nthreads().values()), time.monotonic()
        return 2 * threads + 2  # more than can run, so that an adaptive cluster grows

    def submit(job: Job) -> "Future[bytes]":
        # As bytes, or Dask would search the job for graphs, and unpack it before the versions are compared.
        return executor.submit(jtcell_chunk, _task(job, device), ours)

    try:
        for job, data in as_finished(submit, make(_accelerators(client, device, ours)), capacity):
            advanced(job.evaluations)
            yield job, data
    except KilledWorker:
        raise ConnectionError(
            f"the same chunk has killed several workers, which may be short of memory. {_RESUME}"
        ) from None
    except WorkerFailure as failure:
        raise OSError(f"{failure} {_RESUME}") from failure
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise ConnectionError(f"lost the connection to the Dask scheduler. {_RESUME}") from error
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)


def _task(job: Job, device: str | None) -> bytes:
    if job.cases[0].on_host:
        with suppress(Exception):  # the workers may be able to import a module that cannot be copied
            return copy_of((job, device))
    try:
        return cloudpickle.dumps((job, device))
    except Exception as error:
        raise InputError(f"{job.subject} cannot be sent to a worker: {error}.") from error


def _accelerators(client: Any, device: str | None, ours: dict[str, str]) -> int:
    """How many the present workers have. Without any, the first that arrives is asked."""
    places = [{"workers": [address], "allow_other_workers": True} for address in client.nthreads()] or [{}]
    question = pickle.dumps((None, device))
    return sum(
        client.gather([client.submit(jtcell_chunk, question, ours, pure=False, **each) for each in places])
    )


def jtcell_chunk(task: bytes, wanted: dict[str, str]) -> Any:
    """What a worker runs, which Dask's dashboard shows by this name. Every release has it in this form."""
    for name in _MUST_MATCH:
        theirs, ours = versions()[name], wanted[name]
        # Functions travel as bytecode, which is the same within a minor version and crashes any other.
        if theirs != ours and (name != "python" or theirs.split(".")[:2] != ours.split(".")[:2]):
            raise InputError(
                f"a worker has {name} {theirs} and this machine has {ours}, so they cannot share a sweep. "
                "Install the same version on both."
            )
    try:
        with lines_kept():
            return _work(task)
    except OSError as error:
        raise WorkerFailure(
            f"the worker on {socket.gethostname()} failed with {type(error).__name__}: {error}."
        ) from error


def _work(task: bytes) -> Any:
    try:
        job, device = pickle.loads(task)
    except (ImportError, AttributeError) as error:
        raise InputError(f"a worker cannot import your problem or algorithm: {error}.") from None
    try:
        devices = devices_for(device)
    except InputError as error:
        raise InputError(f"on a worker, {error}") from None
    if not job:  # it is being asked what it has
        return accelerator_count(devices)
    if job.cases[0].on_host:
        return compute_on_host(job, lambda _: None)
    return compute(job, devices, lambda _: None)
