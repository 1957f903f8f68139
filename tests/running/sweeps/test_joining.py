import os
import re

import jax.numpy as jnp
import pytest

import jtcell
from jtcell import InputError
from jtcell.running.sweeps import stamps
from tests.paths import DATA
from tests.running.sweeps.examples import GRID, Edited, assert_same, assert_same_runs, contents, sweep
from tests.toys import Climber

EDITED = {"name": Edited, "label": "Climber", "reach": [0.1, 0.4]}


def test_parts_join_to_the_whole_and_a_shared_setting_counts_once(undisturbed, tmp_path):
    folders = [tmp_path / name for name in "abc"]
    sweep(folders[0], evaluations=[40, 70], runs=2)
    sweep(folders[1], evaluations=40)
    sweep(folders[2], evaluations=70)
    before = contents(tmp_path)
    joined = jtcell.load(folders)
    assert_same(joined, undisturbed)
    assert (joined.complete, joined.versions) == (True, undisturbed.versions)
    assert joined.record(3).offline_error == pytest.approx(undisturbed.record(3).offline_error)
    assert contents(tmp_path) == before
    assert_same(jtcell.load([undisturbed.folder]), undisturbed)


def test_a_folder_of_version_1_joins_a_new_one(tmp_path):
    old = jtcell.load(DATA / "sweep_version_1" / "results")
    new = jtcell.sweep(GRID, tmp_path, seed=old._source.study.seed, figures=[], report=False)
    joined = jtcell.load([old.folder, tmp_path, old.folder])
    for part in (old.runs, new.runs):
        assert_same_runs(joined.runs[joined.runs.algorithm.isin(part.algorithm)][part.columns], part)
    page = joined.report(tmp_path / "both").read_text("utf-8")
    assert all(text in page for text in ("0.45 (0.09)", "said to differ", "Climber"))


class Larger(Climber):
    size = 7


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 8}, "the seed is 7 in one and 8 in the other"),
        ({"algorithms": EDITED}, "their algorithms 'Climber' differ in code"),
        ({"algorithms": EDITED, "evaluations": [50, 60]}, "their algorithms 'Climber' differ in code"),
        (
            {"algorithms": EDITED | {"name": Larger}, "evaluations": 50},
            "'Climber' has the size 6 in one and 7",
        ),
        ({"algorithms": EDITED | {"reach": [0.2, 0.3]}}, "their algorithms 'Climber' differ in code"),
        ({"curve_points": 3}, "'Climber' on 'g24_4' has the curve_points 0 in one and 3 in the other"),
        ({"problems": GRID["problems"][0] | {"label": "mine"}}, "are two labels for the same setting"),
    ],
)
def test_a_clash_is_refused_with_its_reason(undisturbed, tmp_path, change, reason):
    sweep(tmp_path, runs=1, **change)
    with pytest.raises(InputError, match=f"{re.escape(str(tmp_path))}.* cannot be joined: .*{reason}"):
        jtcell.load([undisturbed.folder, tmp_path])


def test_two_problems_with_one_label_are_refused(tmp_path):
    for shift, evaluations in ((1.0, 10), (2.0, 20)):
        problem = jtcell.Problem(lambda x, t: jnp.sum(x * t), [(0, 1)], environments=(1.0, shift))
        sweep(tmp_path / str(evaluations), problems=problem, algorithms=Climber(), evaluations=evaluations)
    with pytest.raises(InputError, match="their problems 'problem' differ in functions or data"):
        jtcell.load([tmp_path / "10", tmp_path / "20"])


def test_between_releases_the_runs_themselves_are_compared(undisturbed, tmp_path, monkeypatch):
    monkeypatch.setattr(stamps, "source_digest", lambda: "another release")
    assert_same(jtcell.load([undisturbed.folder, sweep(tmp_path / "same", runs=2).folder]), undisturbed)
    with pytest.raises(InputError, match="their runs of 'Climber' on 'g24_4' differ"):
        jtcell.load([undisturbed.folder, sweep(tmp_path / "other", runs=2, algorithms=EDITED).folder])


def test_runs_that_differ_for_no_known_reason_are_told(tmp_path, monkeypatch):
    problem = jtcell.Problem(lambda x: x[0] + float(os.environ["VERSION"]), [(0, 1)], traceable=False)
    for version in "12":
        monkeypatch.setenv("VERSION", version)
        monkeypatch.setattr(stamps, "digest_of_copy", lambda _: "")  # as if it were a simulator's own
        sweep(tmp_path / version, problems=problem, algorithms=Climber(), runs=1, evaluations=9, workers=1)
    with pytest.warns(UserWarning, match="have different runs of 'Climber' on 'problem'"):
        assert jtcell.load([tmp_path / "1", tmp_path / "2"]).runs.best_f.item() < 2


@pytest.mark.parametrize("given", [[], None, [3], {"a": 1}.items()])
def test_what_is_no_list_of_folders_is_refused(given):
    with pytest.raises(InputError, match="give the folder of a sweep, or a list of them"):
        jtcell.load(given)
