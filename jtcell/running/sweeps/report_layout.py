"""Read the part of a sweep's description that concerns its report."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jtcell.analysis.report.setting_selection import grouped
from jtcell.analysis.study import (
    FACTORS,
    KINDS,
    MEASURES,
    Column,
    Comparison,
    Grid,
    Layout,
    Published,
    describe,
)
from jtcell.analysis.sweep_result import RESERVED_COLUMNS
from jtcell.core.support.checks import InputError, check_name
from jtcell.running.sweeps import reading
from jtcell.running.sweeps.plan import Plan
from jtcell.running.sweeps.published import read_published

_COMPARISON_KEYS = ("title", "note", "grids", "algorithms", "measure", "vary", "across", "pairs", "published")


def make_layout(plan: Plan, home: Path, title: str) -> Layout:
    """`home` is where a relative path starts, and `title` serves if the description has none."""
    description, columns = plan.description, _columns(plan.grids)
    labels = [[cell.algorithm.label, cell.problem.label] for cell in plan.cells]
    rows = [describe(cell.setting, own, columns) for cell, own in zip(plan.cells, labels, strict=True)]
    _check_distinct(rows)
    published, quotations = list[Published](), list[dict[str, Any]]()
    quoted = [*map(str, reading.listed("quoted", description.get("quoted", []), empty=True))]
    if quoted and "published" not in description:
        raise InputError("quoted names algorithms in the table of published figures, and there is none.")
    if "published" in description:
        if not isinstance(description["published"], str | Path):
            raise InputError(f"published must be the path of a CSV file, not {description['published']!r}.")
        settings = [cell.setting for cell in plan.cells]
        published, quotations = read_published(home / description["published"], settings, rows, quoted)
    return Layout(
        title=reading.text(description, "title", title),
        note=reading.text(description, "note"),
        labels=labels,
        columns=columns,
        grids=plan.grids,
        comparisons=list(_comparisons(plan, rows)),
        published=published,
        quotations=quotations,
        notes={
            kind: {
                each.label: each.item.note for cell in plan.cells if (each := getattr(cell, kind)).item.note
            }
            for kind in KINDS
        },
    )


def joined_layout(layouts: Sequence[Layout], labels: list[list[str]]) -> Layout:
    """Of several whose settings are numbered alike. Sections that have one title become one section."""

    def united(lists: Iterable[Iterable[Any]]) -> list[Any]:
        return [*{repr(each): each for own in lists for each in own}.values()]

    def sections(parts: list[Any], *lists: str) -> list[Any]:
        return [
            replace(same[0], **{name: united(getattr(each, name) for each in same) for name in lists})
            for same in grouped(parts, lambda each: each.title).values()
        ]

    def renamed(comparison: Comparison, old: dict[str, Column]) -> Comparison:
        """A column gets its owner's kind in its name if another folder has a parameter of that name."""
        names = {name: new for name in old for new in columns if columns[new] == old[name]}
        published = [
            {names.get(key, key): value for key, value in each.items()} for each in comparison.published
        ]
        return replace(
            comparison, vary=[names.get(each, each) for each in comparison.vary], published=published
        )

    every_grid = [grid for each in layouts for grid in each.grids]
    grids = sections(every_grid, "settings", "measures", "figures", "named", "tables")
    columns = _columns(grids)
    comparisons = [renamed(each, layout.columns) for layout in layouts for each in layout.comparisons]
    published = {(each.setting, each.measure): each for layout in layouts[::-1] for each in layout.published}
    return Layout(
        title=" and ".join(dict.fromkeys(each.title for each in layouts)),
        note="\n\n".join(dict.fromkeys(each.note for each in layouts if each.note)),
        labels=labels,
        columns=columns,
        grids=grids,
        comparisons=sections(comparisons, "settings"),
        published=[*published.values()],
        notes={
            kind: {label: note for each in layouts for label, note in each.notes.get(kind, {}).items()}
            for kind in KINDS
        },
        quotations=united(each.quotations for each in layouts),
    )


def _columns(grids: list[Grid]) -> dict[str, Column]:
    """One for each parameter that is set anywhere. Its owner's kind settles a name that is taken."""
    named = sorted(
        dict.fromkeys(Column(*each) for grid in grids for each in grid.named), key=lambda each: each.kind
    )
    every_name = [*RESERVED_COLUMNS, *(column.parameter for column in named)]

    def is_free(name: str) -> bool:
        return every_name.count(name) == 1 and not re.fullmatch(r"x\d+", name)

    return {
        each.parameter if is_free(each.parameter) else f"{each.kind}.{each.parameter}": each for each in named
    }


def _check_distinct(rows: list[dict[str, Any]]) -> None:
    seen = set()
    for row in rows:
        if (values := tuple(row.values())) in seen:
            raise InputError(
                f"two different settings would both be shown as {row['algorithm']!r} on {row['problem']!r}. "
                "Give them different labels."
            )
        seen.add(values)


def _comparisons(plan: Plan, rows: list[dict[str, Any]]) -> Iterator[Comparison]:
    grids = {grid.title: grid.settings for grid in plan.grids}
    for number, given in enumerate(
        reading.listed("comparison", plan.description.get("comparison", []), True), 1
    ):
        with reading.within(f"comparison {number}"):
            values = reading.table(given, _COMPARISON_KEYS)
            if ("vary" in values) == ("pairs" in values):
                raise InputError("give either 'vary' or 'pairs'.")
            titles = reading.names("grid", values.get("grids", list(grids)), grids)
            settings = list(dict.fromkeys(setting for title in titles for setting in grids[title]))
            present = list(dict.fromkeys(rows[setting]["algorithm"] for setting in settings))
            algorithms = reading.names("algorithm", values.get("algorithms", present), present)
            settings = [setting for setting in settings if rows[setting]["algorithm"] in algorithms]
            if "measure" in values:
                check_name("measure", values["measure"], MEASURES)
            comparison = Comparison(
                title=reading.text(values, "title", f"Comparison {number}"),
                note=reading.text(values, "note"),
                settings=settings,
                measure=values.get("measure"),
                across=reading.names("factor", values.get("across", []), FACTORS, empty=True),
                vary=reading.names("factor", values["vary"], rows[0]) if "vary" in values else [],
                pairs=_pairs(values["pairs"], [rows[each] for each in settings]) if "pairs" in values else [],
                published=[
                    _finding(each, rows[0]) for each in reading.listed("", values.get("published", []), True)
                ],
            )
        yield comparison


def _pairs(pairs: Any, rows: list[dict[str, Any]]) -> list[list[str]]:
    present = dict.fromkeys(row["problem"] for row in rows)
    chosen = [reading.names("problem", pair, present) for pair in reading.listed("pairs", pairs)]
    if any(len(pair) != 2 for pair in chosen):
        raise InputError('pairs must list two different problems at a time, as in [["g24_1", "g24_4"]].')
    return chosen


def _finding(given: Any, row: dict[str, Any]) -> dict[str, Any]:
    with reading.within("published"):
        values = reading.table(given, ["finding", *row])
        if not (finding := reading.text(values, "finding")):
            raise InputError("each table needs a 'finding'.")
        lists = {key: list(reading.listed(key, value)) for key, value in values.items() if key != "finding"}
        for key, value in lists.items():
            if not all(isinstance(each, str | int | float) for each in value):
                raise InputError(f"{key} must hold numbers or text, not {value!r}.")
        return lists | {"finding": finding}
