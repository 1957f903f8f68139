"""Many runs of one algorithm on one problem."""

import dataclasses
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jtcell.algorithms.lookup import as_algorithm
from jtcell.analysis.result import Result
from jtcell.analysis.solution import keeping_best
from jtcell.core.engine.record import Record, arrays_of, measured_by, record_bytes
from jtcell.core.engine.settings import Settings
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.modelling.model import Model, Row
from jtcell.core.modelling.problem import Problem
from jtcell.core.modelling.schedule import reference_fronts_for, split
from jtcell.core.support.checks import RUNS, SEEDS, InputError, is_traced
from jtcell.core.toolkit.algorithm import Algorithm, under_protocol
from jtcell.core.tracing.inspection import check_periods, counts_in
from jtcell.core.tracing.traceability import Untraceable
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.devices import devices_for, is_accelerator
from jtcell.running.arguments import as_problem, budget_for, budgets, check_optimum, checked_warmup
from jtcell.running.cases import Case
from jtcell.running.chunking.chunks import Lanes, evolve_chunk
from jtcell.running.chunking.leaders import Leaders
from jtcell.running.chunking.tasks import TaskSource
from jtcell.running.chunking.widths import WIDTHS, are_long, default_width, tiers_of
from jtcell.running.curves import checked_curve, with_curve
from jtcell.running.live.hosting import Host
from jtcell.running.live.stepping import SteppedRun
from jtcell.running.programs import ProgramCache, program_cache_for, traces_released
from jtcell.running.progress import progress_bar
from jtcell.running.workers import as_finished, thread_count, threads

MAX_RESULT_BYTES = 4 * 10**9


def run(
    algorithm: Algorithm | str,
    problem: Problem | str,
    *,
    runs: int = 50,
    periods: int | None = None,
    warmup: int = 0,
    evaluations: int | None = None,
    seed: int = 0,
    protocol: str = "exact",
    precision: str = "float64",
    chunk_width: int | None = None,
    progress: bool | None = None,
    device: Any = None,
    curve_points: int | None = None,
    curve_scale: str = "linear",
) -> Result:
    """Evolve many independent runs at once.

    Args:
        algorithm: Such as `jtcell.DCTC()`, or a registered name.
        problem: A `jtcell.Problem`, or a registered name.
        runs: How many. Run r is the same however many there are.
        periods: By default the problem's own, or the rows of its environments; otherwise 10, or 1 if static.
        warmup: How many of those periods, from the first, are left out of the measures.
        evaluations: The budget of each period. By default the problem's own, which is usually 1000.
        seed: From 0 to 2^64 - 1.
        protocol: "exact" charges every candidate and stops at the budget. "paper" charges feasible
            candidates only and finishes the iteration, as the T-Cell papers do. "hidden" is "exact"
            with changes that the algorithm is not told of: see `jtcell.Detector`.
        precision: "float64" or "float32". JAX's global setting is left alone.
        chunk_width: The most runs to evolve together: by default 32 on a CPU (fewer for large populations,
            and the first five of a long problem go alone) and on a GPU all that fit. Chunks are padded to
            it. Results are identical at equal widths.
        progress: Whether to draw a bar on standard error. By default, in terminals and notebooks.
        device: "cpu", "gpu" or a JAX device. By default JAX's own default, which `jax.default_device` sets.
        curve_points: At how many counts of evaluations in each period, up to 10,000, to record the best
            feasible value so far as the result's `curve`. By default there is no curve. For one objective.
        curve_scale: "linear" spaces those counts evenly, and "log" in equal ratios from 1. The last is the
            budget. Counts repeat only if there are more points than evaluations.

    Raises:
        InputError: For a wrong name, shape or number, before any run starts.
        EvaluationError: If a function on the host raises.
        KeyboardInterrupt: On Ctrl-C. Its `best` is the best that any run has in the latest period begun.
    """
    began = time.perf_counter()
    algorithm, problem = as_algorithm(algorithm), as_problem(problem)
    if is_traced((algorithm, problem)):
        raise InputError("jtcell.run cannot be called under jit or vmap. Use jtcell.evolve there.")
    algorithm, (model, rows) = under_protocol(algorithm, protocol), split(problem, periods)
    runs, device = RUNS.check("runs", runs), devices_for(device)[0]
    width = default_width(runs, is_accelerator(device)) if chunk_width is None else chunk_width
    settings = Settings(
        runs=runs,
        periods=len(rows.number),
        warmup=checked_warmup(warmup, len(rows.number)),
        evaluations=budgets(algorithm, protocol).check("evaluations", budget_for(problem, evaluations)),
        seed=SEEDS.check("seed", seed),
        protocol=protocol,
        precision=precision,
        chunk_width=WIDTHS.check("chunk_width", width),
        curve_points=checked_curve(curve_points, curve_scale),
        curve_scale=curve_scale,
    )
    _check_result_size(settings, problem.dimension, algorithm.front_size)
    model = with_curve(model, settings.evaluations, curve_points, curve_scale)
    reference_fronts = reference_fronts_for(problem, rows)

    total = settings.runs * settings.periods * settings.evaluations
    leaders = Leaders(model)
    with computing_in(precision), keeping_best(leaders.best), progress_bar(total, progress) as advanced:
        case = Case.of(algorithm, model, rows, settings.evaluations)
        shares = None
        with traces_released(), jax.default_device(device):
            try:
                shares = _compiled(case, reference_fronts, settings, device, chunk_width is None)
            except Untraceable as obstacle:
                host = Host(model, obstacle, reference_fronts)
                check_periods(model, rows, traced=False)
        compiled = time.perf_counter()
        if shares:
            with traces_released():  # running out of memory traces again
                record = _evolve_all(shares, device, case, settings, leaders, advanced)
        else:
            record = _evolve_on_host(host, algorithm, model, rows, settings, advanced)
        widest = max((program_cache.on(device).width for program_cache in shares or ()), default=1)
        settings = dataclasses.replace(settings, chunk_width=widest)
        record = measured_by(record, reference_fronts)
    check_optimum(record, model.sign)
    seconds = {"compile": compiled - began, "run": time.perf_counter() - compiled}
    return Result(**vars(record), algorithm=algorithm, problem=problem, settings=settings, seconds=seconds)


def _compiled(
    case: Case, reference_fronts: ReferenceFronts, settings: Settings, device: Any, default: bool
) -> dict[ProgramCache, range]:
    """The programs, each with its runs, after the checks that need the problem to be traced.

    `default` says whether the user has left the width to us.
    """
    first = case.rows.at(0)
    of_width = cache(
        partial(
            program_cache_for, case.algorithm, case.model, first, settings.protocol, changes=case.periods > 1
        )
    )
    of_width(settings.chunk_width)
    check_periods(case.model, case.rows, traced=True)
    if reference_fronts.fronts or reference_fronts.reference_points:
        reference_fronts.check(counts_in(case.model, first).objectives)
    shares, lone = {}, default and not is_accelerator(device) and any(are_long([case]))
    for tier in tiers_of(settings.chunk_width, lone):
        if runs := tier.among(range(settings.runs)):
            shares[of_width(tier.width)] = runs
            of_width(tier.width).on(device)
    return shares


def _evolve_all(
    shares: dict[ProgramCache, range],
    device: Any,
    case: Case,
    settings: Settings,
    leaders: Leaders,
    advanced: Callable[[int], Any],
) -> Record:
    """Every run's record. `advanced` is told of evaluations as they are made."""
    count, chunks = thread_count([device]), dict[int, tuple[ProgramCache, range]]()
    for program_cache, runs in reversed(shares.items()):  # the widest take longest, so they start first
        width = program_cache.on(device).width
        chunks |= {runs[index]: (program_cache, runs[index:][:width]) for index in range(0, len(runs), width)}
    source = TaskSource([case])
    with threads(count) as (pool, check):

        def meanwhile(period: int, lanes: Lanes, record: Record) -> None:
            leaders.note(period, len(lanes.runs), record)
            check()

        def after_period(_: int, lanes: Lanes, __: Any) -> None:
            advanced(len(lanes.runs) * settings.evaluations)

        def evolve(first: int) -> Record:
            program_cache, runs = chunks[first][0], np.array(chunks[first][1])
            with computing_in(settings.precision):  # each thread has its own
                return evolve_chunk(
                    program_cache,
                    device,
                    source,
                    Lanes(0 * runs, runs),
                    settings.seed,
                    after_period,
                    meanwhile,
                )

        return _joined(
            as_finished(lambda first: pool.submit(evolve, first), chunks, lambda: 2 * count), settings
        )


def _evolve_on_host(
    host: Host,
    algorithm: Algorithm,
    model: Model,
    rows: Row,
    settings: Settings,
    advanced: Callable[[int], Any],
) -> Record:
    """One run after another, on the caller's thread, since a simulator need not be safe on any other."""

    def evolve(number: int) -> tuple[int, Record]:
        run = SteppedRun(algorithm, model, settings.protocol, settings.evaluations, settings.seed, number)
        return number, host.periods(run, model.of_run(settings.seed, number), rows, advanced)

    return _joined(map(evolve, range(settings.runs)), settings)


def _joined(chunks: Iterable[tuple[int, Record]], settings: Settings) -> Record:
    """Each of the `chunks` comes with the number of its first run."""
    whole: dict[str, Any] = {}
    for first, record in chunks:
        for name, part in arrays_of(record).items():
            if name not in whole:
                whole[name] = np.empty((settings.runs, *part.shape[1:]), part.dtype)
            whole[name][first : first + len(part)] = part
    return Record(**whole, warmup=settings.warmup)


def _check_result_size(settings: Settings, dimension: int, front_size: int) -> None:
    points = settings.curve_points or 0
    size = settings.runs * record_bytes(settings.periods, dimension, front_size, points)
    if size > MAX_RESULT_BYTES:
        curves = f" with {points:,} curve_points" * bool(points)
        raise InputError(
            f"{settings.runs:,} runs of {settings.periods:,} periods{curves} make a result of "
            f"{size / 1e9:,.1f} GB, and the limit is {MAX_RESULT_BYTES / 1e9:.0f} GB. Ask for fewer, or use "
            "jtcell.sweep."
        )
