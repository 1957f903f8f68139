"""Plots of how good runs are after each count of a period's evaluations."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, PercentFormatter
from numpy.typing import ArrayLike

from jtcell.analysis.anytime import Curves, checked_targets, curves_of, quartiles, references, share_reached
from jtcell.analysis.plots import style
from jtcell.analysis.result import Result
from jtcell.core.engine.record import Record
from jtcell.core.support.checks import InputError

_DECADES = 10  # of error that are shown, as many as the default targets span. Rounding would flatten all else
_SHORT_SPAN = 200  # a ratio of evaluations, up to which three labels a decade have room
_LETTER_WIDTH = 0.5  # on average, as a share of the font's size


def plot_convergence(
    records: Record | Mapping[str, Record | None],
    *,
    evaluations: int | None = None,
    maximize: bool | None = None,
    legend: bool = True,
    axes: Axes | None = None,
) -> Axes:
    """The error of the best so far against a period's evaluations: its median, and the middle half as a band.

    Both are over all runs and measured periods. If an optimum is unknown, they are of the best value itself.
    A run with no feasible point yet counts as the worst. So the line begins once most runs have one, and the
    band reaches the edge of the plot until three quarters do.

    Args:
        records: A result of `jtcell.run` or a record, or a dict of them by label. None skips a colour. Each
            is drawn from its `curve`, or else from its 20 `checkpoints`.
        evaluations, maximize: The budget and the direction of any bare `Record`, such as a sweep's. By
            default they are read from its numbers. Give `evaluations` under the `paper` protocol.
    """
    labelled = _labelled(records, several=False)
    curves = {
        label: curves_of(own[0], evaluations, maximize) if own else None for label, own in labelled.items()
    }
    return draw_convergence(style.axes_or_new(axes, 7, 4.4), curves, _notes(labelled), legend)


def plot_ecdf(
    records: Record | Sequence[Record] | Mapping[str, Record | Sequence[Record] | None],
    *,
    targets: ArrayLike | None = None,
    evaluations: int | None = None,
    maximize: bool | None = None,
    legend: bool = True,
    axes: Axes | None = None,
) -> Axes:
    """The share of (run, measured period, target) triples that are reached within so many evaluations.

    A target is reached once a feasible value is at most that much worse than the optimum. Where that is
    unknown, the best value that any of the given runs found in the same problem and period stands for it.

    Args:
        records: As for `plot_convergence`. A label may also have a list with a record for each problem,
            which are pooled. Every label must then list the same problems in the same order.
        targets: The errors to reach. By default 51, from 100 down to 1e-8 in equal ratios.
        evaluations, maximize: As for `plot_convergence`.
    """
    labelled, errors = _labelled(records, several=True), checked_targets(targets)
    curves = {
        label: [curves_of(each, evaluations, maximize) for each in own] for label, own in labelled.items()
    }
    return draw_ecdf(style.axes_or_new(axes, 7, 4.4), curves, errors, _notes(labelled), legend)


def draw_convergence(
    axes: Axes, curves: Mapping[str, Curves | None], notes: Iterable[str] = (), legend: bool = True
) -> Axes:
    present = {label: each for label, each in curves.items() if each is not None}
    known = all(each.knows_optimum for each in present.values())
    bands = {
        label: quartiles(each.errors(each.optimum))
        if known
        else each.sign * quartiles(each.values[each.measured])
        for label, each in present.items()
    }
    shown = np.concatenate([[], *(band[np.isfinite(band)] for band in bands.values())])
    floor, remarks = _error_floor(shown) if known else -np.inf, list[str]()
    if (shown < floor).any():
        remarks.append(f"Errors below {floor:g} are drawn at that value.")
    if any(np.isinf(each.values[each.measured]).any() for each in present.values()):
        remarks.append("Runs not yet feasible count as the worst.")
    if not len(shown):
        axes.set_yticks([])
        axes.text(0.5, 0.5, "too few feasible runs", ha="center", color="0.4", transform=axes.transAxes)
    elif known:
        axes.set_yscale("log")
    else:  # an offset or a factor would be printed where the title goes
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))

    # The limits come first, since a band that is infinite ends at them.
    axes.update_datalim([(1, value) for value in np.maximum(shown, floor)], updatex=False)
    axes.autoscale(axis="y")
    bottom, top = axes.set_ylim(axes.get_ylim())
    for index, (label, each) in enumerate(curves.items()):
        if each is not None:
            low, median, high = np.clip(bands[label], max(bottom, floor), top)
            median[np.isinf(bands[label][1])] = np.nan
            _draw_steps(axes, each.evaluations, median, index, f"{label}{_failures(each)}")
            axes.fill_between(
                each.evaluations, low, high, step="post", color=style.color(index), alpha=0.2, lw=0
            )
    # Evenly spaced marks have their median at half the budget.
    if any(np.median(each.evaluations) < each.evaluations[-1] / 4 for each in present.values()):
        _logarithmic_evaluations(axes)
    axes.set_ylabel(f"{'error' if known else 'best value'} (median and quartiles)")
    return _finished(axes, list(present.values()), [*remarks, *notes], legend)


def draw_ecdf(
    axes: Axes,
    curves: Mapping[str, Sequence[Curves]],
    targets: np.ndarray,
    notes: Iterable[str] = (),
    legend: bool = True,
) -> Axes:
    """Each label has the same problems in the same order, or none. `targets` are from `checked_targets`."""
    present = {label: own for label, own in curves.items() if own}
    by_problem = [
        dict(zip(present, references(rivals), strict=True)) for rivals in zip(*present.values(), strict=True)
    ]
    for index, (label, own) in enumerate(curves.items()):
        if own:
            _draw_steps(
                axes, *share_reached(own, [each[label] for each in by_problem], targets), index, label
            )
    everything = [each for own in present.values() for each in own]
    span = (
        f"{len(targets)} targets: errors from {targets[-1]:g} to"
        if len(targets) > 1
        else "Target: an error of"
    )
    remarks = [f"{span} {targets[0]:g}" + f", on {len(by_problem)} problems" * (len(by_problem) > 1) + "."]
    if not all(each.knows_optimum for each in everything):
        remarks.append("The best value found stands for an unknown optimum.")
    _logarithmic_evaluations(axes)
    axes.set(ylim=(-0.02, 1.02), ylabel="targets reached")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _finished(axes, everything, [*remarks, *notes], legend)


def _labelled(records: Any, several: bool) -> dict[str, list[Record]]:
    """A label that is to be skipped has no records."""

    def listed(given: Any) -> list[Any]:
        return list(given) if several and isinstance(given, list | tuple) else [given] * (given is not None)

    if not isinstance(records, Mapping):
        titles = {each.algorithm.title if isinstance(each, Result) else "runs" for each in listed(records)}
        records = {titles.pop() if len(titles) == 1 else "runs": records}
    labelled = {label: listed(given) for label, given in records.items()}
    if not any(labelled.values()) or not all(
        isinstance(each, Record) for own in labelled.values() for each in own
    ):
        raise InputError(
            "records must be a result of run, a sweep's record(setting), or a dict from labels to those"
            + (", or to lists of them." if several else ".")
        )
    if len(counts := {len(own) for own in labelled.values() if own}) > 1:
        raise InputError(
            f"each label needs one record a problem, but one has {min(counts)} and another {max(counts)}."
        )
    return labelled


def _notes(labelled: dict[str, list[Record]]) -> list[str]:
    return [
        *dict.fromkeys(
            note for own in labelled.values() for each in own for note in getattr(each, "notes", ())
        )
    ]


def _error_floor(errors: np.ndarray) -> float:
    """A power of ten at which a logarithmic axis can show errors of 0."""
    positive = errors[errors > 0] if errors.any() else np.array([10.0**-_DECADES])
    return float(10 ** np.floor(max(np.log10(positive.min()), np.log10(positive.max()) - _DECADES)))


def _failures(curves: Curves) -> str:
    """For the legend, since a median would not show a few."""
    failed = np.isinf(curves.values[curves.measured][:, -1])
    unit = "periods" if curves.measured.shape[1] > 1 else "runs"
    return f" (nothing feasible in {failed.sum():,} of {len(failed):,} {unit})" * bool(failed.any())


def _draw_steps(axes: Axes, evaluations: np.ndarray, values: np.ndarray, index: int, label: str) -> None:
    """A value holds until the next is known. The last has no step, so it gets a marker."""
    look: dict[str, Any] = {"color": style.color(index), "marker": style.marker(index), "markersize": 4}
    axes.step(evaluations, values, where="post", markevery=[-1], label=style.literal(label), **look)


def _logarithmic_evaluations(axes: Axes) -> None:
    """Matplotlib's own labels run into each other on a short axis."""
    axes.set_xscale("log")
    first, last = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < _SHORT_SPAN * first else (1,)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _finished(axes: Axes, curves: list[Curves], notes: list[str], legend: bool) -> Axes:
    changing = any(each.measured.shape[1] > 1 for each in curves)
    letter = _LETTER_WIDTH * float(axes.xaxis.label.get_fontsize()) * axes.figure.dpi / 72
    lines = [line for note in notes for line in textwrap.wrap(note, max(20, int(axes.bbox.width / letter)))]
    axes.set_xlabel(style.noted("evaluations" + " within a period" * changing, lines))
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    if legend and curves:
        axes.legend()
    return axes
