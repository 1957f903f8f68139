"""Plots, as functions that take and return Matplotlib axes."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jtcell.core.record import Record


def plot_tracking(record: Record, evaluations: int, title: str, axes: Axes | None = None) -> Axes:
    """The median and the 10% to 90% band of the best feasible value, among the runs that have one."""
    if axes is None:
        _, axes = pyplot.subplots(figsize=(8, 4), layout="constrained")
    runs, periods, checkpoints = record.checkpoints.shape
    # A NaN after each period breaks the lines there.
    time = np.arange(periods)[:, None] + np.append(np.arange(1, checkpoints + 1) / checkpoints, np.nan)
    bands = np.full((3, *time.shape), np.nan)
    found = np.isfinite(record.checkpoints).any(0)
    if found.any():
        bands[..., :-1][:, found] = np.nanquantile(record.checkpoints[:, found], [0.1, 0.5, 0.9], axis=0)
    low, median, high = bands.reshape(3, -1)

    (line,) = axes.plot(time.ravel(), median, label=f"median of {runs} runs" if runs > 1 else "best so far")
    if runs > 1:
        axes.fill_between(
            time.ravel(), low, high, color=line.get_color(), alpha=0.25, lw=0, label="10% to 90%"
        )
    if np.isfinite(record.optimum[0]).any():
        starts = np.arange(periods)
        axes.hlines(record.optimum[0], starts, starts + 1, "black", "dashed", lw=1, label="optimum")
    for count, period in enumerate(np.flatnonzero(record.empty[0]).tolist()):
        axes.axvspan(period, period + 1, color="0.9", lw=0, label=None if count else "nothing feasible")

    axes.set(
        xlim=(0, periods), xlabel=f"period ({evaluations:,} evaluations each)", ylabel="best feasible value"
    )
    axes.set_title(title, parse_math=False)  # a problem's name may hold dollar signs
    axes.xaxis.set_major_locator(MaxNLocator(integer=periods > 1))
    axes.legend()
    return axes
