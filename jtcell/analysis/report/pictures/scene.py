"""What the figures of a grid choose from, and what they say of the rest."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jtcell.analysis.plots.style import STYLES
from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.parameter_study import ParameterStudy
from jtcell.analysis.report.pictures.panels import Sketch
from jtcell.analysis.report.setting_selection import MOST_PANELS, Selection
from jtcell.analysis.study import Grid
from jtcell.core.engine.record import Record

MOST_ROWS = 50  # of boxes or bars in a panel


class Picture(NamedTuple):
    name: str
    caption: str
    sketch: Sketch
    settings: Sequence[int]  # those that it shows
    files: Mapping[str, bytes] = {}  # by suffix, once it is drawn
    has_problems: bool = True  # or else it is of the settings' algorithms alone


@dataclass(frozen=True)
class Scene:
    evidence: Evidence
    grid: Grid
    selection: Selection
    measure: str
    studies: Sequence[ParameterStudy]

    def title(self, setting: int) -> str:
        """Of its case."""
        return self.selection.phrase(setting, ["problem", *self.selection.case_factors()])

    def cases(self) -> list[list[int]]:
        """Those with one objective. Every problem has one in the list before any has a second."""
        by_problem = [
            self.selection.groups(self.selection.case_columns, members).values()
            for members in self.selection.groups(["problem"]).values()
            if not self.evidence.has_fronts(members)
        ]
        return [case for row in itertools.zip_longest(*by_problem) for case in row if case]

    def first_cases(self, cases: list[list[int]]) -> list[list[int]]:
        """As many as a figure has panels, in the grid's order."""
        return sorted(cases[:MOST_PANELS], key=lambda case: self.selection.settings.index(case[0]))

    def leading(self, settings: Sequence[int], most: int) -> list[int]:
        """Up to `most` of them, in their order. A parameter study keeps its best."""
        places = {each: place for study in self.studies for each, place in study.places.items()}
        kept = set(sorted(settings, key=lambda each: places.get(each, 0))[:most])
        return [each for each in settings if each in kept]

    def lines(self, cases: Sequence[list[int]]) -> tuple[list[dict[str, int | None]], str]:
        """For each case the setting of each variant that gets a colour, and a remark on those that do not.

        A variant that a case lacks is None there, so that panels agree on colours.
        """
        rows, variants = self.selection.rows, self.selection.groups(["variant"])
        shown = {rows[each]["variant"] for case in cases for each in case}
        # Where all have a colour of their own, every figure of the grid agrees on it.
        firsts = [own[0] for (name,), own in variants.items() if len(variants) <= STYLES or name in shown]
        names = [rows[each]["variant"] for each in self.leading(firsts, STYLES)]
        present = [{rows[each]["variant"]: each for each in case} for case in cases]
        lines = [{name: case.get(name) for name in names} for case in present]
        return lines, self.omitted_settings(firsts, "algorithms", STYLES)

    def records(self, line: Mapping[str, int | None]) -> dict[str, Record | None]:
        return {
            name: None if each is None else self.evidence.results.record(each) for name, each in line.items()
        }

    def omitted_settings(self, settings: Sequence[int], noun: str, most: int) -> str:
        if self.studies and len(settings) > most:
            return f"{omitted(settings, 'settings', most)} They are the first in the ranking."
        return omitted(settings, noun, most)


def settings_in(lines: Sequence[Mapping[str, int | None]]) -> list[int]:
    return [each for line in lines for each in line.values() if each is not None]


def omitted(items: Sequence[Any], noun: str, most: int = MOST_PANELS) -> str:
    return f" Only {most} of the {len(items):,} {noun} are shown." if len(items) > most else ""
