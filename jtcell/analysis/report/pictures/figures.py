"""The report's figures: panels of the plain plots, at the width of a printed page."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas

from jtcell.analysis import rank_tests
from jtcell.analysis.plots.landscape_plots import landscape_drawing
from jtcell.analysis.plots.measures import (
    boxes_drawing,
    effect_drawing,
    means_drawing,
    rank_intervals_drawing,
    recovery_drawing,
)
from jtcell.analysis.plots.planes import draw_samples
from jtcell.analysis.plots.style import STYLES
from jtcell.analysis.plots.tracking import MOST_RESOLVED, errors_drawing, population_bests_drawing
from jtcell.analysis.report.comparisons import Match, pair_phrase
from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.parameter_study import ParameterStudy, unbalanced_remark
from jtcell.analysis.report.pictures.curve_figures import convergence_figure, ecdf_figure
from jtcell.analysis.report.pictures.front_figures import front_figures
from jtcell.analysis.report.pictures.panels import WIDTH, Panel, Sketch, in_rows, label_inches
from jtcell.analysis.report.pictures.scene import MOST_ROWS, Picture, Scene, omitted, settings_in
from jtcell.analysis.report.setting_selection import MOST_PANELS, Selection, pictured, sampled
from jtcell.analysis.report.tables import p_text
from jtcell.analysis.study import MEASURES
from jtcell.analysis.sweep_result import source_of


def grid_figures(scene: Scene) -> list[Picture]:
    makers = {
        "recovery": _recovery,
        "errors": _errors,
        "convergence": convergence_figure,
        "ecdf": ecdf_figure,
        "boxes": _boxes,
        "landscapes": _landscapes,
        "fronts": front_figures,
        "ranks": _ranks,
        "populations": _populations,
        "operators": _operators,
    }
    return [picture for kind in scene.grid.figures if kind in makers for picture in makers[kind](scene)]


def effects_figure(studies: Sequence[ParameterStudy]) -> list[Picture]:
    effects = [(study, name, effect) for study in studies for name, effect in study.effects.items() if effect]
    if not effects:
        return []
    shown = effects[:MOST_PANELS]
    panels = [
        Panel(
            effect_drawing(name, effect.values, effect.ranks, effect.worse),
            f"{study.algorithm}, {effect.share:.0%}",
        )
        for study, name, effect in shown
    ]
    share_y = "all" if len({len(study.variants) for study, _, _ in shown}) == 1 else "none"
    caption = (
        "Main effects: the mean rank at each value of a parameter, with its 95% confidence interval over "
        "the runs. Lower is better. Values are tested against the best by step-down sign-flip tests, at "
        f"{LEVEL:.0%}."
    )
    caption += " A title gives the parameter's share of the variance of the ranks."
    caption += unbalanced_remark([study for study, _, _ in shown]) + omitted(effects, "parameters")
    sketch = Sketch(panels, 4 if len(panels) == 4 else 3, 0.95, share_y=share_y)
    return [Picture("effects", caption, sketch, [each for study, _, _ in shown for each in study.places])]


def pair_figure(evidence: Evidence, selection: Selection, found: Match, measure: str) -> Picture:
    groups = [group[:MOST_ROWS] for group in found.groups[:MOST_PANELS]]
    phrases = [[pair_phrase(selection, found, pair) for pair in group] for group in groups]
    shared = "all" if all(each == phrases[0] for each in phrases) else "none"
    panels = []
    for group, labels in zip(groups, phrases, strict=True):
        parts = [
            evidence.runs(selection, [*pair]).assign(variant=label)
            for pair, label in zip(group, labels, strict=True)
        ]
        draw = means_drawing(pandas.concat(parts, ignore_index=True), measure, "variant", "problem")
        title = selection.phrase(group[0][0], selection.varying(["variant", "evaluations", "protocol"]))
        panels.append(Panel(draw, title, label_inches(labels) * (1 if shared == "all" else 3)))
    caption = f"Mean {MEASURES[measure]} on {' and '.join(found.problems)}, with its 95% confidence interval."
    if any(" / " in label for labels in phrases for label in labels):
        caption += " Where a parameter has two values, they are those of the two problems in turn."
    caption += omitted(found.groups, "panels") + omitted(max(found.groups, key=len), "settings", MOST_ROWS)
    sketch = Sketch(panels, 3, share_x="all", share_y=shared, height=0.6 + 0.17 * max(map(len, phrases)))
    settings = [each for group in groups for pair in group for each in pair]
    return Picture(" ".join(found.problems), caption, sketch, settings)


def _recovery(scene: Scene) -> Iterator[Picture]:
    evidence, selection = scene.evidence, scene.selection
    factors = sorted(selection.case_factors(), key=lambda column: column != "evaluations")
    across = ["variant", "problem"] if factors else ["problem"]
    looks = [each for each in factors or ["variant"] if len(selection.groups([each])) <= STYLES][:3]
    known = [setting for setting in selection.settings if evidence.has([setting], "arr")]
    groups = _by_first(selection, across, known)
    if not groups:
        return
    styles = dict(zip(("color", "marker", "size"), looks, strict=False))
    panels = [
        Panel(
            recovery_drawing(evidence.runs(selection, members, looks), **styles),
            " on ".join(selection.values(members[0], across)),
        )
        for members in groups[:MOST_PANELS]
    ]
    problems = len(selection.groups(["problem"], known))
    caption = (
        "Recovery rate (RR) and absolute recovery rate (ARR), as medians over the runs. On the "
        "diagonal an algorithm reaches the optimum, at the top right it does so quickly, and at the "
        "bottom right it settles quickly on something else."
    )
    sketch = Sketch(panels, problems if 2 < problems <= 4 else 4, 0.95, "all", "all")
    yield Picture("recovery", caption + omitted(groups, "panels"), sketch, _joined(groups[:MOST_PANELS]))


def _errors(scene: Scene) -> Iterator[Picture]:
    cases = scene.cases()
    if not (chosen := scene.first_cases(cases)):
        return
    lines, unshown = scene.lines(chosen)
    panels, unknown = [], False
    for members, line in zip(chosen, lines, strict=True):
        records = scene.records(line)
        unknown |= any(each and not np.isfinite(each.optimum).any() for each in records.values())
        panels.append(Panel(errors_drawing(records), scene.title(members[0])))
    caption = (
        "The error of the best feasible value so far in each period, as the mean over the runs that "
        "have one." + " Where no optimum is known, the value itself." * unknown
    ) + f" With more than {MOST_RESOLVED} periods, each is one point: its offline error." * any(
        scene.selection.rows[members[0]]["periods"] > MOST_RESOLVED for members in chosen
    )
    yield Picture(
        "errors", caption + omitted(cases, "cases") + unshown, Sketch(panels, 3, 0.66), settings_in(lines)
    )


def _boxes(scene: Scene) -> Iterator[Picture]:
    evidence, selection, measure = scene.evidence, scene.selection, scene.measure
    groups = [each for each in selection.groups(["problem"]).values() if evidence.has(each, measure)]
    if not groups:
        return
    factors = selection.case_factors()
    by = [*factors, *(selection.varying(["variant"]) if factors else ["variant"])]
    shown = [scene.leading(members, MOST_ROWS) for members in groups[:MOST_PANELS]]
    labels = {tuple(selection.values(each, by) for each in members) for members in shown}
    count, alike = max(map(len, labels)), len(labels) == 1
    beside = label_inches(selection.phrase(each, by) for each in _joined(shown))
    columns = 1 if not alike or beside > 3.5 else 3 if beside < 1.2 else 2
    panels = [
        Panel(
            boxes_drawing(evidence.runs(selection, members, ["variant"]), measure, by, "variant"),
            selection.phrase(members[0], ["problem"]),
            beside,
        )
        for members in shown
    ]
    caption = f"The {MEASURES[measure]} of the runs. Whiskers reach up to 1.5 box lengths."
    if len(groups) < len(selection.groups(["problem"])):
        caption += " Problems for which no run has one are left out."
    caption += omitted(groups, "problems") + scene.omitted_settings(
        max(groups, key=len), "settings", MOST_ROWS
    )
    sketch = Sketch(
        panels, columns, share_y="all" if alike else "none", height=0.5 + 0.14 * count, wider=beside
    )
    yield Picture("boxes", caption, sketch, _joined(shown))


def _ranks(scene: Scene) -> Iterator[Picture]:
    evidence, selection, measure = scene.evidence, scene.selection, scene.measure
    cases = [
        each
        for each in selection.groups(selection.case_columns).values()
        if len(each) > 1 and evidence.has(each, measure)
    ]
    for members in cases[:MOST_PANELS]:
        samples = dict(zip(members, evidence.standings(members, measure), strict=True))
        shown = scene.leading(members, MOST_ROWS)
        names = [selection.rows[each]["variant"] for each in shown]
        intervals = rank_tests.rank_intervals(samples, LEVEL).loc[shown].set_axis(names)
        subject, beside = scene.title(members[0]), label_inches(names)
        caption = (
            f"Mean ranks of the runs' {MEASURES[measure]} on {subject}. Lower is better. Two whose "
            f"intervals do not overlap differ at {LEVEL:.0%}, by Tukey's comparison. The Kruskal-Wallis "
            f"test's p-value: {p_text(rank_tests.kruskal_wallis(samples).p_value)}."
        )
        caption += omitted(cases, "cases") + scene.omitted_settings(members, "algorithms", MOST_ROWS)
        panel = Panel(rank_intervals_drawing(intervals), subject, beside)
        yield Picture(
            "ranks", caption, Sketch([panel], 1, height=0.5 + 0.14 * len(shown), wider=beside), shown
        )


def _populations(scene: Scene) -> Iterator[Picture]:
    results, selection = scene.evidence.results, scene.selection
    tables = ((each, results.population_bests(each)) for each in selection.settings)
    stored = list(itertools.islice((pair for pair in tables if len(pair[1])), MOST_PANELS + 1))
    if not stored:
        return
    shown = dict(stored[:MOST_PANELS])
    panels = [
        Panel(
            population_bests_drawing(bests, results.record(setting).optimum[0].copy()),
            selection.phrase(setting, ["variant", "problem", *selection.case_factors()]),
        )
        for setting, bests in shown.items()
    ]
    caption = "The best feasible cell of each population before each change, in the first run."
    caption += f" Only the first {MOST_PANELS} settings are shown." * (len(stored) > MOST_PANELS)
    yield Picture("populations", caption, Sketch(panels, 1, height=1.9, wider=WIDTH), list(shown))


def _operators(scene: Scene) -> Iterator[Picture]:
    for setting in sampled(scene.evidence.study, scene.grid):
        samples = source_of(scene.evidence.results).operator_samples(setting)
        if samples and setting in scene.selection.rows:
            points = dict(enumerate(samples.values()))
            panels = [
                Panel(partial(draw_samples, samples={index: points[index]}), name)
                for index, name in enumerate(samples)
            ]
            panels.append(Panel(partial(draw_samples, samples=points), "all together"))
            caption = (
                f"Where each operator of {scene.selection.rows[setting]['algorithm']} takes one point of the "
                f"square, {points[0].shape[1]:,} times over."
            )
            sketch = Sketch(panels, 3, 1.0, "all", "all")
            yield Picture("operators", caption, sketch, [setting], has_problems=False)


def _landscapes(scene: Scene) -> Iterator[Picture]:
    results, study, selection = scene.evidence.results, scene.evidence.study, scene.selection
    rows = {}
    for setting in pictured(study, scene.grid):
        if setting in selection.rows and (landscape := source_of(results).landscape(setting)):
            cells, best = results.cells(setting), results.record(setting).best_x[0].copy()
            rows[setting] = [
                Panel(
                    landscape_drawing(landscape, period, study.settings[setting].maximize, cells, best),
                    f"{selection.phrase(setting, ['problem'])}, period {period}",
                )
                for period in landscape.periods.tolist()
            ]
    for start in range(0, len(rows), 4):
        page = list(rows)[start : start + 4]
        subjects = dict.fromkeys(
            selection.phrase(each, ["variant", *selection.case_factors()]) for each in page
        )
        caption = (
            f"The populations of {'; '.join(subjects)} at the end of some periods of the first run. "
            "Darker is better, and what is infeasible is greyed out."
        )
        yield Picture("landscapes", caption, in_rows([rows[each] for each in page], "row"), page)


def _by_first(selection: Selection, columns: list[str], settings: list[int]) -> list[list[int]]:
    """Groups of settings, those with the same value in the first column together."""
    outer = selection.groups(columns[:1], settings).values()
    return [members for part in outer for members in selection.groups(columns, part).values()]


def _joined(groups: Sequence[list[int]]) -> list[int]:
    return [each for members in groups for each in members]
