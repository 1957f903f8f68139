"""The tables of a grid's measures: their means by case and algorithm, and their extremes."""

from __future__ import annotations

import functools
import math
import operator
import re
from typing import Any

import numpy as np
from pandas import DataFrame, Series

from jtcell.analysis import statistics
from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.selection import Selection
from jtcell.analysis.report.tables import Cell, Heading, Table, p_text
from jtcell.analysis.study import FACTORS, KINDS, MEASURES, Grid, Published, plain_text

_VERDICTS = {"+": "better", "-": "worse", "=": "same", "": None}
_MOST_CHARACTERS = 130  # across the algorithms' columns; with more, each algorithm gets rows of its own
_CELL = 16  # characters
_EXTREMES = ("best", "median", "mean", "worst", "std")
_SUCCESS = {"success_rate": lambda share: _percent(share), "evaluations_to_success": "{:,.0f}".format}


def means_table(evidence: Evidence, grid: Grid, selection: Selection, measure: str) -> Table:
    variants = [variant for (variant,) in selection.groups(["variant"])]
    shown = ["problem", *selection.varying(selection.case_columns[1:])]
    cases = [
        _entries(evidence, selection, members, variants[0], measure)
        for members in selection.groups(selection.case_columns).values()
        if evidence.has(members, measure) or measure == "best_f" or evidence.has(members, "arr")
    ]
    quoted = {variant for case in cases for variant, entry in case.items() if entry.published}
    decimals = max((_decimals(each.mean) for each in evidence.published.values()), default=0)

    def keys(case: dict[str, _Entry]) -> list[Cell]:
        return [
            Cell(plain_text(value)) for value in selection.values(next(iter(case.values())).setting, shown)
        ]

    def cells(entry: _Entry | None, beside_published: bool) -> list[Cell]:
        return [entry.cell() if entry else Cell(""), *[Cell(_quotation(entry, decimals))] * beside_published]

    headings, footer = [*map(Heading, shown)], []
    whole = [case for case in cases if len(case) == len(variants)]
    ranks = _mean_ranks(whole) if len(variants) > 1 and len(whole) > 1 else {}
    totals = _totals(cases, ranks)
    if (
        sum(max(len(variant), _CELL) + _CELL // 2 * (variant in quoted) for variant in variants)
        > _MOST_CHARACTERS
    ):
        headings += [Heading("algorithm", "prose"), Heading(MEASURES[measure], "mean")]
        headings += [Heading("published", "published")] * bool(quoted)
        footer = [
            [*map(Cell, [title, *[""] * (len(shown) - 1), name, text, *[""] * bool(quoted)])]
            for title, texts in totals.items()
            for name, text in texts.items()
            if text
        ]
        rows = [
            [*keys(case), Cell(name), *cells(each, bool(quoted))]
            for case in cases
            for name, each in case.items()
        ]
    else:
        for variant in variants:
            headings += [
                Heading(variant, "mean"),
                *[Heading("published", "published")] * (variant in quoted),
            ]
        rows = [
            [
                *keys(case),
                *(cell for variant in variants for cell in cells(case.get(variant), variant in quoted)),
            ]
            for case in cases
        ]
        for title, texts in totals.items():
            own = (each for name in variants for each in [Cell(texts[name]), *[Cell("")] * (name in quoted)])
            footer.append([Cell(title), *[Cell("")] * (len(shown) - 1), *own])

    data = [
        selection.rows[entry.setting] | entry.data | {"friedman_rank": ranks.get(variant)}
        for case in cases
        for variant, entry in case.items()
    ]
    caption = _caption(evidence, grid, selection, measure, shown, cases)
    caption += _friedman(whole) if ranks else ""
    return Table(f"{grid.title} {MEASURES[measure]}", caption, headings, rows, data, footer)


def extremes_table(evidence: Evidence, grid: Grid, selection: Selection, measure: str) -> Table:
    """A row for each setting, with its best and worst run."""
    shown = ["problem", *selection.varying(selection.case_columns[1:]), "variant"]
    entries = [
        _Entry(evidence, each, measure)
        for each in selection.settings
        if measure == "best_f" or evidence.has([each], measure)
    ]
    decimals = max((_decimals(each.mean) for each in evidence.published.values()), default=0)
    quoted = [
        name for name in _EXTREMES if any(getattr(each.published, name, None) is not None for each in entries)
    ]
    rows, data, failures = [], [], any(entry.feasible_runs < 100 for entry in entries)
    static = measure == "best_f" and all(row["periods"] == 1 for row in selection.rows.values())
    for entry in entries:
        sign = evidence.sign(entry.setting, measure)
        sample = evidence.sample(entry.setting, measure)
        best, median, worst = sign * Series(sign * sample).quantile([0, 0.5, 1])
        ours = {"best": best, "median": median, "mean": entry.mean, "worst": worst, "std": entry.std}
        theirs = {name: getattr(entry.published, name, None) for name in quoted}
        cells = [Cell(plain_text(value)) for value in selection.values(entry.setting, shown)]
        for name, value in ours.items():
            cells.append(Cell(_spread(value, None, None, _fine_form(name, entry))))
            if name in quoted:
                figure = theirs[name]
                cells.append(
                    Cell(
                        "" if figure is None else _spread(figure, None, None, _quoted_form(decimals, figure))
                    )
                )
        summary = evidence.summary[entry.setting]
        success = {name: summary[f"{name}_mean"] for name in _SUCCESS if static}
        cells += [Cell(_percent(entry.feasible_runs))] * (failures or static)
        rows.append(
            cells
            + [Cell(_SUCCESS[name](value) if value == value else "n/a") for name, value in success.items()]
        )
        published = {f"published_{name}": value for name, value in theirs.items()}
        data.append(
            selection.rows[entry.setting]
            | {"measure": measure, "runs": entry.runs, "feasible_runs": entry.feasible_runs}
            | ours
            | published
            | success
        )
    headings = [Heading("algorithm", "prose") if name == "variant" else Heading(name) for name in shown]
    for name in _EXTREMES:
        headings += [Heading(name, "number"), *[Heading("published", "published")] * (name in quoted)]
    headings += [Heading("feasible runs", "number")] * (failures or static)
    headings += [Heading(MEASURES[name], "number") for name in _SUCCESS if static]
    caption = (
        f"The spread of the {MEASURES[measure]} over {_scope(evidence, grid, selection, shown, entries)}."
    )
    caption += " What found nothing feasible is left out, which flatters the rest." * failures
    return Table(f"{grid.title} {MEASURES[measure]} extremes", caption, headings, rows, data)


def quoted_table(evidence: Evidence, grid: Grid, selection: Selection, measure: str) -> Table:
    """What is published of algorithms that are not run, on the grid's problems."""
    problems = {problem.casefold() for (problem,) in selection.groups(["problem"])}
    quotations = evidence.study.layout.quotations
    data = [
        each for each in quotations if each["measure"] == measure and each["problem"].casefold() in problems
    ]
    names = ["problem", "algorithm", *_EXTREMES, "feasible_runs"]
    names = [name for name in names if any(each.get(name) is not None for each in data)]
    rows = [[Cell(plain_text(each[name])) for name in names] for each in data]
    headings = [Heading(name.replace("_", " "), "name" if name in KINDS else "number") for name in names]
    caption = f"The {MEASURES[measure]} of algorithms that are not run here, as published."
    return Table(f"{grid.title} {MEASURES[measure]} quoted", caption, headings, rows, data)


class _Entry:
    """One algorithm on one case."""

    def __init__(self, evidence: Evidence, setting: int, measure: str) -> None:
        summary = evidence.summary[setting]
        self.setting, self.measure, self.mark, self.best = setting, measure, "", False
        self.mean, self.std = summary[f"{measure}_mean"], summary[f"{measure}_std"]
        self.runs, self.feasible_runs = summary["runs"], summary["feasible_runs"]
        loss = math.inf if math.isnan(self.mean) else evidence.sign(setting, measure) * self.mean
        self.order = float(np.median(evidence.sample(setting, "missed_periods"))), loss
        self.standings = Series(0, evidence.sample(setting, "run"))  # of its runs within the case
        self.published = evidence.published.get((setting, measure))
        self.test: dict[str, Any] = dict.fromkeys(["p_value", "holm_p_value", "a12"])

    @property
    def data(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("measure", "runs", "mean", "std", "feasible_runs")}
        quoted = {
            f"published_{name}": getattr(self.published, name, None)
            for name in ("mean", "std", "feasible_runs")
        }
        return own | self.test | {"verdict": _VERDICTS[self.mark]} | quoted

    @property
    def form(self) -> str:
        size = abs(self.mean)
        # By the least size. A large mean keeps its decimals if the runs differ only there.
        forms = {1e9: ".3e", 100: ".3f" if self.std < 1 else ".1f", 0.01: ".3f", 0.001: ".4f"}
        return next((form for least, form in forms.items() if size >= least), ".1e" if size else ".3f")

    def cell(self) -> Cell:
        return Cell(_spread(self.mean, self.std, self.feasible_runs, self.form), self.mark, self.best)


def _entries(
    evidence: Evidence, selection: Selection, members: list[int], reference: str, measure: str
) -> dict[str, _Entry]:
    entries = {selection.rows[each]["variant"]: _Entry(evidence, each, measure) for each in members}
    if len(entries) > 1:
        least = min(entry.order for entry in entries.values())
        for entry, standings in zip(entries.values(), evidence.standings(members, measure), strict=True):
            entry.best = entry.order == least and not math.isnan(entry.mean)
            entry.standings = Series(standings, entry.standings.index)
    if len(entries) > 1 and reference in entries:
        samples = {variant: entry.standings for variant, entry in entries.items()}
        for variant, test in statistics.rank_sums(samples, reference).to_dict("index").items():
            entries[variant].test = test
            entries[variant].mark = (
                "=" if test["holm_p_value"] >= LEVEL else "+" if test["a12"] < 0.5 else "-"
            )
    return entries


def _mean_ranks(cases: list[dict[str, _Entry]]) -> dict[str, float]:
    orders = sorted({entry.order for case in cases for entry in case.values()})
    places = {order: place for place, order in enumerate(orders)}
    table = DataFrame([{variant: places[entry.order] for variant, entry in case.items()} for case in cases])
    return table.rank(axis=1).mean().to_dict()


def _friedman(cases: list[dict[str, _Entry]]) -> str:
    """The blocks are runs, since the cases share their random numbers and so are not independent."""
    ranks = [DataFrame({name: each.standings for name, each in case.items()}).rank(axis=1) for case in cases]
    totals = functools.reduce(operator.add, ranks).dropna()
    if len(totals) < 2:
        return ""
    text = p_text(statistics.friedman(totals).p_value)
    return f" Friedman's test of each run's mean ranks: p {text if '<' in text else f'= {text}'}."


def _totals(cases: list[dict[str, _Entry]], ranks: dict[str, float]) -> dict[str, dict[str, str]]:
    if not ranks:
        return {}
    marks = {variant: [case[variant].mark for case in cases if variant in case] for variant in ranks}
    counts = {
        name: " / ".join(str(own.count(mark)) for mark in "+=-") * any(own) for name, own in marks.items()
    }
    return {"+ / = / -": counts, "mean rank": {name: f"{rank:.2f}" for name, rank in ranks.items()}}


def _caption(
    evidence: Evidence,
    grid: Grid,
    selection: Selection,
    measure: str,
    shown: list[str],
    cases: list[dict[str, _Entry]],
) -> str:
    entries = [entry for case in cases for entry in case.values()]
    one = {entry.runs for entry in entries} == {1}
    subject = f"The {MEASURES[measure]} of" if one else f"Mean {MEASURES[measure]} (deviation) over"
    sentences = [f"{subject} {_scope(evidence, grid, selection, shown, entries)}."]
    if any(entry.best for entry in entries):
        sentences.append("The best mean is bold.")
    if any(entry.mark for entry in entries):
        reference = selection.rows[selection.settings[0]]["variant"]
        sentences.append(
            f"+ is better than {reference}, - is worse and = is neither (rank-sum tests with Holm's "
            f"correction in each case, at {LEVEL:.0%})."
        )
    shares = [getattr(each, "feasible_runs", None) for entry in entries for each in (entry, entry.published)]
    if any(share is not None and share < 100 for share in shares):
        sentences.append(
            "Square brackets give the share of runs that were feasible in every period, if not all."
            + " A period that found nothing feasible is left out of the mean."
            * (measure in ("error_before_change", "best_f"))
            + evidence.feasibility_remark(entry.setting for entry in entries)
        )
    return " ".join(sentences)


def _scope(
    evidence: Evidence, grid: Grid, selection: Selection, shown: list[str], entries: list[_Entry]
) -> str:
    """Such as "50 runs; periods = 10", with what is the same in every row and not `shown`."""
    counts = sorted({entry.runs for entry in entries} or {0})
    runs = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    columns = evidence.study.layout.columns
    named = [name for name, each in columns.items() if [each.kind, each.parameter] in grid.named]
    fixed = [name for name in (*named, *FACTORS) if not selection.varying([name]) and name not in shown]
    constants = selection.phrase(selection.settings[0], fixed)
    return ("one run" if counts == [1] else f"{runs} runs") + f"; {constants}" * bool(constants)


def _percent(share: float) -> str:
    return f"{math.floor(share * 10 + 1e-6) / 10:g}%"  # never rounded up to 100


def _quotation(entry: _Entry | None, decimals: int) -> str:
    figure: Published | None = entry.published if entry else None
    return (
        _spread(figure.mean, figure.std, figure.feasible_runs, _quoted_form(decimals, figure.mean))
        if figure
        else ""
    )


def _quoted_form(decimals: int, value: float) -> str:
    """With the zeros that a table of few `decimals` must have had, and otherwise as it was given."""
    return f".{max(decimals * (decimals <= 4), _decimals(value))}f" if _decimals(value) <= 10 else "g"


def _fine_form(column: str, entry: _Entry) -> str:
    """Best values are compared in their last digits."""
    return entry.form if entry.measure != "best_f" else ".3g" if column == "std" else ".9g"


def _decimals(value: float) -> int:
    return len(np.format_float_positional(value).partition(".")[2])


def _spread(mean: float, std: float | None, feasible_runs: float | None, form: str) -> str:
    def text(value: float) -> str:
        return re.sub(r"e\+?(-?)0?", r"e\1", format(value, form))

    parts = ["n/a" if math.isnan(mean) else text(mean)]
    if std is not None and not math.isnan(std):
        parts.append(f"({text(std)})")
    if feasible_runs is not None and feasible_runs < 100:
        parts.append(f"[{_percent(feasible_runs)}]")
    return " ".join(parts)
