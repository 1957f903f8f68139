"""The report's figures of the best so far against a period's evaluations."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import jax
import numpy as np

from jtcell.analysis.anytime import (
    DEFAULT_TARGETS,
    Curves,
    checked_targets,
    curves_of,
    references,
    share_reached,
)
from jtcell.analysis.plots.convergence import convergence_drawing
from jtcell.analysis.plots.step_lines import Steps, draw_shares
from jtcell.analysis.report.pictures.panels import Panel, Sketch
from jtcell.analysis.report.pictures.scene import Picture, Scene, omitted, settings_in
from jtcell.analysis.report.setting_selection import MOST_PANELS, grouped
from jtcell.analysis.report.tables import counted, listed
from jtcell.analysis.sweep_result import source_of
from jtcell.core.engine.record import Record

_MOST_VALUES = 1_000_000  # of one setting's curves, so the ten of a case take 80 MB


def convergence_figure(scene: Scene) -> Iterator[Picture]:
    cases = scene.cases()
    if not (chosen := scene.first_cases(cases)):
        return
    lines, unshown = scene.lines(chosen)
    reader, panels, remarks = _Reader(scene), [], set()
    for members, line in zip(chosen, lines, strict=True):
        draw, floor = convergence_drawing(curves := reader.curves(line))
        panels.append(Panel(draw, scene.title(members[0])))
        present = [each for each in curves.values() if each]
        if not all(each.knows_optimum for each in present):
            remarks.add(" Where no optimum is known, it is of the value itself.")
        if any(each.has_gaps for each in present):
            remarks.add(" A run with no feasible point yet counts as the worst, so a line may start late.")
        if floor:
            remarks.add(" Errors too small for the axis are drawn near its foot.")
    caption = (
        "The error of the best feasible value so far against a period's evaluations: the median over the "
        "runs and measured periods, with a band between the quartiles."
    )
    caption += "".join(sorted(remarks)) + reader.remarks() + omitted(cases, "cases") + unshown
    yield Picture(
        "convergence", caption, Sketch(panels, 2 if len(panels) == 4 else 3, 0.66), settings_in(lines)
    )


def ecdf_figure(scene: Scene) -> Iterator[Picture]:
    selection, cases = scene.selection, scene.cases()
    lines, unshown = scene.lines(cases)
    factors = [each for each in selection.case_factors() if each in ("evaluations", "protocol")]

    def panel_of(line: Mapping[str, int | None]) -> tuple[object, ...]:
        """Cases are pooled only if they have the same algorithms, or the lines would not compare."""
        return *selection.values(settings_in([line])[0], factors), *(each is None for each in line.values())

    groups = list(grouped((line for line in lines if settings_in([line])), panel_of).values())
    if not groups:
        return
    reader, panels, unknown = _Reader(scene), [], False
    for group in groups[:MOST_PANELS]:
        shares: dict[str, list[Steps]] = {name: [] for name in group[0]}
        for line in group:
            present = {name: each for name, each in reader.curves(line).items() if each}
            unknown |= not all(each.knows_optimum for each in present.values())
            for (name, each), least in zip(present.items(), references([*present.values()]), strict=True):
                if each.measured.any():
                    shares[name].append(Steps(*share_reached([each], [least], checked_targets(None))))
        settings = settings_in(group)
        problems = listed([problem for (problem,) in selection.groups(["problem"], settings)], 3)
        title = [f"{counted([len(group)], 'case')} of {problems}", selection.phrase(settings[0], factors)]
        changing = any(selection.rows[each]["periods"] > 1 for each in settings)
        means = {name: _mean(own) if own else None for name, own in shares.items()}
        panels.append(
            Panel(partial(draw_shares, shares=means, changing=changing), ", ".join(filter(None, title)))
        )
    caption = (
        "The share of targets that are reached within so many evaluations of a period. The "
        f"{len(DEFAULT_TARGETS)} targets are errors from 100 down to 1e-8 in equal ratios. The share is over "
        "the runs and measured periods, and each case counts equally."
    )
    caption += " Where no optimum is known, the best value found in the period stands for it." * unknown
    caption += reader.remarks() + omitted(groups, "panels") + unshown
    shown = [line for group in groups[:MOST_PANELS] for line in group]
    yield Picture(
        "ecdf",
        caption,
        Sketch(panels, 2 if len(panels) in (2, 4) else 3, 0.66, share_y="all"),
        settings_in(shown),
    )


def _mean(cases: Sequence[Steps]) -> Steps:
    """A case has reached nothing before its first count, and keeps what it has past its last."""
    evaluations = np.unique(np.concatenate([each.evaluations for each in cases]))
    shares = (
        np.append(0, each.values)[np.searchsorted(each.evaluations, evaluations, "right")] for each in cases
    )
    return Steps(evaluations, sum(shares, np.zeros(len(evaluations))) / len(cases))


class _Reader:
    """Reads one case's curves at a time, and remembers what the caption must say of them."""

    def __init__(self, scene: Scene) -> None:
        self._source = source_of(scene.evidence.results)
        self._shortened: list[int] = []  # the runs that were kept of each setting with too many
        self._checkpoints = 0  # of the settings that have no curve

    def curves(self, line: Mapping[str, int | None]) -> dict[str, Curves | None]:
        return {name: None if each is None else self._curves(each) for name, each in line.items()}

    def remarks(self) -> str:
        text = f" Without a stored curve, values are known at {self._checkpoints} evenly spaced counts."
        text *= bool(self._checkpoints)
        if self._shortened:
            text += (
                f" Settings with very many values are shown by their first {counted(self._shortened, 'run')}."
            )
        return text

    def _curves(self, number: int) -> Curves:
        setting, parts, kept = self._source.study.settings[number], list[Record](), 0
        for _, _, record in self._source.records([number]):
            values = record.checkpoints if record.curve is None else record.curve
            room = max(1, _MOST_VALUES // values[0].size) - kept
            if record.curve is None:
                self._checkpoints = values.shape[-1]
            parts.append(jax.tree.map(lambda array, room=room: array[:room].copy(), record))
            kept += min(room, len(values))
            if room < len(values):
                self._shortened.append(kept)
                break
        whole = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
        return curves_of(whole, setting.evaluations, setting.maximize)
