"""The table of how much of each algorithm's fronts each other one dominates."""

import math
from typing import Any

import jax

from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.setting_selection import Selection
from jtcell.analysis.report.tables import Cell, Heading, Table
from jtcell.analysis.study import COVERAGE, Grid, plain_text

_MOST_RUNS, _MOST_ALGORITHMS = 50, 10  # since every pair of both is compared


def coverage_table(evidence: Evidence, grid: Grid, selection: Selection) -> Table:
    shown = ["problem", *selection.varying(selection.case_columns[1:])]
    cases = [
        members[:_MOST_ALGORITHMS]
        for members in selection.groups(selection.case_columns).values()
        if len(members) > 1 and evidence.has_fronts(members)
    ]
    data = [line for members in cases for line in _lines(evidence, selection, members, shown)]
    covered = list(dict.fromkeys(name for line in data for name in (line["algorithm"], line["covered"])))
    columns = [
        (name, key)
        for name in covered
        for key in ("mean", "published_mean")
        if any(line["covered"] == name and line[key] is not None for line in data)
    ]
    texts: dict[tuple[Any, ...], dict[tuple[str, str], str]] = {}
    for line in data:
        own = texts.setdefault(tuple(line[column] for column in (*shown, "algorithm")), {})
        own[line["covered"], "published_mean"] = plain_text(line["published_mean"])
        own[line["covered"], "mean"] = "" if line["mean"] is None else _percentage(line["mean"])
    rows = [
        [*(Cell(plain_text(key)) for key in keys), *(Cell(own.get(column, "")) for column in columns)]
        for keys, own in texts.items()
    ]
    headings = [*map(Heading, shown), Heading("algorithm", "prose")]
    headings += [
        Heading(name, "mean")
        if key == "mean"
        else Heading(f"{name}, published" if (name, "mean") not in columns else "published", "published")
        for name, key in columns
    ]
    caption = (
        "The coverage rate: the percentage of the points of a column's algorithm that the row's dominates, "
        "as the mean over periods and over all pairs of runs."
    )
    if any(evidence.summary[each]["runs"] > _MOST_RUNS for members in cases for each in members):
        caption += f" It uses the first {_MOST_RUNS} runs."
    if any(len(members) > _MOST_ALGORITHMS for members in selection.groups(selection.case_columns).values()):
        caption += f" It has the first {_MOST_ALGORITHMS} algorithms of each case."
    settings = [each for members in cases for each in members if selection.rows[each]["variant"] in covered]
    return Table(f"{grid.title} coverage rate", caption, headings, rows, data, settings=settings)


def _lines(
    evidence: Evidence, selection: Selection, members: list[int], shown: list[str]
) -> list[dict[str, Any]]:
    """One for each ordered pair that was run or is published. Published lines go by labels."""
    case = dict(zip(shown, selection.values(members[0], shown), strict=True))
    rows = {selection.rows[each]["variant"]: selection.rows[each] for each in members}
    records = {
        name: jax.tree.map(lambda array: array[:_MOST_RUNS], evidence.results.record(each))
        for name, each in zip(rows, members, strict=True)
    }
    quotations = [
        each
        for each in evidence.study.layout.quotations
        if each["problem"].casefold() == case["problem"].casefold()
    ]
    published = {
        (each["algorithm"].casefold(), each["covered"].casefold()): each["mean"]
        for each in quotations
        if each["measure"] == COVERAGE
    }
    labels = {name: row["algorithm"].casefold() for name, row in rows.items()}
    run_elsewhere = {label.casefold() for label, _ in evidence.study.layout.labels}
    for name in (
        each[key] for each in quotations if each["measure"] == COVERAGE for key in ("algorithm", "covered")
    ):
        if name.casefold() not in {*run_elsewhere, *labels.values()}:
            labels[name] = name.casefold()

    def rate(first: str, second: str) -> float | None:
        if not all(name in records and records[name].front_f is not None for name in (first, second)):
            return None
        return float(records[first].coverage_rate(records[second]).mean())

    lines = [
        case
        | {"algorithm": first, "covered": second, "measure": COVERAGE, "mean": rate(first, second)}
        | {"published_mean": published.get((labels[first], labels[second]))}
        for first in labels
        for second in labels
        if first != second
    ]
    return [line for line in lines if (line["mean"], line["published_mean"]) != (None, None)]


def _percentage(rate: float) -> str:
    return "n/a" if math.isnan(rate) else f"{rate:.1f}"
