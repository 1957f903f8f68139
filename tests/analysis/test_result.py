import json
import pickle
import statistics

import numpy as np
import pytest
from matplotlib.figure import Figure

import jtcell
from tests.toys import Climber


@pytest.fixture(scope="module")
def result():
    return jtcell.run(Climber(), jtcell.problems.get("g24_7", S=10), runs=6, evaluations=100)


def test_the_summary_is_plain_json(result):
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    errors = result.offline_error.tolist()
    assert summary["offline_error"] == pytest.approx(
        {"mean": statistics.mean(errors), "std": statistics.stdev(errors)}
    )
    assert (summary["candidates"], summary["empty_periods"], summary["runs"]) == (6000, 1, 6)
    assert summary["feasible_runs"] == pytest.approx(100 * result.feasible[:, :9].all(1).mean())
    assert repr(result).startswith("Result(Climber on g24_7, runs=6, periods=10, offline_error=")


def test_a_result_can_be_sent_to_another_process(result):
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.summary(), copy.algorithm) == (result.summary(), result.algorithm)
    assert copy.problem.optimum(3) == result.problem.optimum(3)


def test_the_table_has_a_row_for_each_run_and_period(result):
    table = result.to_dataframe()
    row = table.set_index(["run", "period"]).loc[4, 2]
    assert len(table) == 60
    assert (row.best_f, [row.x0, row.x1]) == (result.best_f[4, 2], result.best_x[4, 2].tolist())
    np.testing.assert_allclose(table.groupby("run").error.mean(), result.error_before_change)


def test_the_plot_draws_the_median_on_the_axes_it_is_given(result):
    axes = Figure().subplots()
    assert result.plot(axes) is axes
    time, median = axes.lines[0].get_data()
    assert median[time == 1] == np.median(result.best_f[:, 0])
    assert np.isnan(median[time > 9]).all()
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == ["median of 6 runs", "10% to 90%", "optimum", "nothing feasible"]


def test_a_run_with_nothing_to_show_and_an_odd_name_still_plots(tmp_path):
    problem = jtcell.Problem(lambda x: x[0], [(0, 1)], inequalities=lambda x: 1.0, name=r"$\cost in $")
    axes = jtcell.run(Climber(), problem, runs=1, evaluations=5, chunk_width=1).plot(Figure().subplots())
    axes.figure.savefig(tmp_path / "plot.png")
    assert axes.get_title() == r"Climber on $\cost in $"
