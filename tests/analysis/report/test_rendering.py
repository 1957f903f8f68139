import os
import sys
from contextlib import contextmanager

import matplotlib
import numpy as np
import pytest

import jtcell
from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.pictures import rendering
from jtcell.analysis.report.pictures.panels import Panel, Sketch
from jtcell.analysis.report.pictures.scene import Picture
from jtcell.analysis.report.sections import sections_of
from jtcell.analysis.study import FIGURES
from jtcell.analysis.sweep_result import SweepResult
from jtcell.core.support.processes import process_pool
from tests.analysis.report.invented import Invented
from tests.paths import ROOT
from tests.toys import Climber


def sketch(panels, draw=lambda axes: axes.plot([0, 1])):
    return Sketch([Panel(draw)] * panels, 3, 0.66)


@pytest.mark.slow
def test_a_worker_draws_every_kind_to_the_same_bytes_without_the_heavy_imports(tmp_path, monkeypatch):
    algorithms = {"name": Climber, "label": "$é$", "reach": [0.1, 0.2]}
    keys = {
        "algorithms": algorithms,
        "grid": [{"title": "One", "figures": list(FIGURES)}, {"problems": "g24_2"}],
        "comparison": {"title": "Pair", "pairs": [["g24_1", "g24_2"]]},
    }
    invented = SweepResult(Invented(tmp_path, lambda row: row["reach"] + np.arange(7), keys))
    stored = jtcell.load(ROOT / "tests/data/sweep_version_1_fronts/results")
    sketches = {
        item.name.split()[-1]: item.sketch._replace(panels=item.sketch.panels[:1])
        for results in (stored, invented)
        for section in sections_of(Evidence(results))
        for item in section.items
        if isinstance(item, Picture)
    }
    assert set(sketches) == {*FIGURES, "g24_2"}
    seen = []

    @contextmanager
    def watched(count):
        with process_pool(count) as pool:
            yield pool
            seen.extend(pool.submit(lambda: list(sys.modules)).result())

    monkeypatch.setitem(matplotlib.rcParams, "axes.facecolor", "red")  # which no worker knows of
    here = [rendering.render(each, ["svg", "pdf"]) for each in sketches.values()]
    monkeypatch.setattr(rendering, "process_pool", watched)
    monkeypatch.setattr(rendering, "worker_count", lambda _: 1)
    assert rendering.render_all([*sketches.values()], ["svg", "pdf"]) == here
    assert "matplotlib.backends.backend_svg" in seen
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
