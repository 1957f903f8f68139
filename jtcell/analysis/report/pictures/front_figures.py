"""The report's figures of fronts: a row for each case, and a panel for each of a few periods."""

import itertools
from collections.abc import Iterator

from jtcell.analysis.plots.front_plots import fronts_drawing
from jtcell.analysis.report.pictures.panels import Panel, in_rows
from jtcell.analysis.report.pictures.scene import Picture, Scene, omitted, settings_in
from jtcell.analysis.report.setting_selection import MOST_PANELS
from jtcell.analysis.study import some_periods

_COLUMNS, _ROWS = 4, 4
_MOST_PAIRED = 3  # objectives


def front_figures(scene: Scene) -> Iterator[Picture]:
    selection = scene.selection
    cases = [
        each for each in selection.groups(selection.case_columns).values() if scene.evidence.has_fronts(each)
    ]
    lines, unshown = scene.lines(cases[:MOST_PANELS])
    rows, most_objectives = [], 0
    for members, line in zip(cases, lines, strict=False):
        records = scene.records(line)
        for record in [each for each in records.values() if each][:1]:
            _, periods, _, count = record.front_f.shape
            for pair in itertools.combinations(range(min(count, _MOST_PAIRED)), 2):
                panels = [
                    Panel(
                        fronts_drawing(records, period, 0, pair),
                        f"{scene.title(members[0])}, period {period}",
                    )
                    for period in some_periods(periods, _COLUMNS)
                ]
                rows.append((panels, line))
            most_objectives = max(most_objectives, count)

    caption = "The feasible, non-dominated points at the end of some periods of the first run."
    caption += f" Only the first {_MOST_PAIRED} objectives are shown." * (most_objectives > _MOST_PAIRED)
    caption += omitted(cases, "cases") + unshown
    for start in range(0, len(rows), _ROWS):
        page, shown = zip(*rows[start : start + _ROWS], strict=True)
        yield Picture("fronts", caption, in_rows(page, "none"), settings_in(shown))
