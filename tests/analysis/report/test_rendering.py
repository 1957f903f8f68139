import os
import sys
from contextlib import contextmanager

import matplotlib
import numpy as np
import pytest

import jtcell
from jtcell.analysis.report.pictures import rendering
from jtcell.analysis.report.pictures.panels import Panel, Sketch, figure_of
from jtcell.analysis.study import FIGURES
from jtcell.analysis.sweep_result import source_of
from jtcell.core.support.processes import process_pool
from tests.analysis.report.invented import Invented, pictures
from tests.paths import ROOT
from tests.toys import Climber


def sketch(panels, draw=lambda axes: axes.plot([0, 1])):
    return Sketch([Panel(draw)] * panels, 3, 0.66)


@pytest.mark.slow
@pytest.mark.full(but=["svg"])
@pytest.mark.parametrize("suffix", ["svg", "pdf"])
def test_a_worker_draws_every_kind_to_the_same_bytes_without_the_heavy_imports(tmp_path, monkeypatch, suffix):
    algorithms = {"name": Climber, "label": "$é$", "reach": [0.1, 0.2]}
    keys = {
        "algorithms": algorithms,
        "grid": [{"title": "One", "figures": list(FIGURES)}, {"problems": "g24_2"}],
        "comparison": {"title": "Pair", "pairs": [["g24_1", "g24_2"]]},
    }
    stored = source_of(jtcell.load(ROOT / "tests/data/sweep_version_1_fronts/results"))
    found = pictures(stored) | pictures(Invented(tmp_path, lambda row: row["reach"] + np.arange(7), keys))
    sketches = {kind: each.sketch._replace(panels=each.sketch.panels[:1]) for kind, each in found.items()}
    assert set(sketches) == {*FIGURES, "g24_2"}
    seen = []

    @contextmanager
    def watched(count):
        with process_pool(count) as pool:
            yield pool
            seen.extend(pool.submit(lambda: list(sys.modules)).result())

    monkeypatch.setitem(matplotlib.rcParams, "axes.facecolor", "red")  # which no worker knows of
    here = [rendering.render(each, [suffix]) for each in sketches.values()]
    monkeypatch.setattr(rendering, "process_pool", watched)
    monkeypatch.setattr(rendering, "worker_count", lambda _: 1)
    assert rendering.render_all([*sketches.values()], [suffix]) == here
    assert f"matplotlib.backends.backend_{suffix}" in seen
    assert {"jax", "pandas", "scipy"} & set(seen) == set()


def test_figures_are_drawn_here_if_a_worker_dies(monkeypatch):
    parent = os.getpid()
    sketches = [sketch(1), sketch(1, lambda _: os.getpid() == parent or os._exit(1))]
    here = [rendering.render(each, ["svg"]) for each in sketches]
    monkeypatch.setattr(rendering, "worker_count", lambda _: 1)
    assert rendering.render_all(sketches, ["svg"]) == here


@pytest.mark.parametrize(
    ("cores", "panels", "workers"),
    [(8, [], 0), (8, [4] * 5, 0), (8, [90, 2], 0), (1, [12] * 20, 0), (2, [12] * 20, 2), (64, [12] * 8, 6)],
)
def test_workers_start_only_for_enough_work_that_can_be_shared(monkeypatch, cores, panels, workers):
    monkeypatch.setattr(rendering, "core_count", lambda: cores)
    assert rendering.worker_count([*map(sketch, panels)]) == workers


@pytest.mark.parametrize("words", [4, 9])
def test_a_legend_of_long_names_fits_in_its_figure(words):
    label = ", ".join(["some_parameter = 0.5"] * words)
    with matplotlib.rc_context({"font.size": 8}):
        figure = figure_of(sketch(1, lambda axes: axes.plot([0, 1], label=label)))
        box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
