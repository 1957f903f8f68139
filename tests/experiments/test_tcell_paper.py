"""The sweep file of the T-Cell papers, and the measures and tables of static work."""

import json

import numpy as np
import pandas
import pytest

import jtcell
from jtcell.analysis import rank_tests
from tests.experiments.test_dtc_paper import planned
from tests.toys import Climber, Script


def test_the_papers_settings_each_have_their_figures():
    settings, layout = planned("tcell")
    grids = {grid.title: grid.settings for grid in layout.grids}
    assert [*map(len, grids.values())] == [13, 19, 19, 5, 5, 19, 24]
    figures = {each.setting: each for each in layout.published if each.measure == "best_f"}
    assert set(figures) == {each for title in [*grids][:5] for each in grids[title]}
    assert all(figures[each].best <= figures[each].mean <= figures[each].worst for each in grids["Table 3"])
    sizes = {
        setting.problem.name: [*map(setting.algorithm.parameters.get, ["virgin_size", "population_size"])]
        for setting in map(settings.__getitem__, grids["Table 3"])
    }
    special = {name: size for name, size in sizes.items() if size != [100, 20]}
    assert special == {"g10": [20, 10], "g15": [20, 20], "g19": [10, 10]}


def test_tukeys_limits_for_two_samples_are_the_normal_ones():
    (pair,) = rank_tests.tukey({"a": np.arange(25), "b": 50 + np.arange(25)}).to_dict("records")
    reach = 1.959964 * np.sqrt(50 * 51 / 12 * 2 / 25)
    assert [pair["lower_limit"], pair["upper_limit"]] == pytest.approx([-25 - reach, -25 + reach])


@pytest.mark.parametrize(
    ("protocol", "sign", "budget", "expected"),
    [("exact", 1, 9, 6), ("exact", -1, 9, 6), ("exact", 1, 5, 0), ("paper", 1, 9, 4)],
)
def test_evaluations_to_success_count_up_to_the_first_feasible_value_within_the_margin(
    protocol, sign, budget, expected
):
    script = Script(points=np.array([[3, 0.5, 1.00011, np.nan], [0.99999, 2, 1.00009, 1]]))
    problem = jtcell.Problem(
        lambda x: sign * x[0],
        [(0, 4)],
        inequalities=lambda x: 1 - x[0],
        optimum=sign,
        maximize=sign < 0,
        rescale=False,
    )
    result = jtcell.run(script, problem, runs=1, evaluations=budget, protocol=protocol, chunk_width=1)
    assert (result.first_success.item(), result.success_rate.item()) == (expected, 100 * bool(expected))
    np.testing.assert_equal(result.evaluations_to_success.item(), expected or np.nan)


def test_the_static_measures_on_the_command_line_and_in_a_report(call, tmp_path):
    settings = {"runs": 400, "evaluations": 60, "chunk_width": 16}
    result = jtcell.run(Climber(), "g08", **settings)
    best = result.best_f[result.feasible]
    succeeded = best + 0.095825041418 <= 1e-4
    assert 0 < succeeded.sum() < len(best) < 400
    expected = {"best": best.min(), "mean": best.mean(), "worst": best.max(), "std": best.std(ddof=1)}
    rates = {"feasible_runs": 100 * len(best) / 400, "success_rate": 100 * succeeded.sum() / 400}

    line = "run climber g08 --runs 400 --evaluations 60 --chunk-width 16"
    summary = json.loads(call(f"{line} --json")[1])
    assert summary["best_f"] == pytest.approx(expected)
    assert {name: summary[name] for name in rates} == pytest.approx(rates)
    assert f"{best.min():.10g}" in call(line)[1]

    grids = [
        {"title": name, "protocol": name, "algorithms": {"name": Climber(), "label": name, "reach": reach}}
        for name, reach in (("exact", 0.2), ("paper", 0.1))
    ]
    comparison = {"vary": "algorithm", "across": "protocol", "published": {"finding": "none"}}
    jtcell.sweep(
        problems="g08",
        grid=grids,
        comparison=comparison,
        measures="best_f",
        tables="extremes",
        figures=[],
        out=tmp_path,
        **settings,
    )
    (row,) = pandas.read_csv(tmp_path / "tables/exact-best-value-extremes.csv").to_dict("records")
    assert {name: row[name] for name in expected | rates} == pytest.approx(expected | rates)
    assert row["evaluations_to_success"] == summary["evaluations_to_success"]["mean"]
    assert "exact less paper: " in (tmp_path / "tables/comparison-1.md").read_text().replace("\\", "")
