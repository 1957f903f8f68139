import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jtcell
from jtcell.analysis.report.pictures import curve_figures
from jtcell.core.engine.record import Record, arrays_of
from tests.analysis.report.invented import Invented, pictures
from tests.toys import Climber

TARGETS = np.logspace(2, -8, 51)
KEYS = {"algorithms": Climber, "figures": ["convergence", "ecdf"], "evaluations": 40}


def line_of(picture, panel=0):
    picture.sketch.panels[panel].draw(axes := Figure().subplots())
    return axes.lines[0].get_data()


@pytest.mark.slow
def test_a_stored_curve_is_drawn_from_as_many_runs_as_fit(tmp_path, monkeypatch):
    result = jtcell.run(Climber(), "g24_1", runs=8, periods=2, evaluations=40, chunk_width=8, curve_points=12)
    source, record = Invented(tmp_path, lambda _: [1], KEYS), Record(**arrays_of(result))
    chunks = [(0, first, jax.tree.map(lambda array, n=first: array[n : n + 4], record)) for first in (0, 4)]
    source.records = lambda settings: iter(chunks)
    errors = np.nan_to_num(abs(result.curve - result.optimum[..., None]), nan=np.inf)
    for runs in (8, 5, 4):
        monkeypatch.setattr(curve_figures, "_MOST_VALUES", errors[:runs].size)
        found = pictures(source)
        counts, median = line_of(found["convergence"])
        np.testing.assert_array_equal(counts, result.curve_evaluations[0, 0])
        np.testing.assert_allclose(median[-4:], np.median(errors[:runs], (0, 1))[-4:])
        shares = (errors[:runs, ..., None] <= TARGETS).mean((0, 1, 3))
        np.testing.assert_allclose(line_of(found["ecdf"])[1], shares)
        for picture in found.values():
            assert (f"their first {runs} runs" in picture.caption) == (runs < 8)
            assert "evenly spaced" not in picture.caption


def test_without_curves_the_checkpoints_serve_and_each_case_counts_equally(tmp_path):
    errors = {"g24_1": [3e-7] * 9, "g24_2": [30.0]}
    found = pictures(Invented(tmp_path, lambda row: errors[row["problem"]], KEYS | {"problems": [*errors]}))
    counts, shares = line_of(found["ecdf"])
    np.testing.assert_array_equal(counts, np.arange(2, 41, 2))
    assert shares[-1] == pytest.approx(((TARGETS >= 3e-7).mean() + (TARGETS >= 30).mean()) / 2)
    np.testing.assert_allclose(line_of(found["convergence"], 1)[1], np.linspace(60, 30, 20))
    assert all("known at 20 evenly spaced counts" in each.caption for each in found.values())


def test_only_cases_with_the_same_algorithms_and_budget_are_pooled(tmp_path):
    algorithms = [Climber, {"name": Climber, "label": "picky", "size": 3, "problems": "g24_3"}]
    keys = KEYS | {"algorithms": algorithms, "problems": ["g24_1", "g24_2", "g24_3"], "evaluations": [40, 80]}
    assert [
        each.title for each in pictures(Invented(tmp_path, lambda _: [1], keys))["ecdf"].sketch.panels
    ] == [
        f"{cases}, evaluations = {budget}"
        for budget in (40, 80)
        for cases in ("2 cases of g24_1 and g24_2", "one case of g24_3")
    ]
