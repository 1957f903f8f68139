import numpy as np
import pytest

import jtcell
from tests.analysis.report.invented import report
from tests.toys import Climber

SPREAD = np.linspace(0, 1, 10)
A, B, C = ({"name": Climber, "label": label, "size": size} for size, label in enumerate("ABC", 1))


def summary(folder, levels, runs=10, **keys):
    """`levels` holds each algorithm's least error on each problem."""

    def errors(row):
        level = levels[row["problem"]]["ABC".index(row["algorithm"])]
        return [] if level is None else level + SPREAD[:runs]

    usual = {"algorithms": [A, B, C][: len(levels["g24_1"])], "problems": [*levels]}
    return report(folder, errors, **usual | {"measures": "offline_error"} | keys)


def test_a_win_needs_every_rival_beaten_and_the_rest_are_ties(tmp_path):
    levels = {"g24_1": (1, 3, 3), "g24_2": (5, 1, 3), "g24_3": (3, 1, 1.05), "g24_4": (3, 1, 5)}
    page = summary(tmp_path, levels)
    assert page.summary == (
        "Summary By the offline error, B is significantly better than all its rivals in 2 of the 4 cases, "
        "and A wins 1. The other case is a tie."
    )
    assert page.tables[0][1:] == [
        ["B", "2", "1", "1", "g24_2 and g24_4"],
        ["A", "1", "0", "3", "g24_1"],
        ["C", "0", "1", "3", ""],
    ]


@pytest.mark.parametrize(
    ("levels", "runs", "said"),
    [
        ({"g24_1": (3, 1)}, 10, "By the offline error, B is significantly better than A on g24_1."),
        ({"g24_1": (1.1, 1, 9)}, 10, "By the offline error, B and A tie on g24_1: the tests find no winner"),
        ({"g24_1": (1.1, 1), "g24_2": (1, 1)}, 10, "By the offline error, both cases are ties"),
        (
            {"g24_1": (3, 1)},
            1,
            "By the offline error, there are too few runs for a test to tell A and B apart",
        ),
        (
            {"g24_1": (3, 1, 5)},
            4,
            "By the offline error, there are too few runs for a test to tell A, B and C apart",
        ),
        (
            {"g24_1": (3,), "g24_2": (1,)},
            10,
            "Only A has runs, so no algorithms are compared. Its mean offline error ranges from 1.500 on "
            "g24_2 to 3.500 on g24_1.",
        ),
        (
            {"g24_1": (None, 2)},
            1,
            "of the runs so far Only B has runs, so no algorithms are compared. Its off",
        ),
        ({"g24_1": (None, 2), "g24_2": (2, None)}, 10, "of the runs so far No grid has a measure of two"),
        ({"g24_1": (None, None)}, 10, "of the runs so far No run is stored yet."),
    ],
)
def test_it_says_no_more_than_the_runs_show(tmp_path, levels, runs, said):
    assert summary(tmp_path, levels, runs).summary.startswith(f"Summary {said}")


def test_it_names_no_winner_whom_the_table_marks_as_level(tmp_path):
    """B against A has p = 0.038, which passes Holm's correction among B's tests and not among A's."""
    errors = {"A": 1.35 + SPREAD, "B": 1 + SPREAD, "C": 1.7 + SPREAD / 3}
    page = report(
        tmp_path, lambda row: errors[row["algorithm"]], algorithms=[A, B, C], measures="offline_error"
    )
    assert (jtcell.statistics.rank_sums(errors, "B").holm_p_value < 0.05).all()
    assert page.data("results-offline-error").verdict[1] == "same"
    assert "B and A tie" in page.summary


def test_each_case_is_judged_by_a_measure_that_it_has_in_the_users_sign(tmp_path):
    hill = jtcell.Problem(lambda x, t: x[0] + t, [(0, 1)], maximize=True, name="hill")
    page = summary(
        tmp_path,
        {"g24_1": (1, 3), "hill": (1, 3)},
        problems=["g24_1", hill],
        measures=["offline_error", "best_f"],
    )
    assert "By the offline error or best value, A is" in page.summary
    assert page.data("summary-of-wins").set_index("algorithm").wins_on.to_dict() == {
        "A": "g24_1",
        "B": "hill",
    }


def test_the_contents_follow_the_page_with_numbered_titles_in_order(tmp_path):
    titles = ["Tables 1 and 3", "Table 4", "Table 9", "Table 12", "Others", "Budget"]
    grids = [{"title": titles[index]} for index in (0, 3, 4)]
    comparisons = [{"title": titles[index], "vary": "algorithm"} for index in (5, 2, 1)]
    page = summary(tmp_path, {"g24_1": (1, 3)}, grid=grids, comparison=comparisons)
    assert [text for text in page.texts if text in titles] == titles * 2
    links = [each["href"][1:] for _, each in page.tags if each.get("href", "").startswith("#section")]
    assert links == [each["id"] for _, each in page.tags if each.get("id") in links]
    assert "chunk" not in " ".join(page.texts)


def test_measures_that_agree_share_a_sentence(tmp_path):
    assert summary(
        tmp_path, {"g24_1": (3, 1)}, measures=["offline_error", "error_before_change"]
    ).summary == (
        "Summary By the offline error and by the error before change, B is significantly better than A on "
        "g24_1. "
    )
