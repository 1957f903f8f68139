import base64
import itertools
from xml.etree import ElementTree

import jax.numpy as jnp
import numpy as np
import pandas
import pytest
import scikit_posthocs
from matplotlib.figure import Figure
from scipy import stats

import jtcell
from jtcell import InputError
from tests.analysis.report.invented import Page
from tests.running.sweeps.examples import chunks, contents, sweep
from tests.toys import Climber

pytestmark = pytest.mark.slow
TYPED = '=<b>&amp; $x^2$ "5%" </title>'
ALGORITHMS = [
    {"name": Climber, "label": "usual", "reach": 0.2},
    {"name": Climber, "label": "bold", "reach": 1.0},
    {"name": Climber, "label": "timid", "reach": 1e-9},
]
STUDY = {
    "title": TYPED,
    "note": TYPED,
    "algorithms": ALGORITHMS,
    "problems": [{"name": "g24_4", "k": [0.25, 1]}, {"name": "g24_2", "k": [0.25, 1], "label": TYPED}],
    "evaluations": [20, 60, 300],
    "periods": 3,
    "runs": 20,
    "chunk_width": 8,
    "grid": {"title": f"../{TYPED}", "measures": ["offline_error", "arr"]},
    "comparison": [
        {
            "title": "Budget",
            "vary": "evaluations",
            "algorithms": "usual",
            "published": {"k": 1, "finding": TYPED},
        },
        {"title": "Pair", "pairs": [["g24_4", TYPED]], "algorithms": "usual"},
    ],
}
MEANS = "b-amp-x-2-5-title"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    published = "algorithm,problem,k,evaluations,measure,mean,std\nbold,g24_4,1,60,offline_error,0.25,0.1"
    (folder / "published.csv").write_text(published)
    return jtcell.sweep(STUDY, folder / "results", published=folder / "published.csv")


def table(results, name):
    found = pandas.read_csv(results.folder / "tables" / f"{name}.csv", encoding="utf-8-sig")
    return found.replace(f"'{TYPED}", TYPED)


def sample(results, measure, **values):
    runs = results.runs
    return runs[measure][(runs[list(values)] == pandas.Series(values)).all(axis=1)].to_numpy()


def test_the_page_holds_every_file_and_needs_no_other(study):
    held = {}
    for tag, attributes in Page(study.folder / "report.html").tags:
        assert tag not in ("script", "link", "iframe", "object")
        address = attributes.get("src", attributes.get("href", "#"))
        assert address.startswith(("data:", "#"))
        if address.startswith("data:"):
            held[base64.b64decode(address.partition(",")[2])] = tag
    files = [*contents(study.folder / "tables").values(), *contents(study.folder / "figures").values()]
    assert set(files) == set(held)
    assert [*held.values()].count("img") == 7
    assert len(files) == 5 * 3 + 7


def test_what_was_typed_stays_text_on_the_page_and_in_its_figures(study):
    page = Page(study.folder / "report.html")
    assert page.texts.count(TYPED) > 10
    assert [tag for tag, _ in page.tags].count("title") == 1
    for path in (study.folder / "figures").iterdir():
        assert TYPED in " ".join(" ".join(ElementTree.parse(path).getroot().itertext()).split()), path.name
    assert sorted(path.name for path in study.folder.parent.iterdir()) == ["published.csv", "results"]


@pytest.mark.parametrize(
    ("measure", "name", "sign"), [("offline_error", "offline-error", 1), ("arr", "arr", -1)]
)
def test_means_marks_and_ranks_follow_from_the_runs(study, measure, name, sign):
    found = table(study, f"{MEANS}-{name}")
    ranks = []
    for (problem, k, evaluations), rows in found.groupby(["problem", "k", "evaluations"]):
        case = {"problem": problem, "k": k, "evaluations": evaluations}
        samples, missed = (
            np.array([sample(study, column, algorithm=each, **case) for each in rows.algorithm])
            for column in (measure, "missed_periods")
        )
        usual, *others = 100 * missed + sign * samples
        np.testing.assert_allclose(rows["mean"], np.mean(samples, 1))
        np.testing.assert_allclose(rows["std"], np.std(samples, 1, ddof=1))
        tests = [stats.mannwhitneyu(other, usual) for other in others]
        least = min(test.pvalue for test in tests)
        for test, verdict in zip(tests, rows.verdict[1:], strict=True):
            differs = least < 0.025 and test.pvalue < 0.05
            assert verdict == ("same" if not differs else "better" if test.statistic < 200 else "worse")
        ranks.append(stats.rankdata(100 * np.median(missed, 1) + sign * samples.mean(1)))
    assert len(ranks) == 12
    assert {"same", "worse"} <= set(found.verdict)
    np.testing.assert_allclose(found.friedman_rank[:3], np.mean(ranks, 0))


def test_the_page_shows_those_numbers_with_the_published_figure_beside_its_own(study):
    head, *rows = Page(study.folder / "report.html").tables[1]
    assert head == ["problem", "k", "evaluations", "usual", "bold", "published", "timid"]
    assert [row[:3] + row[5:6] for row in rows if row[5]] == [["g24_4", "1", "60", "0.25 (0.10)"]]
    signs = {"better": " +", "worse": " \u2212", "same": " ="}
    markdown = (study.folder / "tables" / f"{MEANS}-offline-error.md").read_text("utf-8").splitlines()[2:]
    cases = table(study, f"{MEANS}-offline-error").groupby(["problem", "k", "evaluations"], sort=False)
    for row, line, (_, case) in zip(rows[:-2], markdown[:12], cases, strict=True):
        for cell, entry in zip([*row[3:5], row[6]], case.itertuples(), strict=True):
            assert cell.startswith(f"{entry.mean:.3f} ({entry.std:.3f})")
            assert cell.endswith(signs.get(entry.verdict, ""))
        assert line.count("**") == 2
        assert f"**{case['mean'].min():.3f}" in line


@pytest.mark.filterwarnings("ignore:Ties are present")
def test_a_factor_is_tested_with_all_else_fixed(study):
    found, (_, *rows) = table(study, "budget"), Page(study.folder / "report.html").tables[3]
    for row, ((problem, k), pairs) in zip(rows, found.groupby(["problem", "k"], sort=False), strict=True):
        case = {"algorithm": "usual", "problem": problem, "k": k}
        samples = [sample(study, "offline_error", evaluations=each, **case) for each in (20, 60, 300)]
        np.testing.assert_allclose(pairs.overall_p_value, stats.kruskal(*samples).pvalue)
        expected = scikit_posthocs.posthoc_nemenyi(samples, dist="tukey").to_numpy()
        np.testing.assert_allclose(pairs.p_value, expected[np.triu_indices(3, 1)], atol=1e-9)
        assert "300 beats 20" in row[-2]
        assert row[-1] == (TYPED if k == 1 else "")
    assert len(rows) == 4


def test_paired_problems_are_compared_at_matching_settings(study):
    found = table(study, "pair")
    for row in found.itertuples():
        case = {"algorithm": "usual", "k": float(row.parameters[4:]), "evaluations": row.evaluations}
        first, second = (sample(study, "offline_error", problem=each, **case) for each in ("g24_4", TYPED))
        test = stats.mannwhitneyu(first, second)
        assert (row.first_mean, row.second_mean) == pytest.approx((first.mean(), second.mean()))
        assert row.p_value == pytest.approx(test.pvalue)
        if row.holm_p_value < 0.05:
            assert row.lower == ("g24_4" if test.statistic < 200 else TYPED)
    assert len(found) == 6
    assert found.lower.notna().tolist() == (found.holm_p_value < 0.05).tolist()
    assert found.lower.notna().any()


def test_a_report_replaces_the_last_one_and_leaves_other_files(used):
    sweep(used, report=True, figures="boxes", measures="rr")
    (used / "figures" / "mine.svg").write_text("mine")
    first = contents(used)
    sweep(used, report=True, figures=[], measures="arr")
    names = {path.name for part in ("tables", "figures") for path in contents(used / part)}
    assert {name.partition(".")[0] for name in names} == {
        "mine",
        *(f"results-{name}" for name in ("ranking", "effects", "arr", "factors")),
    }
    sweep(used, report=True, figures="boxes", measures="rr")
    assert contents(used) == first


def test_a_report_does_not_overwrite_what_it_did_not_write(undisturbed, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for out, message in {tmp_path: "is in the way", tmp_path / "report.html": "is a file"}.items():
        with pytest.raises(InputError, match=message):
            undisturbed.report(out)
    assert contents(tmp_path) == {tmp_path / "report.html": b"mine"}


@pytest.mark.parametrize("kept", [0, 1])
def test_the_report_of_an_unfinished_sweep_says_so(used, kept):
    for path in chunks(used)[kept:]:
        path.unlink()
    with pytest.warns(UserWarning, match="unfinished"):
        page = jtcell.load(used).report().read_text("utf-8")
    assert f"unfinished: {60 - 8 * kept} runs are missing" in page


def test_without_an_optimum_the_best_value_is_compared_in_the_users_sign(tmp_path):
    hill = jtcell.Problem(
        objective=lambda x, t: -jnp.sum((x - 0.3) ** 2), bounds=[(-9, 9)] * 3, maximize=True
    )
    results = jtcell.sweep(
        algorithms=ALGORITHMS[::-2],
        problems=hill,
        periods=1,
        runs=16,
        out=tmp_path,
        chunk_width=8,
        measures=["best_f", "rr", "arr"],
    )
    found = table(results, "results-best-value")
    assert found["mean"][0] < found["mean"][1] <= 0
    assert found.verdict[1] == "better"
    assert "no table of the ARR, which needs" in (tmp_path / "report.html").read_text("utf-8")
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == [
        "results-boxes.svg",
        "results-convergence.svg",
        "results-ecdf.svg",
        "results-errors.svg",
    ]


def test_missing_the_feasible_region_is_no_way_to_win(tmp_path):
    """The timid climber finds nothing in period 1, and so keeps the lower mean of period 0."""
    problem = jtcell.Problem(
        objective=lambda x, t: x[0] + 10 * t,
        inequalities=lambda x, t: t * (abs(x[0] - 0.5) - 1e-5),
        bounds=[(0, 1)],
        optimum=[0.5, 10.5],
        name="needle",
    )
    keys = {"periods": 2, "runs": 16, "chunk_width": 8, "measures": "best_f", "figures": []}
    with pytest.warns(UserWarning, match="needle's optimum is 0.5"):
        results = jtcell.sweep(algorithms=ALGORITHMS[::2], problems=problem, out=tmp_path, **keys)
    usual, timid = table(results, "results-best-value").itertuples()
    assert usual.feasible_runs > 50 > timid.feasible_runs
    assert timid.mean < usual.mean
    assert timid.verdict == "worse"
    assert f"**{usual.mean:.3f}" in (tmp_path / "tables" / "results-best-value.md").read_text()
    assert results.runs.missed_periods.tolist() == (~results.runs.always_feasible).tolist()
    assert "beat the optimum that was given for needle" in (tmp_path / "report.html").read_text("utf-8")


def test_cases_that_repeat_one_another_add_no_evidence_to_friedmans_test(tmp_path):
    """S does not affect g24_1, so these are eight copies of one case."""
    algorithms = {"name": Climber, "reach": [0.1, 0.11, 0.12]}
    problems = {"name": "g24_1", "S": list(range(10, 18))}
    results = sweep(
        tmp_path,
        algorithms=algorithms,
        problems=problems,
        periods=2,
        evaluations=40,
        runs=16,
        figures=[],
        report=True,
    )
    samples = [sample(results, "offline_error", reach=reach, S=10) for reach in algorithms["reach"]]
    expected = stats.friedmanchisquare(*samples).pvalue
    assert f"p = {expected:.3f}." in (tmp_path / "tables" / "results-offline-error.md").read_text()


def test_many_long_names_get_rows_of_their_own_and_titles_that_fit(tmp_path, monkeypatch):
    crowded, save = [], Figure.savefig

    def measured(figure, *arguments, **options):
        save(figure, *arguments, **options)
        figure.draw_without_rendering()
        titles = [axes.title.get_window_extent() for axes in figure.axes]
        crowded.extend(one.overlaps(other) for one, other in itertools.combinations(titles, 2))
        crowded.extend(not 0 <= title.x0 < title.x1 <= figure.bbox.x1 for title in titles)

    monkeypatch.setattr(Figure, "savefig", measured)
    algorithms = {"name": Climber, "label": "A hill climber " * 6, "reach": [0.1, 0.4]}
    results = sweep(tmp_path, algorithms=algorithms, figures=["recovery", "boxes"], report=True)
    assert crowded
    assert not any(crowded)
    head, *rows = Page(tmp_path / "report.html").tables[2]
    assert head[-2:] == ["algorithm", "offline error"]
    assert [row[0] for row in rows[12:]] == ["+ / = / -", "mean rank", "mean rank"]
    assert set(table(results, "results-factors").query("factor == 'reach'").variant) == {
        algorithms["label"].strip()
    }


def test_a_pair_that_differs_in_a_parameter_says_so(used):
    results = sweep(
        used, report=True, figures=[], comparison={"title": "Pair", "pairs": [["g24_1", "g24_4"]]}
    )
    assert set(table(results, "pair").parameters) == {"k = 0.5 / 0.25", "k = 0.5 / 1"}
    assert "some pairs differ in k, periods" in (used / "report.html").read_text("utf-8")
