"""Plots of how good runs are after each count of a period's evaluations."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jtcell.analysis.anytime import Curves, checked_targets, curves_of, quartiles, references, share_reached
from jtcell.analysis.plots import style
from jtcell.analysis.plots.step_lines import Steps, draw_bands, draw_shares
from jtcell.analysis.result import Result
from jtcell.core.engine.record import Record
from jtcell.core.support.checks import InputError

_DECADES = 10  # of error that are shown, as many as the default targets span. Rounding would flatten all else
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
    named = {f"{label}{_failures(each) if each else ''}": each for label, each in curves.items()}
    draw, floor = convergence_drawing(named)
    draw(axes := style.axes_or_new(axes, 7, 4.4))
    axes.set_ylabel(f"{axes.get_ylabel()} (median and quartiles)")
    remarks = [f"Errors below {floor:g} are drawn at that value."] if floor else []
    if any(each.has_gaps for each in curves.values() if each):
        remarks.append("Runs not yet feasible count as the worst.")
    return _finished(axes, [*remarks, *_notes(labelled)], legend)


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
    present = {label: own for label, own in curves.items() if own}
    by_problem = [
        dict(zip(present, references(rivals), strict=True)) for rivals in zip(*present.values(), strict=True)
    ]
    shares = {
        label: Steps(*share_reached(own, [each[label] for each in by_problem], errors)) if own else None
        for label, own in curves.items()
    }
    everything = [each for own in present.values() for each in own]
    draw_shares(axes := style.axes_or_new(axes, 7, 4.4), shares, _is_changing(everything))
    span = (
        f"{len(errors)} targets: errors from {errors[-1]:g} to" if len(errors) > 1 else "Target: an error of"
    )
    remarks = [f"{span} {errors[0]:g}" + f", on {len(by_problem)} problems" * (len(by_problem) > 1) + "."]
    if not all(each.knows_optimum for each in everything):
        remarks.append("The best value found stands for an unknown optimum.")
    return _finished(axes, [*remarks, *_notes(labelled)], legend)


def convergence_drawing(curves: Mapping[str, Curves | None]) -> tuple[style.Drawing, float | None]:
    """With the least error that it shows, if some are smaller."""
    present = [each for each in curves.values() if each]
    known = all(each.knows_optimum for each in present)

    def band(own: Curves) -> Steps:
        if known:
            return Steps(own.evaluations, quartiles(own.errors(own.optimum)))
        return Steps(own.evaluations, own.sign * quartiles(own.values[own.measured]))

    bands = {label: band(each) if each else None for label, each in curves.items()}
    shown = np.concatenate([[], *(each.values[np.isfinite(each.values)] for each in bands.values() if each)])
    floor = _error_floor(shown) if known else None
    draw = partial(draw_bands, bands=bands, floor=floor, changing=_is_changing(present))
    return draw, floor if floor and (shown < floor).any() else None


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


def _is_changing(curves: Iterable[Curves]) -> bool:
    return any(each.measured.shape[1] > 1 for each in curves)


def _finished(axes: Axes, notes: list[str], legend: bool) -> Axes:
    letter = _LETTER_WIDTH * float(axes.xaxis.label.get_fontsize()) * axes.figure.dpi / 72
    lines = [line for note in notes for line in textwrap.wrap(note, max(20, int(axes.bbox.width / letter)))]
    axes.set_xlabel(style.noted(axes.get_xlabel(), lines))
    if legend:
        axes.legend()
    return axes
