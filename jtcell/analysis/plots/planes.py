"""Draw in the plane of two variables: an objective, and points on it."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.plots import style

_BANDS = 8
_ROOMY = 0.05  # of the box
_THINNING = 2  # the bands need less detail than the boundary, and make up most of a file


def draw_population(axes: Axes, x: np.ndarray, name: Any, number: int) -> Line2D:
    """Points [2, points], in the look of the population with this `number`."""
    look = {"color": style.population_color(number), "marker": style.marker(number)} | style.POINTS
    return axes.plot(*x, markersize=4.5, markerfacecolor="none", label=style.literal(name), **look)[0]


def draw_best(axes: Axes, x: np.ndarray, label: str = "best point") -> Line2D:
    return axes.plot(*x, marker="x", color="black", markersize=5, label=label, **style.POINTS)[0]


def draw_objective(axes: Axes, landscape: Landscape, period: int, maximize: bool) -> None:
    """With the infeasible region in grey."""
    index = landscape.periods.tolist().index(period)
    merit = np.ma.masked_invalid(landscape.objective[index] * (1 if maximize else -1))
    excess = np.nan_to_num(
        np.where(np.isfinite(landscape.objective[index]), landscape.excess[index], 1), nan=1
    )
    rows, columns = excess.shape
    (left, right), (bottom, top) = landscape.bounds
    grid = np.linspace(left, right, columns), np.linspace(bottom, top, rows)
    # The colours go to the feasible values, unless so little is feasible that the rest must show through.
    roomy = (excess <= 0).mean() > _ROOMY
    values = (merit[excess <= 0] if roomy else merit).compressed()
    if len(values) and values.max() > values.min():
        axes.contourf(
            *(axis[::_THINNING] for axis in grid),
            merit[::_THINNING, ::_THINNING],
            np.linspace(float(values.min()), float(values.max()), _BANDS + 1)[1:-1],
            colors=colormaps["YlGnBu"](np.linspace(0.05, 0.5, _BANDS)),
            extend="both",
        )
    if excess.max() > 0:
        veil = (0.9, 0.9, 0.9, 1 if roomy else 0.7)
        axes.contourf(*grid, np.minimum(excess, 1e30), [0, 2e30], colors=[veil])
        if excess.min() < 0:
            axes.contour(*grid, excess, [0], colors="0.25", linewidths=0.8)
        axes.fill([], [], facecolor=veil, edgecolor="0.25", linewidth=0.8, label="infeasible")
    axes.set(xlim=landscape.bounds[0], ylim=landscape.bounds[1], xlabel="$x_0$", ylabel="$x_1$")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))


def draw_samples(axes: Axes, samples: dict[int, np.ndarray]) -> None:
    """Points [2, points] of the square [0, 100]², by the index of their colour."""
    for index, x in samples.items():
        axes.plot(*x, ".", markersize=2, markeredgewidth=0, color=style.color(index))
    axes.set(xlim=(0, 100), ylim=(0, 100), xlabel="$x_0$", ylabel="$x_1$")
