"""A problem of two variables seen from above, with an algorithm's populations on it."""

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.plots import style
from jtcell.analysis.plots.planes import draw_best, draw_objective, draw_population
from jtcell.analysis.sweep_result import SweepResult, checked_setting, source_of
from jtcell.core.support.checks import InputError


def plot_landscape(
    results: SweepResult, setting: int, period: int = 0, *, legend: bool = True, axes: Axes | None = None
) -> Axes:
    """The objective (darker is better) and the feasible region, with run 0's cells at the end of `period`.

    A sweep stores the landscapes that its report shows: up to four periods of each problem's first setting.
    """
    if not isinstance(results, SweepResult):
        raise InputError("results must be what jtcell.sweep or jtcell.load returns.")
    study, landscape = (
        source_of(results).study,
        source_of(results).landscape(checked_setting(results, setting)),
    )
    if landscape is None:
        stored = [number for number in range(len(study.settings)) if source_of(results).landscape(number)]
        raise InputError(
            f"no landscape of setting {setting} is stored. There are those of {stored or 'none'}. "
            "A landscape needs one objective, and two variables with fixed bounds."
        )
    if period not in landscape.periods:
        raise InputError(
            f"the landscape is stored for the periods {landscape.periods.tolist()}, not {period!r}."
        )
    axes = style.axes_or_new(axes, 4.6, 4.2)
    best = results.record(setting).best_x[0]
    landscape_drawing(landscape, period, study.settings[setting].maximize, results.cells(setting), best)(axes)
    if legend:
        axes.legend()
    return axes


def landscape_drawing(
    landscape: Landscape, period: int, maximize: bool, cells: DataFrame, best: np.ndarray
) -> style.Drawing:
    """`best` [periods, 2] holds the run's best points."""
    populations = {
        name: members.loc[members["period"] == period, ["x0", "x1"]].to_numpy().T
        for name, members in cells.groupby("population", sort=False)
    }
    point = best[period]

    def draw(axes: Axes) -> None:
        draw_objective(axes, landscape, period, maximize)
        for number, (name, x) in enumerate(populations.items()):
            draw_population(axes, x, name, number)
        draw_best(axes, point)

    return draw
