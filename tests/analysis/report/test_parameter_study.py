import numpy as np
import pytest
from scipy import stats

from tests.analysis.report.invented import report
from tests.toys import Climber

REACHES, SIZES = [0.1, 0.2, 0.4, 0.8], [4, 5, 6]
FULL = {"name": Climber, "label": "climber", "reach": REACHES, "size": SIZES}
PROBLEMS = ["g24_1", "g24_4"]


def planted(row, runs=12):
    """The reach matters, and 0.2 and 0.4 are as good as each other. The size only changes the noise."""
    seed = [int(row["problem"][-1]), row["size"] or 0, int(1000 * row["reach"])]
    return np.random.default_rng(seed).normal({0.1: 15, 0.8: 20}.get(row["reach"], 10), size=runs)


def test_a_planted_effect_is_found_and_an_idle_parameter_is_not(tmp_path):
    page = report(tmp_path, planted, algorithms=FULL, problems=PROBLEMS, figures="effects")
    errors = [
        [planted({"problem": problem, "reach": reach, "size": size}) for reach in REACHES for size in SIZES]
        for problem in PROBLEMS
    ]
    ranks = stats.rankdata(errors, axis=1).reshape(2, 4, 3, 12)
    ranking = page.data("results-ranking")
    assert ranking.mean_rank.is_monotonic_increasing
    np.testing.assert_allclose(ranking.sort_values(["reach", "size"]).mean_rank, ranks.mean((0, 3)).ravel())
    assert (ranking.verdict == "worse").tolist() == ranking.reach.isin([0.1, 0.8]).tolist()

    effects = page.data("results-effects").set_index("parameter")
    shares = [ranks.mean(axes).var() / ranks.var() for axes in [(0, 2, 3), (0, 1, 3)]]
    np.testing.assert_allclose(effects.variance_share[["reach", "size"]], shares)
    assert effects.holm_p_value["reach"] == 2 * effects.p_value["reach"] < 0.05 < effects.p_value["size"]
    assert sorted(effects.not_worse["reach"].split("; ")) == ["0.2", "0.4"]
    assert "cannot be told from 5 others" in page.summary
    assert page.summary.endswith(f"what matters is reach ({shares[0]:.0%}). No effect was found for size. ")
    assert "full grid" not in page.read("results-effects.md")
    assert f"climber, {shares[0]:.0%}" in page.read("results-effects.svg").replace("\xa0", " ")


def test_a_grid_that_varies_one_at_a_time_says_what_it_assumes(tmp_path):
    algorithms = [FULL | {"size": 4}, FULL | {"reach": 0.2, "size": [5, 6]}]
    page = report(tmp_path, planted, algorithms=algorithms)
    effects = page.data("results-effects").set_index("parameter")
    assert (effects.holm_p_value < 0.05).to_dict() == {"reach": True, "size": False}
    assert "The settings of climber are not a full grid." in page.read("results-effects.md")


def test_parameters_that_change_together_are_ranked_but_get_no_effect(tmp_path):
    algorithms = [FULL | {"reach": 0.1, "size": 4}, FULL | {"reach": 0.2, "size": 5}]
    page = report(tmp_path, planted, algorithms=algorithms, figures="effects")
    assert page.read("results-effects.md").count("not varied apart from the others") == 2
    assert page.summary.endswith("is that of reach = 0.2, size = 5. It beats every other. ")


@pytest.mark.parametrize("runs", [1, 5])
def test_with_few_runs_nothing_is_claimed(tmp_path, runs):
    page = report(tmp_path, lambda row: planted(row, runs), algorithms=FULL, figures="effects")
    assert page.summary.endswith("There are too few runs to test that. ")
    assert "worse" not in set(page.data("results-ranking").verdict)
    assert page.read("results-effects.md").count("(untested)") == 2


def test_only_the_runs_and_cases_that_all_settings_have_are_ranked(tmp_path):
    def errors(row):
        missing = row["problem"] == "g24_4" and row["reach"] > 0.15
        return planted(row, 0 if missing else 8 if row["size"] == 4 else 12)

    page = report(tmp_path, errors, algorithms=FULL, problems=PROBLEMS)
    ranking = page.data("results-ranking")
    assert (len(ranking), {*ranking.cases}, {*ranking.runs}) == (12, {1}, {8})
    assert "over 8 runs of one case (g24_1). That leaves out 64 runs" in page.read("results-ranking.md")


def test_grids_of_the_same_settings_are_also_ranked_together(tmp_path):
    grids = [{"title": name, "problems": name} for name in PROBLEMS]
    page = report(tmp_path, planted, algorithms=FULL | {"size": 4}, grid=grids)
    first, second, both = (
        page.data(f"{name}-ranking").set_index("reach").mean_rank.sort_index()
        for name in (*PROBLEMS, "parameters-across-grids")
    )
    np.testing.assert_allclose(both, (first + second) / 2)
    assert page.summary.count("Of 4 settings") == page.summary.count("on g24_1 and g24_4") == 1


def test_a_large_study_shows_its_best_settings_first_and_folds_the_rest(tmp_path):
    algorithms = FULL | {"reach": np.linspace(0.01, 0.6, 60).round(2).tolist(), "size": 4}
    keys = {"measures": "offline_error", "figures": "errors"}
    page = report(tmp_path, lambda row: [1 - row["reach"]] * 2, algorithms=algorithms, **keys)
    top, whole, *_ = page.tables
    assert (len(top), len(whole), top[1][:2]) == (21, 61, ["1", "0.6"])
    assert [tag for tag, _ in page.tags].count("details") == 2  # the ranking and the means
    figure = page.read("results-errors.svg")
    assert ("reach = 0.51" in figure, "reach = 0.5)" in figure) == (True, False)
