"""Sweeps of several objectives, and the experiments of the DCMMIOA paper."""

import shutil

import numpy as np
import pandas
import pytest

import jtcell
from jtcell import InputError
from jtcell.core.engine.record import arrays_of
from jtcell.running.sweeps.plan import make_plan
from jtcell.running.sweeps.reading import read_toml
from jtcell.running.sweeps.report_layout import make_layout
from tests.paths import DATA, EXPERIMENTS
from tests.running.test_fronts import ALGORITHM, SIZE, TRUE, problem, run
from tests.toys import Climber

STORED = DATA / "sweep_version_1_fronts"
HEADER = "algorithm,problem,measure,covered,mean,evaluations\n"


def sweep(folder, front=lambda shift: TRUE if shift < 9 else [], maximize=(False, True, False), **keys):
    algorithms = [
        {"name": ALGORITHM, "label": "ours"},
        {"name": ALGORITHM, "label": "wild", "mutation_index": 0},
    ]
    posed = problem(front=front, maximize=maximize, name="three")
    return jtcell.sweep(
        **{"algorithms": algorithms, "problems": posed, "runs": 5, "chunk_width": 4} | keys, out=folder
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fronts")
    lines = ["OURS,three,coverage_rate,wild,38,", "Theirs,three,coverage_rate,ours,7,"]
    (folder / "published.csv").write_text(HEADER + "\n".join(lines))
    return sweep(folder / "results", published=folder / "published.csv", quoted="Theirs")


def test_the_store_holds_what_run_gives(results):
    stored, direct = (
        jtcell.load(results.folder).record(0),
        run(posed=problem(front=lambda shift: TRUE if shift < 9 else []), runs=5),
    )
    for name, array in arrays_of(direct).items():
        np.testing.assert_allclose(getattr(stored, name), array, atol=1e-6, err_msg=name)
    assert stored.front_x.shape == (5, 3, SIZE, 3)
    runs = results.runs.query("setting == 0")
    for name in ("mean_igd", "mean_hypervolume", "coverage_density", "coverage_scope", "mean_front_size"):
        np.testing.assert_allclose(runs[name], getattr(direct, name), atol=1e-6, equal_nan=False)
    np.testing.assert_allclose(
        results.periods.query("setting == 0").igd, direct.to_dataframe().igd, atol=1e-6
    )
    assert results.summary.empty_periods.tolist() == [1, 1]


def test_the_report_has_fronts_and_coverage(results):
    assert sorted(path.name for path in results.folder.glob("figures/*")) == [
        "results-boxes.svg",
        "results-fronts.svg",
    ]
    table = pandas.read_csv(results.folder / "tables/results-coverage-rate.csv").set_index(
        ["algorithm", "covered"]
    )
    assert table.loc[("ours", "wild"), "mean"] == pytest.approx(
        results.record(0).coverage_rate(results.record(1)).mean()
    )
    assert table.published_mean.dropna().to_dict() == {("ours", "wild"): 38, ("Theirs", "ours"): 7}
    volumes = (results.folder / "tables/results-hypervolume.md").read_text()
    assert f"**{results.summary.mean_hypervolume_mean.max():.3f}" in volumes
    assert (results.folder / "figures/results-fronts.svg").read_text().count(
        "three, period 1"
    ) == 3  # one a pair


def test_a_report_keeps_one_objective_and_several_apart(tmp_path):
    one = jtcell.Problem(lambda x: x[0], [(0, 1)], name="one", evaluations=30)
    algorithms = [
        {"name": Climber(), "label": "climber", "problems": "one"},
        {"name": ALGORITHM, "problems": "three"},
    ]
    sweep(tmp_path, algorithms=algorithms, problems=[one, problem(front=TRUE, name="three")], figures=[])
    best, igd = ((tmp_path / f"tables/results-{name}.md").read_text() for name in ("best-value", "igd"))
    assert [
        [word in text for word in ("| one", "| climber", "| three", "| dnsga2-b")] for text in (best, igd)
    ] == [
        [True, True, False, False],
        [False, False, True, True],
    ]


def test_a_corrected_front_changes_the_measures_and_no_run(results, tmp_path):
    folder = shutil.copytree(results.folder, tmp_path / "results")
    corrected = sweep(folder, front=TRUE * 2, report=False)
    assert (corrected.computed_runs, len([*folder.glob("fronts/*")])) == (0, 2)
    expected = run(posed=problem(front=TRUE * 2), runs=5).mean_igd
    np.testing.assert_allclose(jtcell.load(folder).record(0).mean_igd, expected, atol=1e-6)
    turned = shutil.copytree(folder, tmp_path / "turned")
    with pytest.warns(UserWarning, match="change in the problem 'three'. The 10 earlier runs are set aside"):
        again = sweep(turned, maximize=(False, True, True), front=None, report=False)
    assert again.computed_runs == 10

    next(folder.glob("fronts/00000*")).write_bytes(b"")
    with pytest.warns(UserWarning, match="is damaged"):
        assert jtcell.load(folder).summary.mean_igd_mean.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("ours,three,coverage_rate,,38,\n", "needs an algorithm under 'covered'"),
        ("ours,three,coverage_rate,wild,138,\n", "from 0 to 100"),
        ("ours,three,coverage_rate,wild,38,150\n", "leave evaluations blank"),
        (
            "ours,three,coverage_rate,wild,38,\nours,three,coverage_rate,Wild,39,\n",
            "line 2 gives another figure",
        ),
    ],
)
def test_wrong_published_rates_are_refused(tmp_path, lines, message):
    (tmp_path / "published.csv").write_text(HEADER + lines)
    with pytest.raises(InputError, match=message):
        sweep(tmp_path / "results", published=tmp_path / "published.csv")


def test_stored_fronts_of_format_version_1_open():
    """This folder is never written again."""
    record = jtcell.load(STORED / "results").record(0)
    expected = np.loadtxt(STORED / "expected.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(record.fronts[1][1].f, expected[:, :3])
    assert [record.mean_igd[1], record.mean_hypervolume[1]] == pytest.approx(expected[0, 3:])


def test_the_papers_experiment_has_its_settings_and_figures():
    plan = make_plan(read_toml(EXPERIMENTS / "dcmmioa.toml"))
    layout, settings = make_layout(plan, EXPERIMENTS, ""), [cell.setting for cell in plan.cells]
    assert (len(settings), plan.runs, len(layout.published)) == (9 * 6, 30, (9 * 5 + 8) * 2)
    assert sum(line["measure"] == "coverage_rate" for line in layout.quotations) == 8 * 12 + 6
    own = {
        each.problem.name: (
            each.algorithm.parameters["front_share"],
            each.algorithm.parameters["narrow_step"],
        )
        for each in settings
        if each.algorithm.name == "dcmmioa"
    }
    assert own == dict.fromkeys(own, (0.8, 0.1)) | {"dctp6": (0.4, 2), "dpvm": (0.8, 2)}
