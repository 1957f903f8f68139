"""Pack the missing runs into chunks, and compute one."""

import functools
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import jax
import numpy as np

from jtcell.analysis.report.setting_selection import grouped
from jtcell.analysis.study import Study
from jtcell.core.engine.drivers import algorithm_state
from jtcell.core.engine.record import Record, record_bytes
from jtcell.core.support.versions import versions
from jtcell.core.toolkit.contract import checked_bests, checked_populations
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.devices import is_accelerator
from jtcell.running.cases import Case, Varying
from jtcell.running.chunking.chunks import Lanes, evolve_chunk
from jtcell.running.chunking.tasks import TaskSource
from jtcell.running.chunking.widths import (
    are_long,
    default_width,
    power_of_two_within,
    tiers_of,
    width_on_cpu,
)
from jtcell.running.programs import KEPT_PROGRAMS, ProgramCache, program_cache_for
from jtcell.running.sweeps.probes import PICTURED_PERIODS
from jtcell.running.sweeps.storage.chunk_files import Header, Snapshot, Span, encode_chunk
from jtcell.running.sweeps.storage.store import Store
from jtcell.running.workers import least_busy

_CHUNK_RECORD_BYTES = 100 * 10**6
WATCHED_PERIODS = 1000
_lock = threading.Lock()


@dataclass(frozen=True)
class Family:
    """Settings that share a program. Copies of one, as a worker gets, are equal."""

    example: Case = field(compare=False)
    varying: Varying = field(compare=False)
    protocol: str
    precision: str
    width: int  # of its jobs
    fixed: bool  # whether the user chose that width, so that every device keeps to it
    changes: bool  # whether any of them has a second period
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class Job:
    """One chunk, with all that a worker needs to compute its file."""

    family: Family
    spans: list[Span]
    cases: list[Case]  # one a span
    seed: int
    header: Header
    subject: str  # its first setting, for messages

    @property
    def evaluations(self) -> int:
        return sum(span.runs * cost(case) for span, case in zip(self.spans, self.cases, strict=True))


JobMaker = Callable[[int], Iterable[Job]]  # given how many accelerators the workers have
Files = Generator[tuple[Job, bytes], None, None]  # jobs with their files, as they finish


def cost(case: Case) -> int:
    """The evaluations of one run, by which progress is measured."""
    return case.periods * int(case.budget)


def make_jobs(
    store: Store, cases: list[Case], wanted: list[Span], fixed: bool, accelerators: int
) -> Iterator[Job]:
    """The `wanted` runs in chunks, for workers with so many `accelerators`. Those on the host come last.

    `fixed` says whether the user chose the width. A family is formed from all settings, wanted or not, so
    that a run meets the same program whenever it is computed.
    """
    study, by_setting = store.study, grouped(wanted, lambda span: span.setting)

    def job(family: Family, chunk: list[Span]) -> Job:
        numbers = [span.setting for span in chunk]
        subject = "{!r} on {!r}".format(*study.layout.labels[numbers[0]])
        return Job(
            family, chunk, [cases[each] for each in numbers], study.seed, store.header(numbers), subject
        )

    traced = [number for number, case in enumerate(cases) if not case.on_host]
    for members in grouped(traced, lambda each: (cases[each].shape, study.settings[each].protocol)).values():
        # A chunk lasts as long as its slowest run, so like goes with like. The longest start first.
        members.sort(key=lambda number: (cases[number].periods, cases[number].budget), reverse=True)
        spans = [span for number in members for span in by_setting.get(number, ())]
        if not spans:
            continue
        longest = cases[members[0]]
        width = _job_width(study, len(members), longest, fixed, accelerators)
        with computing_in(study.precision):
            lone = [] if fixed or accelerators else are_long([cases[number] for number in members])
        example = longest._replace(rows=longest.rows.at(slice(1)))
        varying, protocol = Varying.among([cases[n] for n in members]), study.settings[members[0]].protocol
        for own_width, own in _by_width(spans, width, set(compress(members, lone))).items():
            family = Family(
                example, varying, protocol, study.precision, own_width, fixed, longest.periods > 1
            )
            yield from (job(family, chunk) for chunk in pack(own, own_width))
    for number, spans in by_setting.items():
        if (case := cases[number]).on_host:
            protocol = study.settings[number].protocol
            family = Family(case, Varying(), protocol, study.precision, 1, True, case.periods > 1)
            yield from (job(family, chunk) for chunk in pack(spans, 1))


def _job_width(study: Study, settings: int, longest: Case, fixed: bool, accelerators: int) -> int:
    """For a family of so many `settings`. Each accelerator gets a share of their runs."""
    runs, width = settings * study.runs, study.chunk_width
    if accelerators:
        share = default_width(-(-runs // accelerators), accelerated=True)
        width = min(width, share) if fixed else share
    elif not fixed:
        width = width_on_cpu(width)
    points = 0 if longest.model.curve_marks is None else len(longest.model.curve_marks)
    size = record_bytes(longest.periods, len(longest.model.bounds), longest.algorithm.front_size, points)
    return min(width, power_of_two_within(_CHUNK_RECORD_BYTES // size))


def _by_width(spans: list[Span], width: int, long: set[int]) -> dict[int, list[Span]]:
    """The `spans`, cut where the width changes. It does in the `long` settings."""
    parts = defaultdict(list)
    for setting, first, runs in spans:
        for tier in tiers_of(width, setting in long):
            if own := tier.among(range(first, first + runs)):
                parts[tier.width].append(Span(setting, own.start, len(own)))
    return parts


def pack(spans: Iterable[Span], width: int) -> Iterator[list[Span]]:
    """Cut and join `spans` into chunks of `width` runs, of which only the last may have fewer."""
    chunk: list[Span] = []
    room = width
    for setting, first, runs in spans:
        while runs:
            taken = min(runs, room)
            chunk.append(Span(setting, first, taken))
            first, runs, room = first + taken, runs - taken, room - taken
            if not room:
                yield chunk
                chunk, room = [], width
    if chunk:
        yield chunk


def compute(job: Job, devices: list[Any], advanced: Callable[[int], None]) -> bytes:
    """The job's file. `advanced` is told of evaluations as they are made, and may raise to stop."""
    with _lock, jax.default_device(devices[0]):
        example, program_cache = _prepared(job.family, is_accelerator(devices[0]))
    # A worker gets new copies of the user's functions with each job, and the program knows the first ones.
    cases = [jax.tree.unflatten(jax.tree.structure(example), jax.tree.leaves(case)) for case in job.cases]
    sizes = [span.runs for span in job.spans]
    runs = np.concatenate([span.first + np.arange(span.runs) for span in job.spans])
    snapshots: dict[tuple[int, int], Snapshot] = {}

    def after_period(period: int, lanes: Lanes, states: Any) -> None:
        live = np.array([period < case.periods for case in cases])[lanes.owners]
        advanced(int(np.array([int(case.budget) for case in cases])[lanes.owners][live].sum()))
        watched = np.flatnonzero(live & (lanes.runs == 0) & (period < WATCHED_PERIODS))
        own = jax.tree.map(np.asarray, algorithm_state(states)) if len(watched) else None
        for lane in watched:
            state = jax.tree.map(lambda array, lane=lane: array[..., lane], own)
            owner = lanes.owners[lane]
            snapshots[job.spans[owner].setting, period] = snapshot_of(cases[owner], period, state)

    with computing_in(job.family.precision), least_busy(devices) as device, jax.default_device(device):
        lanes = Lanes(np.repeat(np.arange(len(cases)), sizes), runs)
        record = evolve_chunk(
            program_cache, device, TaskSource(cases), lanes, job.seed, after_period, lambda *_: advanced(0)
        )
    records = {
        span: jax.tree.map(
            lambda array, part=np.s_[end - span.runs : end, : case.periods]: array[part], record
        )
        for span, case, end in zip(job.spans, cases, np.cumsum(sizes), strict=True)
    }
    return encoded(job, records, snapshots, device.device_kind)


def encoded(
    job: Job, records: Mapping[Span, Record], snapshots: Mapping[tuple[int, int], Snapshot], device: str
) -> bytes:
    return encode_chunk(job.header | {"versions": versions() | {"device": device}}, records, snapshots)


def snapshot_of(case: Case, period: int, state: Any) -> Snapshot:
    algorithm, model = case.algorithm, case.model
    pictured = len(model.bounds) == 2 and not model.moving and period < PICTURED_PERIODS
    populations = checked_populations(algorithm, state, 2) if pictured else {}
    return Snapshot(
        {name: np.asarray(model.space.decode(x)) for name, x in populations.items()},
        {
            name: model.sign * float(best.objective) if best.feasible else np.nan
            for name, best in checked_bests(algorithm, state).items()
        },
    )


@functools.lru_cache(KEPT_PROGRAMS)
def _prepared(family: Family, accelerated: bool) -> tuple[Case, ProgramCache]:
    """A worker without an accelerator takes a job that was sized for one in several chunks."""
    width = family.width if family.fixed or accelerated else width_on_cpu(family.width)
    algorithm, model, rows, _ = family.example
    with computing_in(family.precision):
        program_cache = program_cache_for(
            algorithm, model, rows.at(0), family.protocol, width, family.varying, family.changes
        )
    return family.example, program_cache
