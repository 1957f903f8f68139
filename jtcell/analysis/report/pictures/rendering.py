"""Turn sketches into files, on all cores if that pays.

Worker processes import this module, so it and its imports do without JAX, pandas and SciPy.
"""

import contextlib
import io
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

import matplotlib.style
from matplotlib.layout_engine import ConstrainedLayoutEngine

from jtcell.analysis.report.pictures.panels import Sketch, figure_of
from jtcell.core.support.processes import core_count, process_pool

_START = 16  # panels that can be drawn in the time that workers take to start, as measured on two cores
_ROW_INCHES = 1.2  # of a panel's rows of boxes or bars, which take about as long to draw as a plain panel
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "figure.constrained_layout.h_pad": 0.05,
    "figure.constrained_layout.w_pad": 0.06,
    "lines.linewidth": 1.0,
    "lines.markeredgewidth": 0.9,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "jtcell",  # the same figure gives the same file
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


def render_all(sketches: Sequence[Sketch], formats: Sequence[str]) -> list[dict[str, bytes]]:
    """The files of each sketch, by suffix. They are the same wherever they are drawn."""
    files = {}
    if count := worker_count(sketches):
        # The largest go first, so that the workers end together.
        order = sorted(range(len(sketches)), key=lambda index: -_work(sketches[index]))
        with process_pool(count) as pool, contextlib.suppress(BrokenExecutor):  # the rest is then drawn here
            futures = {index: pool.submit(render, sketches[index], formats) for index in order}
            for index, future in futures.items():
                files[index] = future.result()
    return [files.get(index) or render(sketch, formats) for index, sketch in enumerate(sketches)]


def worker_count(sketches: Sequence[Sketch]) -> int:
    """0 unless workers would save clearly more time than they take to start."""
    works = [*map(_work, sketches)]
    count = min(core_count(), len(works), round(sum(works) / _START))
    return count if count > 1 and sum(works) - max(*works, sum(works) / count) > 1.25 * _START else 0


def render(sketch: Sketch, formats: Sequence[str]) -> dict[str, bytes]:
    """The figure is made in here, under our style and not the user's."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has more fonts
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # for very long labels
        figure = figure_of(sketch)
        # Laid out here, since with a layout engine each savefig draws the figure twice.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        files = {}
        for suffix in formats:
            undated = {"Date" if suffix == "svg" else "CreationDate": None}
            figure.savefig(file := io.BytesIO(), format=suffix, metadata=undated)
            files[suffix] = file.getvalue()
        return files


def _work(sketch: Sketch) -> float:
    """In plain panels."""
    return len(sketch.panels) * max(1, sketch.height / _ROW_INCHES)
