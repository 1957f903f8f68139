"""Fronts in the space of their objectives, over the true ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jtcell.analysis.plots import style
from jtcell.analysis.study import some_periods
from jtcell.core.engine.record import Record, reference_fronts_of
from jtcell.core.fronts.front import unpadded_fronts
from jtcell.core.support.checks import InputError, Range

_FOUND: dict[str, Any] = {"linestyle": "none", "markersize": 3.5, "markeredgewidth": 0.7, "fillstyle": "none"}


def plot_fronts(
    records: Mapping[str, Record | None],
    period: int = 0,
    *,
    run: int = 0,
    objectives: Sequence[int] = (0, 1),
    legend: bool = True,
    axes: Axes | None = None,
) -> Axes:
    """One run's front of each record in one period, over the true front where that is known.

    Args:
        records: By label, results of `jtcell.run` or records of a sweep's settings. None skips a colour.
        objectives: Which two to draw, or three for a view in space.
    """
    present = [each for each in records.values() if each is not None] if isinstance(records, Mapping) else []
    if not present or not all(isinstance(each, Record) and np.ndim(each.front_f) == 4 for each in present):
        raise InputError("records must be a dict from labels to results with several objectives.")
    runs, periods, _, count = np.min([each.front_f.shape for each in present], axis=0).tolist()
    run = Range(0, runs - 1, whole=True).check("run", run)
    period = Range(0, periods - 1, whole=True).check("period", period)
    if np.shape(objectives) not in ((2,), (3,)):
        raise InputError(f"objectives must be two or three indices, not {objectives!r}.")
    shown = [Range(0, count - 1, whole=True).check("each of objectives", each) for each in objectives]
    fronts_drawing(records, period, run, shown)(axes := _axes_for(axes, shown))
    if legend:
        axes.legend()
    return axes


def fronts_drawing(
    records: Mapping[str, Record | None], period: int, run: int, shown: Sequence[int]
) -> style.Drawing:
    present = [each for each in records.values() if each is not None]
    found = {label: None if each is None else _front(each, run, period) for label, each in records.items()}
    notes = dict.fromkeys(note for record in present for note in getattr(record, "notes", ()))
    return _drawing(present[0], [period], found, list(shown), list(notes))


def plot_periods(record: Record, title: str, notes: list[str], axes: Axes | None = None) -> Axes:
    """Run 0's fronts in up to six periods: in space if it has three objectives, and else in the first two."""
    _, periods, _, count = record.front_f.shape
    spatial = count == 3 if axes is None else axes.name == "3d"
    shown, chosen = [*range(min(count, 2 + spatial))], some_periods(periods, 6)
    axes = _axes_for(axes, shown)
    axes.set_title(f"{title}, run 0", parse_math=False)
    found = {f"period {period}": _front(record, 0, period) for period in chosen}
    _drawing(record, chosen, found, shown, notes)(axes)
    axes.legend()
    return axes


def _axes_for(axes: Axes | None, shown: list[int]) -> Axes:
    axes = style.axes_or_new(axes, 6, 4.8, "3d" if len(shown) == 3 else None)
    if (axes.name == "3d") != (len(shown) == 3):
        raise InputError("three objectives go with axes that have projection='3d', and two with flat ones.")
    return axes


def _front(record: Record, run: int, period: int) -> np.ndarray:
    return unpadded_fronts(record.front_x[run, period], record.front_f[run, period]).f.copy()  # not a view


def _drawing(
    record: Record,
    periods: list[int],
    found: Mapping[str, np.ndarray | None],
    shown: list[int],
    notes: list[str],
) -> style.Drawing:
    """The fronts that were `found`, over the true ones that `record` has for `periods`."""
    reference = reference_fronts_of(record)
    fronts = [reference.fronts[period] for period in periods] if reference.fronts else []
    true = list({id(front): front for front in fronts if len(front)}.values())
    maximize = np.broadcast_to(reference.maximize, record.front_f.shape[-1])

    def scientific(value: float, _: Any) -> str:
        return np.format_float_scientific(value, 9, trim="-", exp_digits=1).replace("+", "") if value else "0"

    def draw_found(axes: Axes, front: np.ndarray, index: int, label: str) -> None:
        look: dict[str, Any] = {
            "color": style.color(index),
            "marker": style.marker(index),
            "zorder": 2 - index / 100,
        } | _FOUND
        axes.plot(*front.T[shown], label=style.literal(label), **look)
        if not len(front):
            axes.annotate(
                style.literal(f"{label}: nothing feasible"),
                (0.03, 0.03),
                (0, 9 * len(axes.texts)),
                "axes fraction",
                "offset points",
                color=style.color(index),
                fontsize="small",
                in_layout=False,
            )

    def label_axes(axes: Axes) -> None:
        for direction, objective in zip("xyz", shown, strict=False):
            axis = getattr(axes, f"{direction}axis")
            axis.set_label_text(f"f{objective}" + " (maximised)" * bool(maximize[objective]))
            axis.set_major_locator(MaxNLocator(4))
            # A factor would be printed on the title.
            if np.abs(getattr(axes, f"get_{direction}lim")()).max() >= 1e6:
                axis.set_major_formatter(scientific)
        if axes.name == "3d":  # whose labels are slanted
            axes.zaxis.labelpad = 12  # type: ignore[attr-defined]
            axes.set_title(style.noted(axes.get_title(), notes), parse_math=False)
        else:
            axes.set_xlabel(style.noted(axes.get_xlabel(), notes))

    def draw(axes: Axes) -> None:
        for number, front in enumerate(true):
            label, size = None if number else "true front", 2 if len(front) > 50 else 4
            axes.plot(*front.T[shown], ".", color="black", ms=size, mew=0, label=label, zorder=3)
        for index, (label, points) in enumerate(found.items()):
            if points is not None:
                draw_found(axes, points, index, label)
        label_axes(axes)

    return draw
