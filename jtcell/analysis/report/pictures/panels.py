"""Lay out the panels of a figure, with their titles and one legend."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jtcell.analysis.plots.style import LONGEST_LABEL, Drawing, literal, shortened
from jtcell.analysis.report.setting_selection import grouped
from jtcell.analysis.study import printable

WIDTH = 7.0  # inches
_LEGEND_LETTERS = 15  # in an inch, with a few to spare


class Panel(NamedTuple):
    draw: Drawing | None  # None leaves a gap
    title: str = ""
    beside: float = 0  # inches that its labels take at the left


class Sketch(NamedTuple):
    """All that it takes to draw a figure, in a form that can be sent to another process."""

    panels: Sequence[Panel]
    columns: int
    aspect: float | None = None  # a panel's height over its width
    share_x: Any = "none"
    share_y: Any = "none"
    height: float = 0  # of a panel without an aspect, in inches
    wider: float = 0  # by so many inches, as far as the page allows
    footnote: str = ""


def in_rows(rows: Sequence[Sequence[Panel]], shared: str) -> Sketch:
    """Nearly square panels, with gaps after the shorter rows."""
    columns = max(map(len, rows))
    if columns == 1:  # as of static problems, which go side by side
        return Sketch([panel for (panel,) in rows], len(rows), 0.95)
    panels = [panel for row in rows for panel in [*row, *[Panel(None)] * (columns - len(row))]]
    return Sketch(panels, columns, 0.95, shared, shared)


def label_inches(labels: Iterable[str]) -> float:
    return min(LONGEST_LABEL, max(map(len, labels))) / 19


def figure_of(sketch: Sketch) -> Figure:
    figure, panels = _new_panels(sketch)
    figure.set_figwidth(min(WIDTH, figure.get_figwidth() + sketch.wider))
    for axes, panel in zip(panels, sketch.panels, strict=True):
        if panel.draw is None:
            axes.set_axis_off()
        else:
            panel.draw(axes)
            _set_title(axes, panel.title, panel.beside)
    _finish(figure, panels)
    _add_footnote(figure, sketch.footnote)
    return figure


def _new_panels(sketch: Sketch) -> tuple[Figure, list[Axes]]:
    count, aspect = len(sketch.panels), sketch.aspect
    columns = min(sketch.columns, count)
    rows, width = math.ceil(count / columns), min(WIDTH / columns, 2.4 if aspect and aspect > 0.9 else 4.6)
    height = width * aspect if aspect else sketch.height
    figure = Figure((max(width * columns, 4.6), height * rows + 0.55), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=sketch.share_x, sharey=sketch.share_y, squeeze=False)
    panels = grid.ravel().tolist()
    for spare in panels[count:]:
        spare.remove()
    for axes in panels[max(0, count - columns) : count]:
        axes.xaxis.set_tick_params(labelbottom=True)
    return figure, panels[:count]


def _set_title(axes: Axes, text: str, beside: float) -> None:
    """Wrapped to the panel's share of the width, less `beside` inches of labels at the left."""
    figure: Any = axes.figure
    inches = (figure.get_figwidth() - beside) / axes.get_gridspec().ncols  # type: ignore[union-attr]
    room = max(12, int(inches * 14.5))
    # Lines break after commas if they can, and never around an equals sign.
    text = shortened(printable(text), 3 * room).replace(" = ", "\xa0=\xa0")
    phrases = ", ".join(each.replace(" ", "\xa0") if len(each) < room else each for each in text.split(", "))
    # With y given, Matplotlib does not measure the whole panel to place the title.
    axes.set_title("\n".join(map(literal, textwrap.wrap(phrases, room, break_on_hyphens=False))), y=1)


def _finish(figure: Figure, panels: list[Axes]) -> None:
    """With one legend for all panels, and no label that only repeats its neighbour's."""
    legend: dict[str, Any] = {}
    columns = panels[0].get_gridspec().ncols  # type: ignore[union-attr]
    alike = len({axes.get_ylabel() for axes in panels if axes.axison}) == 1
    alike_across = len({axes.get_xlabel() for axes in panels if axes.axison}) == 1
    for index, axes in enumerate(panels):
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
        if index + columns < len(panels) and alike_across:
            axes.set_xlabel("")
        if index % columns and alike:
            axes.set_ylabel("")
    breaks = [axes.get_title().count("\n") for axes in panels]
    extra = sum(max(breaks[start : start + columns]) for start in range(0, len(panels), columns))
    figure.set_figheight(figure.get_figheight() + 0.135 * extra)
    if legend:
        _add_legend(figure, legend)


def _add_footnote(figure: Figure, text: str) -> None:
    """In the figure itself, which may be copied without its caption."""
    if lines := textwrap.wrap(printable(text), int(figure.get_figwidth() * 19)):
        figure.set_figheight(figure.get_figheight() + 0.11 * len(lines))
        figure.supxlabel("\n".join(map(literal, lines)), fontsize=6, color="0.35")


def _add_legend(figure: Figure, handles: dict[str, Any]) -> None:
    """In one row if it fits. Otherwise each factor gets a column, if there are several."""
    labels = list(handles)
    longest = max(map(len, labels)) + 6  # with its handle
    figure.set_figwidth(max(figure.get_figwidth(), min(WIDTH, longest / _LEGEND_LETTERS)))
    room = max(1, int(figure.get_figwidth() * _LEGEND_LETTERS // longest))
    rows = math.ceil(len(labels) / room)
    factors = grouped(labels, lambda label: label.partition(" = ")[0]).values()
    if rows > 1 and 1 < len(factors) <= room:
        rows = max(map(len, factors))
        labels = [label for factor in factors for label in [*factor, *[""] * (rows - len(factor))]]
    most = int(WIDTH * _LEGEND_LETTERS) - 12
    texts = [textwrap.fill(label, most, break_long_words=False) for label in labels]
    breaks = sum(text.count("\n") for text in texts)
    figure.set_figheight(figure.get_figheight() + 0.17 * (rows - 1) + 0.135 * breaks)
    shown = [handles.get(label, Line2D([], [], linestyle="none")) for label in labels]
    figure.legend(shown, texts, loc="outside upper center", ncols=math.ceil(len(labels) / rows))
