"""Take one run a batch at a time, and keep what an animation of it shows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from jtcell.algorithms.lookup import as_algorithm
from jtcell.analysis.landscape import Landscape
from jtcell.analysis.plots.animation import Frame, animate_frames
from jtcell.analysis.solution import Solution
from jtcell.core.modelling.model import Model, Row
from jtcell.core.modelling.problem import Problem
from jtcell.core.modelling.schedule import split
from jtcell.core.support.checks import SEEDS, InputError, Range
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.toolkit.contract import checked_populations
from jtcell.core.xla.compilation import computing_in
from jtcell.running.arguments import as_problem, budget_for, budgets
from jtcell.running.cache.lowering import free_traces
from jtcell.running.live.period_evaluator import PeriodEvaluator
from jtcell.running.live.stepping import SteppedRun

MAX_FRAMES = 10_000
_DEFAULT_PERIODS = 10  # at most; some benchmarks have a hundred


def animate_tracking(
    algorithm: Algorithm | str,
    problem: Problem | str,
    *,
    periods: int | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    frames_per_period: int = 12,
    resolution: int | None = None,
    axes: Axes | None = None,
) -> FuncAnimation:
    """Run an algorithm once on a problem of two variables, and animate its populations.

    Darker colours are better values of the (first) objective. What is infeasible is grey, or only greyed
    if almost nothing is feasible, as with an equality. A cross marks the best point so far, or each point of
    the front. An algorithm that names no populations is shown by the points that it has just evaluated.
    Derivatives are finite differences, as they are on the host.

    Args:
        algorithm: Such as `jtcell.DCTC()`, or a registered name.
        problem: A `jtcell.Problem`, or a registered name.
        periods: By default the problem's own, but at most 10.
        evaluations: The budget of each period. By default the problem's own, which is usually 1000.
        seed: As for `jtcell.run`, whose run 0 this is.
        frames_per_period: How many pictures show each period. They are closest just after a change.
        resolution: The background costs `resolution` squared evaluations in each period. It is 121 by
            default, or 41 if JAX cannot trace the problem.
        axes: Where to draw; by default in a new figure.

    Returns:
        Matplotlib's animation. Write it to a file with `.save("tracking.gif", writer="pillow")`, or show it
        in a notebook with `IPython.display.HTML(animation.to_jshtml())`.
    """
    algorithm, problem = as_algorithm(algorithm), as_problem(problem)
    if problem.dimension != 2:
        raise InputError(f"an animation needs two variables, and {problem.name} has {problem.dimension}.")
    model, rows = split(problem, min(problem.periods, _DEFAULT_PERIODS) if periods is None else periods)
    budget = budgets(algorithm, "exact").check("evaluations", budget_for(problem, evaluations))
    count = Range(1, MAX_FRAMES, whole=True).check("frames_per_period", frames_per_period)
    if (total := count * len(rows.number)) > MAX_FRAMES:
        raise InputError(f"an animation may have {MAX_FRAMES:,} frames, and this one would have {total:,}.")
    if resolution is not None:
        resolution = Range(4, 1000, whole=True).check("resolution", resolution)
    seed = SEEDS.check("seed", seed)

    try:
        with computing_in("float64"):
            frames, landscape = _watch(algorithm, model, rows, budget, seed, count, resolution)
    finally:
        free_traces()
    return animate_frames(frames, landscape, model.sign < 0, f"{algorithm.title} on {problem.name}", axes)


def _watch(
    algorithm: Algorithm, model: Model, rows: Row, budget: int, seed: int, count: int, resolution: int | None
) -> tuple[list[Frame], Landscape]:
    """`count` frames for each period of the run, and their backgrounds."""
    run = SteppedRun(algorithm, model, "exact", budget, seed)
    evaluator = PeriodEvaluator(model, rows, seed, run)
    # Most of the movement comes just after a change.
    marks = np.ceil(budget * np.linspace(0, 1, count + 1)[1:] ** 2)
    return [*_frames(run, algorithm, model, evaluator, marks)], evaluator.landscape(resolution)


def _frames(
    run: SteppedRun, algorithm: Algorithm, model: Model, evaluator: PeriodEvaluator, marks: np.ndarray
) -> Iterator[Frame]:
    """One for each of the `marks` in each period, at the end of the batch that reaches it."""
    carried = None
    for period, (_, optimum, worst, bounds) in enumerate(evaluator.conditions):
        run.open(period, carried, float(optimum), float(worst), bounds)
        space, spent, made, latest = model.space.during(bounds), 0, 0, np.zeros((0, 2))
        while made < len(marks):
            if len(points := run.wanted()):
                run.supply(evaluator.values(latest := points, period))
                spent += len(points)
            due = int((marks <= spent).sum()) if len(run.wanted()) else len(marks)
            if due > made:
                own = checked_populations(algorithm, run.carried, 2)
                populations = {name: np.asarray(space.decode(x)) for name, x in own.items()}
                best = run.best()
                points = np.nan_to_num(best.x).reshape(-1, 2) if best.violation < np.inf else latest[:0]
                frame = Frame(
                    period, spent, populations or {"evaluated": latest.T}, points.T, _outcome(best, optimum)
                )
                yield from [frame] * (due - made)
                made = due
        carried = run.carried


def _outcome(best: Solution, optimum: Any) -> str:
    if not best.feasible:
        return "nothing feasible"
    if np.ndim(best.f):
        return f"front of {len(best.f)}"
    return f"best {best.f:.4g}" + (f", optimum {optimum:.4g}" if np.isfinite(optimum) else "")
