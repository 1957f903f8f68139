"""A caption says what is true of its own table or figure."""

import numpy as np
import pytest

import jtcell
from tests.analysis.report.invented import report
from tests.toys import Climber

SPREAD = np.linspace(0, 0.1, 12)
PAIR = [{"name": Climber, "label": label, "size": size} for size, label in enumerate("AB", 1)]


def test_a_note_names_its_own_algorithm_and_no_other():
    def plain(text):
        return text.casefold().replace("-ii", "2").replace("-", "")

    notes = {name: jtcell.algorithms.get(name).note for name in jtcell.algorithms.names()}
    noted = {
        name: plain(note).replace("'s", "").split() for name, note in notes.items() if "reconstr" in note
    }
    assert len(noted) > 10
    for name, words in noted.items():
        assert [other for other in notes if plain(other) in words] in ([name], [])
        assert "are" not in words  # as in "A and -B are"


def test_a_table_or_figure_carries_the_notes_of_what_it_shows(tmp_path):
    """SMESD has no runs, and RIGA-elit only a problem without an optimum."""
    own = jtcell.Problem(lambda x, t: x[0] + t, [(0, 1)], name="own", note="It is my own.")
    algorithms = [
        "smesd",
        {"name": ["dctc", "ddecv"], "problems": ["g24_1", "g24_2", "stcg_10c"]},
        {"name": "riga-elit", "problems": "own"},
    ]
    (tmp_path / "published.csv").write_text("algorithm,problem,measure,mean\nTheirs,stcg_10c,offline_error,1")
    page = report(
        tmp_path,
        lambda row: [] if row["algorithm"] == "smesd" else 1 + SPREAD,
        algorithms=algorithms,
        problems=["g24_1", "g24_2", "stcg_10c", own],
        tables=["means", "extremes", "quoted"],
        figures="boxes",
        published="published.csv",
        quoted="Theirs",
        comparison=[{"title": "Pair", "pairs": [["g24_1", "g24_2"]]}, {"title": "Who", "vary": "algorithm"}],
    )
    expected = {
        "results-offline-error": ["DDECv", "STCG"],
        "results-offline-error-extremes": ["DDECv", "STCG"],
        "results-offline-error-quoted": ["STCG"],
        "results-best-value": ["DDECv", "RIGA-elit", "STCG", "my own"],
        "pair": ["DDECv"],
        "who": ["DDECv", "STCG"],
    }
    files = {f"{name}.{suffix}": words for name, words in expected.items() for suffix in ("csv", "md", "tex")}
    files |= {"results-boxes.svg": ["DDECv", "STCG"], "pair-g24_1-g24_2.svg": ["DDECv"]}
    every = ["SMESD", "DDECv", "RIGA-elit", "STCG", "my own"]
    assert {name: [word for word in every if word in page.read(name)] for name in files} == files
    assert "riga-elit" not in page.read("results-offline-error.md")
    assert "DDECv and RIGA-elit are reconstructions, not their" in page.read("results-best-value.md")


@pytest.mark.parametrize(
    ("first", "second", "cells", "dagger"),
    [
        (1 + SPREAD, 2 + SPREAD, "**1.050 (0.033)** | 2.050 (0.033) -", ""),
        ([2] * 12, [1] * 11 + [25], "**2.000 (0.000)** | 3.000 (6.928)† +", "†"),
        ([1] * 11 + [25], [2] * 12, "3.000 (6.928) | **2.000 (0.000)†** -", "†"),
        ([1] * 26 + [-1] * 24, [1.5] * 50, "**1.000 (0.000) [52%]** | 1.500 (0.000) =", ""),
        ([1] * 26 + [-1] * 24, [1] * 49 + [2], "**1.000 (0.000) [52%]** | 1.020 (0.141)‡ +", "‡"),
        ([2] * 12, [-1] * 12, "**2.000 (0.000)** | 1.000 (0.000) [0%]‡ -", "‡"),
        ([-1] * 12, [2] * 12, "1.000 (0.000) [0%]‡ | **2.000 (0.000)‡** +", "‡"),
    ],
)
def test_a_mark_that_goes_against_the_means_is_explained_and_no_other(tmp_path, first, second, cells, dagger):
    def errors(row):
        return {"A": first, "B": second}[row["algorithm"]] if row["k"] == 1 else 1 + SPREAD

    problems = {"name": "g24_1", "k": [0.5, 1]}
    page = report(tmp_path, errors, algorithms=PAIR, problems=problems, measures="offline_error")
    table, _, caption = page.read("results-offline-error.md").partition("Table:")
    assert f"| g24_1 | 1 | {cells} |" in table
    reasons = {"†": "The mark goes against the means", "‡": "Failures decide, not the means"}
    assert [each for each in reasons if each in caption] == list(dagger)
    assert not dagger or f"{dagger} {reasons[dagger]} (g24_1, k = 1):" in caption
    assert ("unless it has a ‡" in caption) == ("[0%]" in cells)
    assert (tmp_path / "tables/results-offline-error.tex").read_text("utf-8").isascii()


@pytest.mark.parametrize(
    ("periods", "across", "pairs"),
    [
        ((2, 3), [], []),
        ((2, 3), "periods", ["A B"]),
        ((2, [2, 3]), [], ["A B"]),
        (
            (2, [2, 3]),
            "periods",
            ["A B (periods = 2)", "A B (periods = 3)", "B (periods = 2) B (periods = 3)"],
        ),
    ],
)
def test_algorithms_are_compared_across_periods_just_if_that_is_asked_for(tmp_path, periods, across, pairs):
    grids = [{"algorithms": each, "periods": own} for each, own in zip(PAIR, periods, strict=True)]
    comparison = {"title": "Who", "vary": "algorithm", "across": across}
    page = report(tmp_path, lambda _: SPREAD, grid=grids, comparison=comparison)
    assert (tmp_path / "tables/who.csv").exists() == bool(pairs)
    if pairs:
        assert [f"{row['first']} {row.second}" for _, row in page.data("who").iterrows()] == pairs
        assert ("also differ in periods." in page.read("who.md")) == bool(across)


def test_periods_may_follow_from_a_problems_parameter(tmp_path):
    problems = [{"name": "g24_1", "k": k, "periods": periods} for k, periods in [(0.5, 4), (1, 2)]]
    page = report(tmp_path, lambda row: row["k"] + SPREAD, algorithms=PAIR[0], problems=problems)
    assert "0.5 beats 1" in page.read("results-factors.md")
    assert "also differ in periods." in page.read("results-factors.md")


def test_a_title_is_the_algorithms_name_in_print_and_not_its_class():
    titles = {name: jtcell.algorithms.get(name).title for name in jtcell.algorithms.names()}
    unlike = {name: title for name, title in titles.items() if title.lower().replace(" ", "-") != name}
    assert unlike == {
        "drepair-riga": "dRepairRIGA",
        "memetic-tcell": "MemeticTCell",
        "dnsga2-a": "DNSGA-II-A",
        "dnsga2-b": "DNSGA-II-B",
    }

    class Mine(jtcell.algorithms.RIGAElit):
        pass

    assert Mine().title == "Mine"
