"""Plots of the measures in a sweep's table of runs."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from pandas import CategoricalDtype, DataFrame
from scipy import stats

from jtcell.analysis.plots import style
from jtcell.analysis.study import MEASURES, plain_text
from jtcell.core.support.checks import InputError, check_name

# What fits below a panel that is a third of a page wide.
_MOST_TICKS, _LONGEST_VALUE, _TICK_CHARACTERS = 10, 20, 32


def plot_recovery(
    runs: DataFrame,
    *,
    color: str | None = "algorithm",
    marker: str | None = None,
    size: str | None = None,
    legend: bool = True,
    axes: Axes | None = None,
) -> Axes:
    """Nguyen and Yao's RR/ARR diagram, with a point for each setting at the medians of its runs.

    A point on the diagonal has converged to the optimum, one at the top right has done so quickly, and one at
    the bottom right has converged quickly to something else.

    Args:
        runs: Rows of a sweep's `runs`.
        color, marker, size: Columns whose values set the look of a point.
    """
    draw = recovery_drawing(runs, color=color, marker=marker, size=size)
    draw(axes := style.axes_or_new(axes, 4.6, 4.2))
    axes.set_box_aspect(1)
    if legend and (color or marker or size):
        axes.legend(loc="upper left")
    return axes


def recovery_drawing(runs: DataFrame, **columns: str | None) -> style.Drawing:
    looks = {look: column for look, column in columns.items() if column}
    _check_columns(runs, ["setting", "rr", "arr", *looks.values()])
    levels = {look: _levels(runs, column) for look, column in looks.items()}
    if "size" in levels:
        with contextlib.suppress(ValueError):  # levels that are not numbers keep their order
            levels["size"] = sorted(levels["size"], key=lambda level: float(level or "-inf"))

    def drawn(indices: dict[str, int], unset: str) -> dict[str, Any]:
        share = indices["size"] / max(1, len(levels["size"]) - 1) if "size" in indices else 0.3
        return {
            "color": style.color(indices["color"]) if "color" in indices else unset,
            "marker": style.marker(indices.get("marker", 0)),
            "markersize": 3 + 5 * share,
            "markerfacecolor": "none",
        } | style.POINTS

    medians = runs.groupby("setting")[["rr", "arr"]].median()
    points = []
    for row in runs.drop_duplicates("setting").to_dict("records"):
        indices = {look: levels[look].index(plain_text(row[column])) for look, column in looks.items()}
        points.append((medians.loc[row["setting"]].tolist(), drawn(indices, style.color(0))))
    points += [
        ([[], []], drawn({look: index}, "0.3") | {"label": style.literal(_label([column], [level]))})
        for look, column in looks.items()
        for index, level in enumerate(levels[look])
    ]

    def draw(axes: Axes) -> None:
        for place, options in points:
            axes.plot(*place, **options)
        axes.plot([0, 1], [0, 1], color="0.6", linewidth=1, zorder=1)
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], xlabel="RR", ylabel="ARR")

    return draw


def plot_boxes(
    runs: DataFrame,
    measure: str = "offline_error",
    *,
    by: str | Sequence[str] = "algorithm",
    color: str | None = "algorithm",
    axes: Axes | None = None,
) -> Axes:
    """A box plot of `measure` for each value of the columns `by`. Whiskers reach 1.5 box lengths."""
    draw = boxes_drawing(runs, measure, by, color)
    draw(axes := style.axes_or_new(axes, 5, 1 + 0.3 * len(_groups(runs, by, []))))
    return axes


def boxes_drawing(runs: DataFrame, measure: str, by: str | Sequence[str], color: str | None) -> style.Drawing:
    groups = _groups(runs, by, [measure, *filter(None, [color])])
    samples = [group[measure].dropna().to_numpy() for group in groups.values()]
    levels = _levels(runs, color) if color else []
    shades = [
        style.color(levels.index(plain_text(group[color].iloc[0])) if color else 0)
        for group in groups.values()
    ]
    ticks, label = _ticks(groups), style.literal(MEASURES.get(measure, measure))

    def draw(axes: Axes) -> None:
        parts = axes.boxplot(
            samples,
            widths=0.6,
            patch_artist=True,
            showcaps=False,
            medianprops={"color": "black"},
            whiskerprops={"linewidth": 0.8},
            flierprops={"markersize": 2.5, "markeredgewidth": 0.5},
            orientation="horizontal",
        )
        for box, shade in zip(parts["boxes"], shades, strict=True):
            box.set(facecolor=(shade, 0.45), edgecolor=shade)
        everything = np.concatenate(samples)
        if (everything > 0).all():
            style.logarithmic_if_wide(axes, "x", everything, 100)
        axes.set_yticks(range(1, len(ticks) + 1), ticks)
        axes.set(ylim=(len(ticks) + 0.5, 0.5), xlabel=label)

    return draw


def plot_means(
    runs: DataFrame,
    measure: str = "offline_error",
    *,
    by: str | Sequence[str] = "problem",
    color: str = "algorithm",
    legend: bool = True,
    axes: Axes | None = None,
) -> Axes:
    """Bars of the mean of `measure`, with its 95% confidence interval.

    There is a cluster for each value of the columns `by`, and in it a bar for each value of `color`.
    """
    draw = means_drawing(runs, measure, by, color)
    bars = len(_groups(runs, by, [])) * len(_levels(runs, color))
    draw(axes := style.axes_or_new(axes, 5, 1 + 0.2 * bars))
    if legend:
        axes.legend()
    return axes


def means_drawing(runs: DataFrame, measure: str, by: str | Sequence[str], color: str) -> style.Drawing:
    groups, levels = _groups(runs, by, [measure, color]), _levels(runs, color)
    members = [
        group[measure].groupby(group[color].astype(object).map(plain_text)) for group in groups.values()
    ]
    moments = np.array([member.agg(["mean", "sem", "count"]).reindex(levels) for member in members], float)
    means, errors, counts = moments.T
    reaches = errors * stats.t.ppf(0.975, counts - 1)
    names = [style.literal(_label([color], [level])) for level in levels]
    ticks, label = _ticks(groups), style.literal(MEASURES.get(measure, measure))

    def draw(axes: Axes) -> None:
        thickness = 0.8 / len(names)
        for index, name in enumerate(names):
            axes.barh(
                np.arange(len(ticks)) + (index + 0.5) * thickness - 0.4,
                means[index],
                thickness,
                xerr=reaches[index],
                color=style.color(index),
                error_kw={"elinewidth": 0.8},
                label=name,
            )
        axes.set_yticks(range(len(ticks)), ticks)
        axes.set(ylim=(len(ticks) - 0.5, -0.5), xlabel=label)

    return draw


def rank_intervals_drawing(intervals: DataFrame) -> style.Drawing:
    """Those of `rank_intervals`. The ones that do not overlap the best get another colour."""
    rank, reach = intervals["mean_rank"].to_numpy(), intervals["half_width"].to_numpy()
    apart, rows = rank - reach > (rank + reach)[rank.argmin()], np.arange(len(rank))
    ticks = _ticks(intervals.index)

    def draw(axes: Axes) -> None:
        for chosen, look in style.best_and_worse(apart):
            axes.errorbar(rank[chosen], rows[chosen], xerr=reach[chosen], **look)
        axes.set_yticks(rows, ticks)
        axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="mean rank")

    return draw


def effect_drawing(parameter: str, values: list[str], ranks: np.ndarray, worse: np.ndarray) -> style.Drawing:
    """The mean of `ranks` [runs, values] at each value of a parameter, with its 95% confidence interval."""
    means, places = ranks.mean(0), np.arange(len(values))
    reach = stats.sem(ranks) * stats.t.ppf(0.975, len(ranks) - 1) if len(ranks) > 1 else 0 * means
    step = math.ceil(len(values) / _MOST_TICKS)
    ticks = [style.literal(style.shortened(value, _LONGEST_VALUE)) for value in values[::step]]
    slanted = len(ticks) * (max(map(len, ticks)) + 1) > _TICK_CHARACTERS
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}

    def draw(axes: Axes) -> None:
        axes.plot(places, means, color="0.75", zorder=1)
        for chosen, look in style.best_and_worse(worse):
            axes.errorbar(places[chosen], means[chosen], yerr=reach[chosen], **look)
        axes.set_xticks(places[::step], ticks, **slant)
        axes.set(xlim=(-0.5, len(places) - 0.5), xlabel=style.literal(parameter), ylabel="mean rank")

    return draw


def _check_columns(runs: DataFrame, columns: Sequence[str]) -> None:
    if not isinstance(runs, DataFrame) or not len(runs):
        raise InputError("runs must be a data frame with one or more rows of a sweep's runs.")
    for column in columns:
        check_name("column", column, list(map(str, runs.columns)))


def _groups(runs: DataFrame, by: str | Sequence[str], others: Sequence[str]) -> dict[str, DataFrame]:
    """By label, in the order of the rows."""
    columns = [by] if isinstance(by, str) else list(by)
    _check_columns(runs, [*columns, *others])
    groups = runs.groupby(columns, sort=False, dropna=False, observed=True)
    return {_label(columns, map(plain_text, values)): group for values, group in groups}


def _levels(runs: DataFrame, column: str) -> list[str]:
    """A categorical column keeps all its categories, so that panels agree on colours."""
    values = runs[column]
    return [
        *map(
            plain_text,
            values.cat.categories if isinstance(values.dtype, CategoricalDtype) else values.unique(),
        )
    ]


def _label(columns: Sequence[str], values: Any) -> str:
    bare = ("algorithm", "problem", "variant")
    parts = (
        value if name in bare else f"{name} = {value}"
        for name, value in zip(columns, values, strict=True)
        if value
    )
    return ", ".join(parts) or ", ".join(f"no {name}" for name in columns if name not in bare)


def _ticks(labels: Iterable[str]) -> list[str]:
    return [style.literal(style.shortened(label)) for label in labels]
