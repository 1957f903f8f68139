"""Run every setting of a grid many times, into a folder that can be resumed."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jtcell.analysis.report.report_files import check_room
from jtcell.analysis.report.setting_selection import pictured, sampled
from jtcell.analysis.study import Study
from jtcell.analysis.sweep_result import SweepResult
from jtcell.core.engine.record import measured_by
from jtcell.core.support.checks import InputError
from jtcell.core.toolkit.algorithm import operator_samples_of
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.devices import accelerator_count, default_choice, devices_for
from jtcell.core.xla.random import Random, run_seeds_on_host
from jtcell.running.arguments import check_optimum
from jtcell.running.cases import Case
from jtcell.running.chunking.widths import default_width
from jtcell.running.programs import traces_released
from jtcell.running.progress import progress_bar
from jtcell.running.sweeps import manifest, reading
from jtcell.running.sweeps.chunk_files import decode_chunk
from jtcell.running.sweeps.cluster import connected, on_cluster
from jtcell.running.sweeps.jobs import Files, JobMaker, compute, cost, make_jobs
from jtcell.running.sweeps.manifest import Manifest
from jtcell.running.sweeps.plan import Cell, Plan, make_plan
from jtcell.running.sweeps.probes import Prober
from jtcell.running.sweeps.report_layout import make_layout, reordered
from jtcell.running.sweeps.store import Store, sole_writer
from jtcell.running.workers import as_finished, thread_count, threads


def sweep(
    description: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    /,
    out: str | os.PathLike[str] | None = None,
    *,
    only: str | Sequence[str] | None = None,
    client: Any = None,
    report: bool = True,
    progress: bool | None = None,
    device: Any = None,
    **keys: Any,
) -> SweepResult:
    """Run a grid of algorithms, problems and budgets, store the results, and write a report.

    Calling it again with the same folder computes only the runs that are missing.

    Args:
        description: The path of a sweep file, or a dict with the same keys.
        out: The folder for the results.
        only: The algorithms to compute now, by label or name. The others can follow into the same folder.
        client: A Dask `distributed.Client`, or the address of a scheduler. By default the sweep uses this
            machine's cores and every device that JAX sees.
        report: Whether to write `report.html` at the end.
        progress: Whether to draw a bar on standard error. By default, in terminals and notebooks.
        device: "cpu", "gpu" or a JAX device, in place of JAX's own default or that of `jax.default_device`.
            On a cluster it must be one of those words, and each worker uses its own devices of that kind.
        **keys: Keys of a sweep file, which replace those of `description`: `algorithms`, `problems`,
            `evaluations`, `periods`, `warmup`, `runs`, `seed` and others. In place of a name you may give
            an algorithm, a `jtcell.Problem`, or a function that builds one from its keyword parameters.

    Raises:
        InputError: For a wrong key or value, a folder that holds different settings, or one that another
            sweep is writing to.
        OSError: If the disk is full or read-only, or the cluster is lost. What was stored stays intact.
    """
    path = Path(description).expanduser() if isinstance(description, str | os.PathLike) else None
    given = reading.read_toml(path) if path else {} if description is None else description
    if not isinstance(given, Mapping):
        raise InputError("give the path of a sweep file, a dict, or keys such as algorithms= and problems=.")
    devices = devices_for(device) if client is None else []
    here = partial(jax.default_device, devices[0] if devices else default_choice())
    with reading.within(path), here():
        plan = make_plan({**given, **keys})
        layout = make_layout(plan, path.parent if path else Path(), path.stem if path else "Sweep")
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the folder for the results, not {out!r}.")
    wanted = _labels(plan, only)
    folder = Path(out).expanduser()

    with connected(client, device) as cluster, sole_writer(folder), traces_released(), here():
        study = Study(plan.runs, plan.seed, plan.precision, 0, [cell.setting for cell in plan.cells], layout)
        store, cells = _open(folder, plan, study, accelerator_count(devices) > 0)
        cases = [cell.case for cell in cells]
        chosen = [number for number, (label, _) in enumerate(store.study.layout.labels) if label in wanted]
        workers = partial(on_cluster, cluster, device) if cluster else partial(_on_this_machine, devices)
        computed = _fill(store, cases, chosen, plan.chunk_width is not None, workers, progress)
        _add_landscapes(store, cells, chosen)
        _add_operator_samples(store, cases, chosen)
        result = SweepResult(store, computed)
        if report:
            result.report()
    return result


def _labels(plan: Plan, only: str | Sequence[str] | None) -> set[str]:
    """Of the algorithms that `only` asks for. A label comes before a name."""
    names = {cell.algorithm.label: cell.algorithm.choice.name for cell in plan.cells}
    chosen = reading.names(
        "algorithm", [*names] if only is None else only, dict.fromkeys([*names, *names.values()])
    )
    return {
        label for label, name in names.items() if label in chosen or (name in chosen and name not in names)
    }


def _open(folder: Path, plan: Plan, study: Study, accelerated: bool) -> tuple[Store, list[Cell]]:
    """The folder's store, and the cell of each of its settings. Nothing is changed unless the plan fits."""
    order: Sequence[int] = range(len(plan.cells))
    if (folder / manifest.NAME).exists():
        stored = Manifest.read(folder)
        order = manifest.stored_order(stored.study, plan, folder)
        study = dataclasses.replace(stored.study, runs=plan.runs, layout=reordered(study.layout, order))
        current = stored._replace(study=study)
    else:
        check_room(folder)
        width = plan.chunk_width or default_width(plan.runs * len(plan.cells), accelerated)
        current = Manifest.of(dataclasses.replace(study, chunk_width=width))
    store = Store(folder, current)
    current.write(folder)
    store.tidy()
    cells = [plan.cells[index] for index in order]
    for number, cell in enumerate(cells):
        if cell.reference_fronts:
            store.set_reference_fronts(number, cell.reference_fronts)
    return store, cells


def _fill(
    store: Store,
    cases: list[Case],
    chosen: list[int],
    fixed: bool,
    workers: Callable[..., Files],
    progress: bool | None,
) -> int:
    """Compute and store what the `chosen` settings lack. Return how many runs that was."""
    spans = [span for number in chosen for span in store.missing(number)]
    if not spans:
        return 0
    jobs, earlier = partial(make_jobs, store, cases, chosen, fixed), list(store.versions)
    periods, doubted = [case.periods for case in cases], set[str]()
    total = sum(span.runs * cost(cases[span.setting]) for span in spans)
    with progress_bar(total, progress) as advanced, closing(workers(jobs, advanced)) as files:
        for job, data in files:
            store.add_chunk(data, job.spans[0])
            for span, record in decode_chunk(data, periods).items():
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


def _on_this_machine(devices: list[Any], make: JobMaker, advanced: Callable[[int], None]) -> Files:
    count, jobs = thread_count(devices), make(accelerator_count(devices))
    with threads(count) as (pool, check):

        def advance(evaluations: int) -> None:
            check()
            advanced(evaluations)

        yield from as_finished(
            lambda job: pool.submit(compute, job, devices, advance), jobs, lambda: 2 * count
        )


def _add_landscapes(store: Store, cells: list[Cell], chosen: list[int]) -> None:
    """The report cannot call a user's functions, so what it will draw of them is stored."""
    prober = Prober()
    numbers = {number for grid in store.study.layout.grids for number in pictured(store.study, grid)}
    with computing_in(store.study.precision):
        for number in sorted(numbers.intersection(chosen)):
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
