"""Many runs of one algorithm on one problem."""

import functools
import time
import warnings
from typing import Any

import jax
import numpy as np

from jtcell.analysis.result import Result
from jtcell.core.algorithm import Algorithm
from jtcell.core.checks import InputError, Range, is_key, is_traced
from jtcell.core.compilation import precision_scope
from jtcell.core.period import Task
from jtcell.core.problem import Problem, split
from jtcell.core.record import Record
from jtcell.core.settings import Settings
from jtcell.running.arguments import as_algorithm, as_problem, budgets
from jtcell.running.chunks import default_width, run_chunks
from jtcell.running.programs import program_for
from jtcell.running.progress import progress_bar

MAX_RUNS = 10_000_000
MAX_CHUNK_WIDTH = 65_536
MAX_RESULT_BYTES = 4 * 10**9
_OPTIMUM_SLACK = 1e-3  # relative; known optima are often rounded
_RECORD_NUMBERS = 32  # a period, beside the best point


def run(
    algorithm: Algorithm | str,
    problem: Problem | str,
    *,
    runs: int = 50,
    periods: int | None = None,
    evaluations: int = 1000,
    seed: int = 0,
    protocol: str = "exact",
    precision: str = "float64",
    chunk_width: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Evolve many independent runs at once.

    Args:
        algorithm: Such as `jtcell.DCTC()`, or a registered name.
        problem: A `jtcell.Problem`, or a registered name.
        runs: How many. Run r is the same however many there are.
        periods: By default the rows of the problem's environments, 1 for a static problem, otherwise 10.
        evaluations: The budget of each period.
        seed: From 0 to 2^64 - 1.
        protocol: "exact" charges every candidate and stops at the budget. "paper" charges feasible
            candidates only and finishes the iteration, as the T-Cell papers do.
        precision: "float64" or "float32". JAX's global setting is left alone.
        chunk_width: How many runs are evolved together: by default 64 on a CPU and 1024 elsewhere.
            Chunks are padded to it, so lower it for a few runs of a costly problem. Results are
            identical at equal widths.
        progress: Whether to draw a bar on standard error. By default, in terminals and notebooks.

    Raises:
        InputError: For a wrong name, shape or number, before any run starts.
    """
    began = time.perf_counter()
    algorithm, problem = as_algorithm(algorithm), as_problem(problem)
    if is_traced((algorithm, problem)):
        raise InputError("jtcell.run cannot be called under jit or vmap. Use jtcell.evolve there.")
    model, rows = split(problem, periods)
    width = default_width() if chunk_width is None else chunk_width
    settings = Settings(
        runs=Range(1, MAX_RUNS, whole=True).check("runs", runs),
        periods=len(rows.number),
        evaluations=budgets(algorithm, protocol).check("evaluations", evaluations),
        seed=Range(0, 2**64 - 1, whole=True).check("seed", seed),
        protocol=protocol,
        precision=precision,
        chunk_width=Range(1, MAX_CHUNK_WIDTH, whole=True).check("chunk_width", width),
    )
    _check_result_size(settings, problem.dimension)

    with precision_scope(precision), progress_bar(settings.runs * settings.periods, progress) as advanced:
        traced_algorithm, model = _as_arrays((algorithm, model))
        program = program_for(traced_algorithm, model, rows.at(0), protocol, settings.chunk_width)
        compiled = time.perf_counter()

        @functools.lru_cache(1024)  # every chunk asks for the same ones
        def task(number: int) -> Task:
            conditions = program.conditions(model, rows.at(number))
            counts = jax.device_put((np.int32(number), np.int32(settings.evaluations)))
            return Task(traced_algorithm, model, conditions, *counts)

        record = run_chunks(program, task, settings, advanced)
    _check_optimum(record, model.sign)
    seconds = {"compile": compiled - began, "run": time.perf_counter() - compiled}
    return Result(**vars(record), algorithm=algorithm, problem=problem, settings=settings, seconds=seconds)


def _as_arrays(tree: Any) -> Any:
    """On the device, and typed alike whether a number came from Python, NumPy or JAX."""
    with np.errstate(over="ignore"):  # bounds too large for float32 are refused by name later
        return jax.device_put(jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), tree))


def _check_result_size(settings: Settings, dimension: int) -> None:
    size = 8 * settings.runs * settings.periods * (dimension + _RECORD_NUMBERS)
    if size > MAX_RESULT_BYTES:
        raise InputError(
            f"{settings.runs:,} runs of {settings.periods:,} periods make a result of {size / 1e9:,.1f} GB, "
            f"and the limit is {MAX_RESULT_BYTES / 1e9:.0f} GB. Ask for fewer runs or periods."
        )


def _check_optimum(record: Record, sign: int) -> None:
    """Warn if a run has disproved the problem's optimum, since every measure rests on it."""
    beaten = sign * (record.optimum - record.best_f) > _OPTIMUM_SLACK * np.maximum(1, abs(record.optimum))
    for run, period in np.argwhere(record.feasible & (beaten | record.empty))[:1]:
        warnings.warn(
            f"Run {run} found the feasible value {record.best_f[run, period]:.6g} in period {period}, "
            f"where the problem's optimum is {record.optimum[run, period]:.6g}. The measures rest on it.",
            stacklevel=3,
        )
