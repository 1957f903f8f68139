"""Draw values against a period's evaluations, each of which holds until the next is known."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, NullLocator, PercentFormatter

from jtcell.analysis.plots import style

_SHORT_SPAN = 200  # a ratio of evaluations, up to which three labels a decade have room
_NARROW_SPAN = 100  # the same for errors, whose axis is shorter


class Steps(NamedTuple):
    evaluations: np.ndarray  # [points]
    values: np.ndarray  # [..., points]


def draw_bands(axes: Axes, bands: Mapping[str, Steps | None], floor: float | None, changing: bool) -> None:
    """Quartiles [3, points]: of errors, which are drawn no lower than `floor`, or else of best values."""
    present = [each for each in bands.values() if each]
    lowest = -np.inf if floor is None else floor
    shown = np.concatenate([[], *(each.values[np.isfinite(each.values)] for each in present)])
    if not len(shown):
        axes.set_yticks([])
        axes.text(0.5, 0.5, "too few feasible runs", ha="center", color="0.4", transform=axes.transAxes)
    elif floor is not None:
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(NullLocator())  # whose labels crowd a small panel
        if shown.max() < _NARROW_SPAN * max(shown.min(), floor):
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
    else:  # an offset or a factor would be printed where the title goes
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))

    # The limits come first, since a band that is infinite ends at them.
    axes.update_datalim([(1, value) for value in np.maximum(shown, lowest)], updatex=False)
    axes.autoscale(axis="y")
    alpha = 0.2 * min(1, 3 / max(1, len(present)))  # or many bands would hide the lines
    bottom, top = axes.set_ylim(axes.get_ylim())
    for index, (label, each) in enumerate(bands.items()):
        if each:
            low, median, high = np.clip(each.values, max(bottom, lowest), top)
            median[np.isinf(each.values[1])] = np.nan
            _draw_steps(axes, Steps(each.evaluations, median), index, label)
            axes.fill_between(
                each.evaluations, low, high, step="post", color=style.color(index), alpha=alpha, lw=0
            )
    # Evenly spaced marks have their median at half the budget.
    if any(np.median(each.evaluations) < each.evaluations[-1] / 4 for each in present):
        _logarithmic_evaluations(axes)
    _finish(axes, "best value" if floor is None else "error", changing)


def draw_shares(axes: Axes, shares: Mapping[str, Steps | None], changing: bool) -> None:
    for index, (label, each) in enumerate(shares.items()):
        if each:
            _draw_steps(axes, each, index, label)
    _logarithmic_evaluations(axes)
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, "targets reached", changing)


def _draw_steps(axes: Axes, steps: Steps, index: int, label: str) -> None:
    """The last value has no step, so it gets a marker."""
    look: dict[str, Any] = {"color": style.color(index), "marker": style.marker(index), "markersize": 4}
    axes.step(*steps, where="post", markevery=[-1], label=style.literal(label), **look)


def _logarithmic_evaluations(axes: Axes) -> None:
    """Matplotlib's own labels run into each other on a short axis."""
    axes.set_xscale("log")
    first, last = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < _SHORT_SPAN * first else (1,)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _finish(axes: Axes, label: str, changing: bool) -> None:
    axes.set(xlabel="evaluations" + " within a period" * changing, ylabel=label)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
