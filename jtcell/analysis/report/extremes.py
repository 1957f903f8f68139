"""The table of each setting's best and worst runs, and that of algorithms which are only quoted."""

import math
from typing import Any

from pandas import Series

from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.setting_selection import Selection
from jtcell.analysis.report.table_entries import Entry, percent, quoted_form, scope, spread
from jtcell.analysis.report.tables import Cell, Heading, Table
from jtcell.analysis.study import KINDS, MEASURES, Grid, plain_text

_EXTREMES = ("best", "median", "mean", "worst", "std")
_SUCCESS = ("success_rate", "evaluations_to_success")


def extremes_table(evidence: Evidence, grid: Grid, selection: Selection, measure: str) -> Table:
    shown = ["problem", *selection.varying(selection.case_columns[1:]), "variant"]
    entries = [
        Entry(evidence, each, measure)
        for each in selection.settings
        if (measure == "best_f" and not evidence.has_fronts([each])) or evidence.has([each], measure)
    ]
    failures = any(entry.feasible_runs < 100 for entry in entries)
    static = measure == "best_f" and all(row["periods"] == 1 for row in selection.rows.values())
    names = [*_EXTREMES, *["feasible_runs"] * (failures or static), *_SUCCESS * static]
    data = [selection.rows[entry.setting] | _numbers(evidence, entry, names) for entry in entries]
    columns = [
        column
        for name in names
        for column in (name, f"published_{name}")
        if column == name or any(column in row for row in data)
    ]
    published = quoted_form(evidence)

    def text(entry: Entry, column: str, value: float | None) -> str:
        if value is None or math.isnan(value):
            return "" if value is None else "n/a"
        if column.endswith(("feasible_runs", "success_rate")):
            return percent(value)
        if column.startswith("published_"):
            return spread(value, None, None, published(value))
        if column == "evaluations_to_success":
            return f"{value:,.0f}"
        # Best values are compared in their last digits.
        return spread(
            value, None, None, entry.form if measure != "best_f" else ".3g" if column == "std" else ".9g"
        )

    rows = [
        [
            *(Cell(plain_text(row[name])) for name in shown),
            *(Cell(text(entry, name, row.get(name))) for name in columns),
        ]
        for entry, row in zip(entries, data, strict=True)
    ]
    headings = [Heading("algorithm", "prose") if name == "variant" else Heading(name) for name in shown]
    headings += [
        Heading(name.replace("_", " "), "number") if name in names else Heading("published", "published")
        for name in columns
    ]
    caption = (
        f"The spread of the {MEASURES[measure]} over {scope(evidence, grid, selection, shown, entries)}."
    )
    caption += " What found nothing feasible is left out, which flatters the rest." * failures
    return Table(
        f"{grid.title} {MEASURES[measure]} extremes",
        caption,
        headings,
        rows,
        data,
        settings=[entry.setting for entry in entries],
    )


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
    shown = {each["problem"].casefold() for each in data}
    settings = [each for each, row in selection.rows.items() if row["problem"].casefold() in shown]
    name = f"{grid.title} {MEASURES[measure]} quoted"
    return Table(name, caption, headings, rows, data, settings=settings, has_algorithms=False)


def _numbers(evidence: Evidence, entry: Entry, names: list[str]) -> dict[str, Any]:
    """One setting's, with what is published of `names`."""
    sign, summary = evidence.sign(entry.setting, entry.measure), evidence.summary[entry.setting]
    quantiles = sign * Series(sign * evidence.sample(entry.setting, entry.measure)).quantile([0, 0.5, 1])
    numbers = {name: getattr(entry, name) for name in ("measure", "runs", "feasible_runs", "mean", "std")}
    numbers |= dict(zip(("best", "median", "worst"), quantiles, strict=True))
    numbers |= {name: summary[f"{name}_mean"] for name in _SUCCESS if name in names}
    theirs = {f"published_{name}": getattr(entry.published, name, None) for name in names}
    return numbers | {name: value for name, value in theirs.items() if value is not None}
