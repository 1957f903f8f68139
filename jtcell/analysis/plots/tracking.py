"""Plots of runs over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from jtcell.analysis.plots import style
from jtcell.core.engine.record import Record
from jtcell.core.support.checks import InputError

_DECADES = 5
MOST_RESOLVED = 30  # periods, beyond which each is one point of a line


def plot_tracking(
    record: Record, evaluations: int, title: str, notes: list[str], axes: Axes | None = None
) -> Axes:
    """The median and the 10% to 90% band of the best feasible value, among the runs that have one.

    Where runs have different optima, it is those of the error.
    """
    axes = style.axes_or_new(axes, 8, 4)
    (runs, periods, _), time = record.checkpoints.shape, _time(record)
    shared = np.allclose(record.optimum, record.optimum[:1], equal_nan=True)
    values = record.checkpoints if shared else abs(record.checkpoints - record.optimum[..., None])
    bands = np.full((3, *time.shape), np.nan)
    found = np.isfinite(values).any(0)
    if found.any():
        bands[..., :-1][:, found] = np.nanquantile(values[:, found], [0.1, 0.5, 0.9], axis=0)
    low, median, high = bands.reshape(3, -1)

    (line,) = axes.plot(time.ravel(), median, label=f"median of {runs} runs" if runs > 1 else "best so far")
    if runs > 1:
        axes.fill_between(
            time.ravel(), low, high, color=line.get_color(), alpha=0.25, lw=0, label="10% to 90%"
        )
    if shared and np.isfinite(record.optimum[0]).any():
        starts = np.arange(periods)
        axes.hlines(record.optimum[0], starts, starts + 1, "black", "dashed", lw=1, label="optimum")
    for count, period in enumerate(np.flatnonzero(record.empty[0]).tolist()):
        axes.axvspan(period, period + 1, color="0.9", lw=0, label=None if count else "nothing feasible")
    if record.warmup:
        axes.axvline(record.warmup, color="0.4", linestyle="dotted", lw=1, label="end of the warm-up")

    axes.set(
        xlim=(0, periods), ylabel="best feasible value" if shared else "error of the best feasible value"
    )
    axes.set_xlabel(style.noted(f"period ({evaluations:,} evaluations each)", notes))
    axes.set_title(title, parse_math=False)  # a problem's name may hold dollar signs
    axes.xaxis.set_major_locator(MaxNLocator(integer=periods > 1))
    axes.legend()
    return axes


def plot_errors(
    records: Mapping[str, Record | None], *, legend: bool = True, axes: Axes | None = None
) -> Axes:
    """The mean error of the best feasible value so far, among the runs that have one.

    If an optimum is unknown, it is the mean of that value itself. A logarithmic axis shows five decades.
    With more than 30 periods, each is one point: its offline error, or else its best value.

    Args:
        records: By label, results of `jtcell.run` or records of a sweep's settings. None skips a colour.
    """
    if not isinstance(records, Mapping) or not all(
        isinstance(each, Record | None) for each in records.values()
    ):
        raise InputError(
            "records must be a dict from labels to results of run, or to a sweep's record(setting)."
        )
    errors_drawing(records)(axes := style.axes_or_new(axes, 8, 4))
    if legend and any(record is not None for record in records.values()):
        axes.legend()
    return axes


def errors_drawing(records: Mapping[str, Record | None]) -> style.Drawing:
    present = [record for record in records.values() if record is not None]
    known = all(np.isfinite(record.optimum).any() for record in present)
    lines = [
        (index, label, *_mean_line(record, known))
        for index, (label, record) in enumerate(records.items())
        if record is not None
    ]
    found = any(np.isfinite(record.checkpoints).any() for record in present)
    periods = max((record.checkpoints.shape[1] for record in present), default=1)
    notes = dict.fromkeys(note for record in present for note in getattr(record, "notes", ()))

    def draw(axes: Axes) -> None:
        drawn: list[float] = []
        for index, label, time, line in lines:
            axes.plot(time, line, color=style.color(index), label=style.literal(label))
            drawn += [np.nanmin(line, initial=np.inf, where=line != 0), np.nanmax(line, initial=-np.inf)]
        if known:
            style.logarithmic_if_wide(axes, "y", drawn, 20)
        if axes.get_yscale() == "log":  # an error near rounding would flatten all else
            top = max(filter(np.isfinite, drawn))
            axes.set_ylim(max(min(drawn) / 1.5, top / 10**_DECADES), top * 1.5)
        else:  # an offset or a factor would be printed where the title goes
            axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))
        if not found:
            axes.set_yticks([])
            axes.text(0.5, 0.5, "nothing feasible found", ha="center", color="0.4", transform=axes.transAxes)
        axes.set(
            xlim=(0, periods), xlabel=style.noted("period", notes), ylabel="error" if known else "best value"
        )
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=periods > 1, steps=[1, 2, 5]))

    return draw


def population_bests_drawing(bests: DataFrame, optimum: np.ndarray) -> style.Drawing:
    """`bests` is a sweep's `population_bests`, and `optimum` [periods] that of the same run."""
    lines = {
        name: rows[["period", "f"]].to_numpy().T for name, rows in bests.groupby("population", sort=False)
    }
    shown = optimum[: bests["period"].max() + 1] if np.isfinite(optimum).any() else None

    def draw(axes: Axes) -> None:
        for index, (name, line) in enumerate(lines.items()):
            look: dict[str, Any] = {"color": style.population_color(index), "marker": style.marker(index)}
            axes.plot(*line, lw=0.5, ms=3, mfc="none", label=style.literal(name), **look)
        if shown is not None:
            axes.step(np.arange(len(shown)), shown, "black", where="mid", lw=0.7, label="optimum")
        axes.set(xlabel="period", ylabel="best value")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    return draw


def _mean_line(record: Record, known: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times and the means over runs that `plot_errors` draws."""
    periods = record.best_f.shape[1]
    if periods <= MOST_RESOLVED:
        values = abs(record.checkpoints - record.optimum[..., None]) if known else record.checkpoints
        time, values = _time(record), np.pad(values, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
    else:
        errors = record.error_sum / np.where(record.scored, record.scored, np.nan)
        time, values = np.arange(periods) + 0.5, errors if known else record.checkpoints[..., -1]
    counts = np.isfinite(values).sum(0)
    return time.ravel(), (np.nansum(values, 0) / np.where(counts, counts, np.nan)).ravel()


def _time(record: Record) -> np.ndarray:
    """Of each checkpoint, in periods. A NaN after each period breaks a line there."""
    _, periods, checkpoints = record.checkpoints.shape
    return np.arange(periods)[:, None] + np.append(np.arange(1, checkpoints + 1) / checkpoints, np.nan)
