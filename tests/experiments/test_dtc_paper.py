"""The sweep files of the DTC paper, and the tables and figures that they add to a report."""

import itertools

import numpy as np
import pandas
import pytest

import jtcell
from jtcell.analysis import rank_tests
from jtcell.analysis.sweep_result import source_of
from jtcell.running.sweeps.plan import make_plan
from jtcell.running.sweeps.reading import read_toml
from jtcell.running.sweeps.report_layout import make_layout
from tests.paths import EXPERIMENTS

HERE = EXPERIMENTS
PROBLEMS = ["stcg_10c", "stcg_20c", "stcg_12nc", "stcg_20nc", "mpb5", "mpb50"]


def planned(name):
    plan = make_plan(read_toml(HERE / f"{name}.toml"))
    return [cell.setting for cell in plan.cells], make_layout(plan, HERE, "")


def test_table_4_ranks_the_algorithms_as_the_papers_text_does():
    settings, layout = planned("dtc")
    rows = [(*layout.labels[each.setting], each.mean) for each in layout.published]
    table = pandas.DataFrame(rows).pivot(index=1, columns=0, values=2).loc[PROBLEMS].drop(columns="mqso")
    assert table.notna().all(axis=None)
    assert table.rank(axis=1).mean().sort_values().index.tolist() == [
        "dtc",
        "bca",
        "aiia",
        "opt-ainet",
        "clonalg",
        "sais-style",
    ]
    assert {(each.periods, each.warmup, each.evaluations) for each in settings} == {(110, 10, 5000)}


def test_each_rivals_range_is_one_that_was_tried():
    tried = {(each.algorithm.key, each.problem.name) for each in planned("dtc_ranges")[0]}
    used = [each for each in planned("dtc")[0] if each.algorithm.parameters.get("mutation", "M3") != "M3"]
    used = [each for each in used if each.algorithm.name != "sais-style"]  # which keeps its defaults
    assert len(used) == 23
    assert {(each.algorithm.key, each.problem.name) for each in used} <= tried


def test_the_sensitivity_study_has_table_5_in_its_order():
    settings, layout = planned("dtc_sensitivity")
    names = ["effector_size", "memory_repeats", "memory_size", "flip_probability"]
    expected = list(itertools.product([50, 100, 200, 300], [10, 50], [3, 10], [0.05, 0.1, 0.3]))
    assert [grid.title for grid in layout.grids] == PROBLEMS
    for grid in layout.grids:
        assert [
            tuple(map(settings[each].algorithm.parameters.get, names)) for each in grid.settings
        ] == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithms": {"name": "dtc", "problems": "mpb50"}}, "unknown problem 'mpb50'"),
        ({"quoted": "Sais"}, "published figures, and there is none"),
        ({"quoted": "Sias", "published": HERE / "data/dtc_published.csv"}, "'Sias' is quoted, but"),
    ],
)
def test_names_that_match_nothing_are_refused(keys, message):
    with pytest.raises(jtcell.InputError, match=message):
        make_layout(make_plan({"algorithms": "dtc", "problems": "mpb5"} | keys), HERE, "")


@pytest.mark.parametrize("seed", range(5))
def test_rank_intervals_part_just_where_tukeys_test_finds_a_difference(seed):
    random = np.random.default_rng(seed)
    samples = {group: random.normal(group / 3, 1, 20) for group in range(7)}
    intervals, pairs = rank_tests.rank_intervals(samples, 0.05), rank_tests.tukey(samples)
    first, second = (intervals.loc[pairs[side]].to_numpy() for side in ("first", "second"))
    apart = abs(first[:, 0] - second[:, 0]) > first[:, 1] + second[:, 1]
    assert apart.tolist() == (pairs.p_value < 0.05).tolist()
    assert 0 < apart.sum() < len(apart)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dtc")
    (folder / "published.csv").write_text(
        "algorithm,problem,measure,mean,worst\ndtc,stcg_12nc,offline_error,0.59,1.1\nSais,stcg_12nc,offline_error,2.62,\n"
    )
    return jtcell.sweep(
        algorithms={"name": "dtc", "virgin_size": 20, "effector_size": 20, "memory_repeats": [0, 5]},
        problems="stcg_12nc",
        runs=6,
        periods=5,
        warmup=1,
        evaluations=300,
        protocol="paper",
        seed=2,
        chunk_width=4,
        measures="offline_error",
        tables=["means", "extremes", "quoted"],
        quoted="sais",
        figures=["ranks", "populations", "operators", "landscapes"],
        published=folder / "published.csv",
        out=folder / "out",
    )


@pytest.mark.slow
def test_the_best_of_the_populations_is_the_runs_best(results):
    bests = (
        jtcell.load(results.folder)
        .population_bests(1)
        .pivot(index="period", columns="population", values="f")
    )
    assert sorted(bests) == ["CD4", "CD8", "memory"]
    assert bests.max(axis=1).tolist() == results.record(1).best_f[0].tolist()
    assert (bests.CD4 <= bests.CD8).all()


@pytest.mark.slow
def test_the_stored_landscape_is_that_of_the_first_run(results):
    landscape, problem = source_of(results).landscape(0), jtcell.problems.get("stcg_12nc")
    expected = problem.environment(int(landscape.periods[1]), seed=2).heights[:6]
    np.testing.assert_allclose(landscape.objective[1].diagonal()[10::20], expected, atol=1e-3)


@pytest.mark.slow
def test_memory_searches_most_narrowly_and_cd4_more_widely_as_flips_get_likelier(results):
    moved = {
        name: (abs(x - np.array([[41.3], [57.9]])) > 1).any(0).mean()
        for name, x in source_of(results).operator_samples(0).items()
    }
    *cd4, cd8, memory = moved.values()
    assert memory == 0 < cd4[0] < cd4[1] < cd4[2] < cd8


@pytest.mark.slow
def test_the_report_has_extremes_and_the_note_wherever_the_problem_is_shown(results):
    table = pandas.read_csv(results.folder / "tables/results-offline-error-extremes.csv")
    expected = results.runs.groupby("setting").offline_error.agg(["min", "median", "mean", "max", "std"])
    np.testing.assert_allclose(table[["best", "median", "mean", "worst", "std"]], expected)
    assert table.published_worst.tolist() == [1.1, 1.1]
    (note,), page = results.notes, (results.folder / "report.html").read_text("utf-8")
    assert all(note in path.read_text("utf-8") for path in results.folder.glob("tables/*"))
    assert page.count(note) == 4
    assert (
        "| stcg_12nc | Sais | 2.62 |"
        in (results.folder / "tables/results-offline-error-quoted.md").read_text()
    )
    figures = {path.stem: path.read_text("utf-8") for path in results.folder.glob("figures/*")}
    assert len(figures) == 4
    unnoted = [name for name, text in figures.items() if "schedule of STCG is ours" not in text]
    assert unnoted == ["results-operators"]  # which shows no problem
