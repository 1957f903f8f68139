"""Run every setting of a grid many times, into a folder that can be resumed."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jtcell.analysis.report.setting_selection import pictured, sampled
from jtcell.analysis.study import KINDS
from jtcell.analysis.sweep_result import SweepResult
from jtcell.core.engine.record import measured_by
from jtcell.core.support.checks import InputError, Range
from jtcell.core.support.processes import core_count
from jtcell.core.toolkit.algorithm import operator_samples_of
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.devices import default_choice, devices_for
from jtcell.core.xla.random import Random, run_seeds_on_host
from jtcell.running.arguments import check_optimum
from jtcell.running.cases import Case
from jtcell.running.programs import traces_released
from jtcell.running.sweeps import reading
from jtcell.running.sweeps.computing.cluster import connected
from jtcell.running.sweeps.computing.dispatching import Dispatcher
from jtcell.running.sweeps.plan import Cell, Plan, make_plan
from jtcell.running.sweeps.probes import Prober
from jtcell.running.sweeps.report_layout import make_layout
from jtcell.running.sweeps.storage.chunk_files import decode_chunk
from jtcell.running.sweeps.storage.locking import sole_writer
from jtcell.running.sweeps.storage.store import Store
from jtcell.running.sweeps.updating import Update

_WORKERS = Range(1, 4096, whole=True)
_ALL = "all"


def sweep(
    description: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    /,
    out: str | os.PathLike[str] | None = None,
    *,
    only: str | Sequence[str] | None = None,
    recompute: bool | str | Sequence[str] = False,
    client: Any = None,
    workers: int | None = None,
    report: bool = True,
    progress: bool | None = None,
    device: Any = None,
    **keys: Any,
) -> SweepResult:
    """Run a grid of algorithms, problems and budgets, store the results, and write a report.

    Calling it again with the same folder computes only the runs that are missing. The grid may grow or shrink
    meanwhile. The runs of a setting that is dropped, or whose code has changed, are set aside.

    Args:
        description: The path of a sweep file, or a dict with the same keys.
        out: The folder for the results.
        only: The algorithms to compute now, by label or name. The others can follow into the same folder.
        recompute: The algorithms or problems whose runs are to be set aside and computed again, by label or
            name, or True for all. If it names both kinds, those algorithms are recomputed on those problems.
        client: A Dask `distributed.Client`, or the address of a scheduler. By default the sweep uses this
            machine's cores and every device that JAX sees.
        workers: How many processes share the runs of problems that JAX cannot trace: by default one for each
            core. With 1, their functions are called in this process.
        report: Whether to write `report.html` at the end.
        progress: Whether to draw a bar on standard error. By default, in terminals and notebooks.
        device: "cpu", "gpu" or a JAX device, in place of JAX's own default or that of `jax.default_device`.
            On a cluster it must be one of those words, and each worker uses its own devices of that kind.
        **keys: Keys of a sweep file, which replace those of `description`: `algorithms`, `problems`,
            `evaluations`, `periods`, `warmup`, `runs`, `seed` and others. In place of a name you may give
            an algorithm, a `jtcell.Problem`, or a function that builds one from its keyword parameters,
            or "file.py:name" for any of those.

    Warns:
        UserWarning: If an algorithm or a problem has changed since its runs were stored.

    Raises:
        InputError: For a wrong key or value, a folder with another seed, precision or chunk width, or one
            that another sweep is writing to.
        EvaluationError: If a function on the host raises. The runs that had finished are stored.
        OSError: If the disk is full or read-only, or the cluster is lost. What was stored stays intact.
    """
    path = Path(description).expanduser() if isinstance(description, str | os.PathLike) else None
    given = reading.read_toml(path) if path else {} if description is None else description
    if not isinstance(given, Mapping):
        raise InputError("give the path of a sweep file, a dict, or keys such as algorithms= and problems=.")
    devices = devices_for(device) if client is None else []
    here = partial(jax.default_device, devices[0] if devices else default_choice())
    with reading.within(path), here():
        home = path.parent if path else Path()
        plan = make_plan({**given, **keys}, home)
        layout = make_layout(plan, home, path.stem if path else "Sweep")
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the folder for the results, not {out!r}.")
    wanted, afresh = _labels(plan, "algorithm", only), _to_recompute(plan, recompute)
    afresh = {index for index in afresh if plan.cells[index].algorithm.label in wanted}
    processes = min(
        core_count() if workers in (None, -1) else _WORKERS.check("workers", workers), _host_runs(plan)
    )
    folder, fixed = Path(out).expanduser(), plan.chunk_width is not None

    with connected(client, device) as cluster, sole_writer(folder) as check_lock, traces_released(), here():
        with Dispatcher(cluster, device, devices, processes, fixed, progress) as dispatcher:
            update = Update(folder, plan, layout, afresh, dispatcher.accelerated)
            cells, cases = update.cells, [cell.case for cell in update.cells]
            chosen = [number for number, cell in enumerate(cells) if cell.algorithm.label in wanted]
            update.verify(chosen, dispatcher, check_lock)
            store = update.store
            for number, cell in enumerate(cells):
                if cell.reference_fronts:
                    store.set_reference_fronts(number, cell.reference_fronts)
            computed = _fill(store, cases, chosen, dispatcher, check_lock)
        _add_landscapes(store, cells, chosen)
        _add_operator_samples(store, cases, chosen)
        result = SweepResult(store, computed, update.set_aside)
        if report:
            result.report()
    return result


def _labels(plan: Plan, kind: str, asked: str | Sequence[str] | None) -> set[str]:
    """Of the algorithms or problems that are `asked` for; by default all. A label comes before a name."""
    names = _names(plan, kind)
    chosen = reading.names(kind, [*names] if asked is None else asked, _every_name(plan, kind))
    return {
        label
        for label, own in names.items()
        if label in chosen or any(name in chosen and name not in names for name in own)
    }


def _names(plan: Plan, kind: str) -> dict[str, list[str]]:
    return {getattr(cell, kind).label: getattr(cell, kind).names for cell in plan.cells}


def _every_name(plan: Plan, kind: str) -> dict[str, None]:
    return dict.fromkeys(name for own in _names(plan, kind).values() for name in own)


def _to_recompute(plan: Plan, asked: Any) -> set[int]:
    """Their places in the plan."""
    if asked is None or isinstance(asked, bool):
        return {*range(len(plan.cells) if asked else 0)}
    known = {kind: _every_name(plan, kind) for kind in KINDS}
    every = [*known["algorithm"], *known["problem"], _ALL]
    if not (names := reading.names("algorithm or problem to recompute", asked, every, empty=True)):
        return set()
    labels = {
        kind: _labels(plan, kind, [each for each in names if each in known[kind]] or None) for kind in KINDS
    }
    return {
        index
        for index, cell in enumerate(plan.cells)
        if all(getattr(cell, kind).label in labels[kind] for kind in KINDS)
    }


def _host_runs(plan: Plan) -> int:
    return plan.runs * sum(cell.case.on_host for cell in plan.cells)


def _fill(
    store: Store, cases: list[Case], chosen: list[int], dispatcher: Dispatcher, check_lock: Callable[[], None]
) -> int:
    """Compute and store what the `chosen` settings lack. Return how many runs that was."""
    spans = [span for number in chosen for span in store.missing(number)]
    if not spans:
        return 0
    earlier, doubted = list(store.versions), set[str]()
    with closing(dispatcher.files(store, cases, spans)) as files:
        for job, data in files:
            check_lock()
            store.add_chunk(data, job.spans[0])
            for span, record in decode_chunk(data).items():
                label, sign = store.study.layout.labels[span.setting][1], cases[span.setting].model.sign
                record = measured_by(record, store.reference_fronts(span.setting))
                if label not in doubted and not check_optimum(record, sign, span.first, label):
                    doubted.add(label)
    if earlier and (later := store.versions[len(earlier) :]):
        changed = [f"{name} {value}" for name, value in later[0].items() if earlier[-1].get(name) != value]
        warnings.warn(
            f"The new runs were computed with {' and '.join(changed)}, unlike those already in "
            f"{store.folder}. They are as valid, but may not be the ones that an unbroken sweep would give.",
            stacklevel=3,
        )
    return sum(span.runs for span in spans)


def _add_landscapes(store: Store, cells: list[Cell], chosen: list[int]) -> None:
    """The report cannot call a user's functions, so what it will draw of them is stored."""
    prober = Prober()
    numbers = {number for grid in store.study.layout.grids for number in pictured(store.study, grid)}
    with computing_in(store.study.precision):
        for number in sorted(numbers.intersection(chosen)):
            if cells[number].case.on_host:  # a picture would take more calls than many runs
                continue
            model, rows = cells[number].case.model.of_run(store.study.seed, 0), cells[number].case.rows
            drawable = len(model.bounds) == 2 and (model.bounds[:, 0] < model.bounds[:, 1]).all()
            if (
                drawable
                and not (model.moving or cells[number].reference_fronts)
                and store.landscape(number) is None
            ):
                store.add_landscape(number, prober.landscape(model, rows))


def _add_operator_samples(store: Store, cases: list[Case], chosen: list[int]) -> None:
    numbers = {number for grid in store.study.layout.grids for number in sampled(store.study, grid)}
    with computing_in(store.study.precision):
        for number in sorted(numbers.intersection(chosen)):
            if not store.operator_samples(number):
                random = Random(jax.device_put(run_seeds_on_host(store.study.seed, np.array([0]))[:, 0]))
                if samples := operator_samples_of(cases[number].algorithm, random):
                    store.add_operator_samples(number, {name: np.asarray(x) for name, x in samples.items()})
