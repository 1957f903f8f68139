"""The tables of a parameter study: the ranking of its settings, and the effects of its parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.parameter_study import MOST_VALUES, ParameterStudy, unbalanced_remark
from jtcell.analysis.report.table_entries import Entry
from jtcell.analysis.report.tables import Cell, Heading, Table, counted, listed, p_text
from jtcell.analysis.study import MEASURES, plain_text

_TOP = 20  # rows of one algorithm's ranking that the page shows unfolded
_MOST_BEST_VALUES = 8


def ranking_table(evidence: Evidence, title: str, studies: Sequence[ParameterStudy]) -> Table:
    parameters = list(dict.fromkeys(name for study in studies for name in study.parameters))
    several = len(studies) > 1
    # A mean is of one case and one measure.
    with_means = all(len(study.cases) == 1 and study.measures == studies[0].measures for study in studies)
    rows, data = [], []
    for study in studies:
        means = study.ranks.mean(0)
        for index, (variant, place, p_value) in enumerate(
            zip(study.variants, study.standing, study.p_values, strict=True)
        ):
            verdict = "best" if place == 1 else "worse" if p_value < LEVEL else "not shown to differ"
            texts = [
                *[study.algorithm] * several,
                str(place),
                *(plain_text(variant.get(name)) for name in parameters),
            ]
            cells = [*map(Cell, texts), Cell(f"{means[index]:.2f}", bold=place == 1)]
            cells += [Entry(evidence, study.cases[0][index], study.measures[0]).cell()] if with_means else []
            rows.append([*cells, Cell("" if place == 1 else p_text(p_value)), Cell(verdict)])
            data.append(
                {"algorithm": study.algorithm}
                | variant
                | _scope(study)
                | {"place": int(place), "mean_rank": means[index], "p_value": p_value, "verdict": verdict}
            )
    headings = [*[Heading("algorithm")] * several, Heading("place", "number"), *map(Heading, parameters)]
    headings += [
        Heading("mean rank", "number"),
        *[Heading(MEASURES[studies[0].measures[0]], "mean")] * with_means,
    ]
    headings += [Heading("p", "number"), Heading("against the best")]
    caption = (
        f"The settings of {_subject(studies)}, best first. {_method(evidence, studies)} Each is "
        f"tested against the best by a step-down sign-flip test at {LEVEL:.0%}, which allows for the number "
        "of settings and for the choice of the best."
    )
    if with_means:
        caption += " Beside the rank is the mean (deviation) of all the setting's runs"
        missed = evidence.feasibility_remark(_settings(studies))
        caption += ", with the share [%] that was feasible in every period." if missed else "."
    caption += _too_few([study for study in studies if not study.is_testable])
    return Table(
        f"{title} ranking",
        caption,
        headings,
        rows,
        data,
        settings=_settings(studies),
        unfolded=_TOP * len(studies),
    )


def effects_table(evidence: Evidence, title: str, studies: Sequence[ParameterStudy]) -> Table:
    several = len(studies) > 1
    rows, data = [], []
    for study in studies:
        for name, effect in study.effects.items():
            line = {"algorithm": study.algorithm, "parameter": name} | _scope(study)
            texts = ["", "", "", "not varied apart from the others"]
            if effect:
                best, means = effect.best_values, effect.ranks.mean(0)
                doubt = "no effect found" if study.are_effects_testable else f"{best[0]} (untested)"
                finding = listed(best, _MOST_BEST_VALUES) if effect.matters else doubt
                texts = [
                    f"{100 * effect.share:.1f}%",
                    f"{np.ptp(means):.2f}",
                    p_text(effect.holm_p_value),
                    finding,
                ]
                line |= {
                    "variance_share": effect.share,
                    "rank_range": np.ptp(means),
                    "p_value": effect.p_value,
                }
                line |= {
                    "holm_p_value": effect.holm_p_value,
                    "best_value": best[0],
                    "not_worse": "; ".join(best),
                }
            rows.append([*map(Cell, [*[study.algorithm] * several, name, *texts])])
            data.append(line)
    headings = [*[Heading("algorithm")] * several, Heading("parameter")]
    headings += [Heading(text, "number") for text in ("share of variance", "range of mean ranks", "p")]
    headings.append(Heading("best values", "prose"))
    fitted = [study for study in studies if study.effects] or studies
    caption = (
        f"How much each parameter matters to {_subject(fitted)}. {_method(evidence, fitted)} The share is "
        "that of the ranks' variance which the parameter's main effect explains; the rest is interactions, "
        "differences between cases, and chance. The p-values are from sign-flip tests, with Holm's "
        "correction for an algorithm's parameters. The best value is followed by those not shown to be "
        f"worse at {LEVEL:.0%}."
    )
    caption += unbalanced_remark(fitted) + _too_few(
        [each for each in fitted if not each.are_effects_testable]
    )
    return Table(f"{title} effects", caption, headings, rows, data, settings=_settings(fitted))


def unfitted_remarks(studies: Sequence[ParameterStudy]) -> list[str]:
    return [
        f"There are no effects for {study.algorithm}, whose parameters have more than {MOST_VALUES:,} values."
        for study in studies
        if study.has_too_many_values
    ]


def _scope(study: ParameterStudy) -> dict[str, Any]:
    return {"measure": "; ".join(study.measures), "cases": len(study.cases), "runs": len(study.ranks)}


def _settings(studies: Sequence[ParameterStudy]) -> list[int]:
    return [setting for study in studies for setting in study.places]


def _subject(studies: Sequence[ParameterStudy]) -> str:
    return listed([study.algorithm for study in studies])


def _method(evidence: Evidence, studies: Sequence[ParameterStudy]) -> str:
    measures = dict.fromkeys(MEASURES[measure] for study in studies for measure in study.measures)
    problems = dict.fromkeys(evidence.study.layout.labels[each][1] for each in _settings(studies))
    runs = counted([len(study.ranks) for study in studies], "run")
    cases = counted([len(study.cases) for study in studies], "case")
    text = (
        f"An algorithm's settings are ranked by the {' or '.join(measures)} within each run, 1 being the "
        f"best, over {runs} of {cases} ({listed(list(problems))})."
    )
    if left_out := sum(study.left_out for study in studies):
        text += f" That leaves out {counted([left_out], 'run')} which not all settings have."
    return text + evidence.feasibility_remark(_settings(studies))


def _too_few(studies: Sequence[ParameterStudy]) -> str:
    return f" There are too few runs of {_subject(studies)} for the test to find anything." if studies else ""
