"""The sections of the report, in the order of the page."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from jtcell.analysis.report import comparisons
from jtcell.analysis.report.coverage import coverage_table
from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.extremes import extremes_table, quoted_table
from jtcell.analysis.report.means import means_table
from jtcell.analysis.report.parameter_study import ParameterStudy, parameter_studies, pooled_studies
from jtcell.analysis.report.parameter_tables import effects_table, ranking_table, unfitted_remarks
from jtcell.analysis.report.pictures.figures import effects_figure, grid_figures, pair_figure
from jtcell.analysis.report.pictures.scene import Picture, Scene
from jtcell.analysis.report.setting_selection import Selection
from jtcell.analysis.report.tables import Table
from jtcell.analysis.report.wins import summary
from jtcell.analysis.study import FRONT_MEASURES, MEASURES, Comparison, Grid
from jtcell.core.fronts.reference_fronts import MOST_IN_A_VOLUME

_NEEDS = {"ranks": "two algorithms on one case", "populations": "DCTC or DTC", "operators": "DTC"}
_POOLED = "Parameters across grids"
_LONG = 30  # rows, beyond which a table that follows a parameter study is folded away
_LONG_CELL = 300  # characters, likewise


class Section(NamedTuple):
    title: str
    paragraphs: list[str]
    items: list[Table | Picture]
    absent: Sequence[str] = ()  # sentences on what was asked for, and cannot be shown

    @property
    def contents(self) -> dict[str, int]:
        """The index of the first item of each name, by what that adds to the title."""
        names = [item.name.removeprefix(self.title).strip() for item in self.items]
        return {name: names.index(name) for name in names if name}


def sections_of(evidence: Evidence) -> list[Section]:
    """The summary comes first."""
    layout, sections = evidence.study.layout, []
    studies: list[ParameterStudy] = []
    for grid in layout.grids:
        section, own = _grid_section(evidence, grid)
        sections.append(section)
        studies += own
    for comparison in layout.comparisons:
        sections.insert(_place(comparison.title, sections), _comparison_section(evidence, comparison))
    if pooled := list(pooled_studies(evidence, studies)):
        tables = {kind for grid in layout.grids for kind in grid.tables}
        figures = {kind for grid in layout.grids for kind in grid.figures}
        items = _study_items(evidence, _POOLED, pooled, tables, figures)
        sections.insert(0, _section(evidence, _POOLED, "", items))
        covered = {setting for study in pooled for setting in study.places}
        studies = pooled + [study for study in studies if not covered.issuperset(study.places)]
    paragraphs, table = summary(evidence, studies)
    opening = _section(evidence, "Summary", "", [table])._replace(paragraphs=paragraphs)
    return [opening, *sections]


def _place(title: str, sections: list[Section]) -> int:
    """A comparison comes last, except that "Table 9" goes before "Table 12"."""

    def numbered(text: str) -> tuple[str, int]:
        found = re.match(r"([^\W\d]+?)s? (\d{1,9})\b", text)
        return (found[1].casefold(), int(found[2])) if found else ("", 0)

    word, number = numbered(title)
    others = enumerate(numbered(section.title) for section in sections)
    return next((index for index, other in others if other[0] == word and other[1] > number), len(sections))


def _grid_section(evidence: Evidence, grid: Grid) -> tuple[Section, list[ParameterStudy]]:
    selection = evidence.select(grid.settings)
    if not selection.settings:
        return _section(evidence, grid.title, grid.note, []), []
    measures = grid.measures or evidence.usual_measures(selection)
    wanted = {"ranking", "effects"} & {*grid.tables, *grid.figures}
    studies = parameter_studies(evidence, selection, measures) if wanted else []
    makers = {"means": means_table, "extremes": extremes_table, "quoted": quoted_table}
    made = [
        (measure, makers[kind](evidence, grid, _best_first(evidence, selection, studies), measure))
        for kind in grid.tables
        if kind in makers
        for measure in measures
    ]
    absent = [
        f"There is no table of the {MEASURES[measure]}, which needs {_need(measure)}."
        for measure in dict.fromkeys(
            measure
            for measure, table in made
            if not (table.rows or evidence.has(selection.settings, measure))
        )
    ]
    found: list[Table | None] = [table for _, table in made]
    found += [coverage_table(evidence, grid, selection)] if "coverage" in grid.tables else []
    if not evidence.study.layout.comparisons:
        found.append(
            comparisons.factor_table(evidence, _every_factor(grid, selection), selection, measures[0])
        )
    if opening := _study_items(evidence, grid.title, studies, {*grid.tables}, {*grid.figures}):
        found = [replace(each, unfolded=0) if each and _is_long(each) else each for each in found]
    pictures = grid_figures(Scene(evidence, grid, selection, measures[0], studies))
    absent += [
        f"There is no figure of the {kind}, which needs {need}."
        for kind, need in _NEEDS.items()
        if kind in grid.figures and kind not in {picture.name for picture in pictures}
    ]
    section = _section(evidence, grid.title, grid.note, [*opening, *found, *pictures])
    return section._replace(absent=absent + unfitted_remarks(studies) * ("effects" in wanted)), studies


def _is_long(table: Table) -> bool:
    return len(table.rows) > _LONG or any(len(cell.text) > _LONG_CELL for row in table.rows for cell in row)


def _best_first(evidence: Evidence, selection: Selection, studies: list[ParameterStudy]) -> Selection:
    """Marks compare with a case's first setting, and in a study of one algorithm that should be the best."""
    if not studies or selection.varying(["algorithm"]):
        return selection
    places, cases = studies[0].places, selection.groups(selection.case_columns).values()
    return evidence.select(
        each for case in cases for each in sorted(case, key=lambda own: places.get(own, inf))
    )


def _study_items(
    evidence: Evidence, title: str, studies: list[ParameterStudy], tables: set[str], figures: set[str]
) -> list[Table | Picture]:
    items: list[Table | Picture] = []
    if studies:
        items += [ranking_table(evidence, title, studies)] if "ranking" in tables else []
        items += [effects_table(evidence, title, studies)] if "effects" in tables else []
        items += effects_figure(studies) if "effects" in figures else []
    return items


def _every_factor(grid: Grid, selection: Selection) -> Comparison:
    parameters = selection.varying_within(["algorithm", "problem"], selection.algorithm_columns)
    alone = len(parameters) == 1 and not selection.varying(["algorithm"])  # its test is the same one
    among = len(selection.groups(["variant"])) > 2 and not alone
    varied = [*["algorithm"] * among, *parameters, *selection.case_factors()]
    varied = [factor for factor in varied if factor != "warmup"]  # whose settings are the same runs
    return Comparison(f"{grid.title} factors", "", grid.settings, None, varied, [], [])


def _need(measure: str) -> str:
    needs = {
        "best_f": "a problem with one objective",
        "mean_igd": "several objectives and the problem's front",
        "mean_hypervolume": f"2 to {MOST_IN_A_VOLUME} objectives, a front or reference point, and moocore",
    }
    return needs.get(measure, "several objectives" if measure in FRONT_MEASURES else "the problem's optimum")


def _comparison_section(evidence: Evidence, comparison: Comparison) -> Section:
    selection = evidence.select(comparison.settings)
    if not selection.settings:
        return _section(evidence, comparison.title, comparison.note, [])
    home = next(grid for grid in evidence.study.layout.grids if comparison.settings[0] in grid.settings)
    measure = comparison.measure or (home.measures or evidence.usual_measures(selection))[0]
    matches = [comparisons.match(selection, problems) for problems in comparison.pairs]
    if matches:
        table = comparisons.pairs_table(evidence, comparison, selection, matches, measure)
    else:
        table = comparisons.factor_table(evidence, comparison, selection, measure)
    pictures = [pair_figure(evidence, selection, found, measure) for found in matches if found.groups]
    return _section(evidence, comparison.title, comparison.note, [table, *pictures])


def _section(evidence: Evidence, title: str, note: str, items: Sequence[Table | Picture | None]) -> Section:
    """Each table and figure carries the notes of what it shows, since their files travel alone."""
    noted: list[Table | Picture] = []
    for item in items:
        if isinstance(item, Picture):
            notes = evidence.notes(item.settings, item.settings if item.has_problems else [])
            noted.append(
                item._replace(name=f"{title} {item.name}", sketch=item.sketch._replace(footnote=notes))
            )
        elif item and item.rows:
            if notes := evidence.notes(item.settings if item.has_algorithms else [], item.settings):
                data = [row | {"note": notes} for row in item.data]
                item = replace(item, caption=f"{item.caption} {notes}", data=data)
            noted.append(item)
    return Section(title, [each for each in note.split("\n\n") if each], noted)
