"""A folder that is swept again with another grid, other labels, or other code."""

import contextlib
import itertools
import shutil
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jtcell
from jtcell import InputError
from jtcell.algorithms import DDECv
from jtcell.running import programs
from jtcell.running.sweeps import stamps, updating
from jtcell.running.sweeps.storage.manifest import Verdict
from tests.running.sweeps.examples import (
    GRID,
    SETTINGS,
    Edited,
    assert_same,
    assert_same_runs,
    chunks,
    contents,
    sweep,
)
from tests.toys import Climber

EDITED = {"name": Edited, "label": "Climber", "reach": [0.1, 0.4]}
changed = pytest.mark.filterwarnings("ignore:Since the last sweep")


def assert_files_hold_just(results):
    """As the manual says that they do, for those who read them with their own tools."""
    table = pandas.read_parquet(results.folder / "chunks").sort_values(["setting", "run", "period"])
    np.testing.assert_array_equal(
        table[["setting", "run", "best_f"]], results.periods[["setting", "run", "best_f"]]
    )


@settings(max_examples=4)
@given(
    st.lists(
        st.lists(st.sampled_from([30, 40, 50, 60]), min_size=1, max_size=3, unique=True),
        min_size=3,
        max_size=3,
    )
)
def test_whatever_is_added_and_dropped_nothing_is_computed_twice(tmp_path_factory, budgets):
    folder, seen = tmp_path_factory.mktemp("changing"), set()
    whole = sweep(tmp_path_factory.getbasetemp() / "every_budget", evaluations=[30, 40, 50, 60], runs=2).runs
    for evaluations in budgets:
        results = sweep(folder, evaluations=evaluations, runs=2)
        assert results.computed_runs == len({*evaluations} - seen) * 6 * 2
        assert_same_runs(results.runs, whole[whole.evaluations.isin(evaluations)])
        assert_files_hold_just(results)
        seen |= {*evaluations}


def test_dropped_settings_are_kept_aside_and_come_back(undisturbed, used):
    earlier = jtcell.load(used)
    fewer = sweep(used, evaluations=70)
    assert (fewer.computed_runs, fewer.set_aside) == (0, [used / "aside" / "1"])
    aside = jtcell.load(fewer.set_aside[0])
    assert_same_runs(aside.runs, undisturbed.runs.query("evaluations == 40"))
    assert aside.cells(0).equals(undisturbed.cells(0))
    assert_same(earlier, undisturbed)  # which had read nothing yet, and whose files have moved
    again = sweep(used)
    assert (again.computed_runs, again.set_aside) == (0, [])
    assert_same(again, undisturbed, numbers=False)


def test_labels_and_the_warm_up_change_no_run(undisturbed, used):
    class Renamed(Climber):
        pass

    results = sweep(used, algorithms={"name": Renamed, "reach": [0.1, 0.4], "label": "mine"}, warmup=1)
    assert (results.computed_runs, results.set_aside) == (0, [])
    assert set(results.runs.algorithm) == {"mine"}
    np.testing.assert_array_equal(results.periods.best_f, undisturbed.periods.best_f)
    assert results.periods.measured.equals(results.periods.period > 0)


@pytest.mark.full
def test_two_algorithms_that_swap_labels_take_their_runs_with_them(tmp_path):
    def labelled(*labels):
        return [{"name": each, "label": label} for each, label in zip((Climber, Edited), labels, strict=True)]

    first, swapped = (sweep(tmp_path, algorithms=labelled(*labels)) for labels in ("ab", "ba"))
    assert swapped.computed_runs == 0
    assert_same_runs(swapped.runs.replace({"algorithm": {"a": "b", "b": "a"}}), first.runs)


def test_an_edit_is_told_and_computed_and_undoing_it_brings_the_old_runs_back(undisturbed, used, tmp_path):
    with pytest.warns(
        UserWarning, match="change in the algorithm 'Climber'. The 60 earlier runs are set aside"
    ):
        edited = sweep(used, algorithms=EDITED)
    assert_same(edited, sweep(tmp_path / "afresh", algorithms=EDITED))
    assert_files_hold_just(edited)
    assert_same(jtcell.load(edited.set_aside[0]), undisturbed)
    with pytest.warns(UserWarning, match="change in the algorithm 'Climber'"):
        undone = sweep(used)
    assert undone.computed_runs == 0
    assert_same(undone, undisturbed)


def test_an_edit_is_seen_even_in_an_algorithm_that_is_not_computed_now(used):
    algorithms = [EDITED, {"name": Climber, "label": "other"}]
    with pytest.warns(UserWarning, match="change in the algorithm 'Climber'"):
        assert set(sweep(used, algorithms=algorithms, only="other").runs.algorithm) == {"other"}


def test_a_new_default_is_an_edit_and_a_new_listed_value_is_not(used):
    class Larger(Climber):
        size = 7

    assert sweep(used, algorithms={"name": Climber, "reach": [0.1, 0.3]}).computed_runs == 30
    with pytest.warns(UserWarning, match="change in the algorithm 'Climber'"):
        sweep(used, algorithms={"name": Larger, "label": "Climber", "reach": [0.1, 0.3]}, runs=1)


@pytest.mark.slow
def test_an_edited_problem_is_computed_again_and_a_rewritten_or_relabelled_one_is_not(tmp_path):
    def own(objective=lambda x, t: jnp.sum(x * t), lower=0.0, environments=(1.0, 2.0), name="problem"):
        problem = jtcell.Problem(objective, [(lower, 1)], environments=environments, name=name)
        return sweep(tmp_path, problems=problem, algorithms=Climber(), evaluations=30).computed_runs

    assert [own(), own(name="line"), own(), own(lambda x, t: t * x[0])] == [5, 0, 0, 0]
    for edit in (
        {"objective": lambda x, t: jnp.sum(x * t) - (x[0] == 0)},  # which no fixed test point shows
        {"lower": -1},
        {"environments": (1.0, 2.001)},
    ):
        with pytest.warns(UserWarning, match="there is a change in .*'problem'"):
            assert own(**edit) == 5


@pytest.mark.parametrize(
    ("asked", "runs"), [(True, 60), ("all", 60), ("g24_1", 20), (["Climber", "g24_4"], 40), ([], 0)]
)
def test_settings_are_recomputed_on_request(undisturbed, used, asked, runs):
    results = sweep(used, recompute=asked)
    assert results.computed_runs == runs == sum(len(jtcell.load(each).runs) for each in results.set_aside)
    assert_same(results, undisturbed)
    assert_files_hold_just(results)


def test_only_what_is_computed_now_is_recomputed(tmp_path):
    algorithms = [{"name": Climber, "reach": each, "label": str(each)} for each in (0.1, 0.4)]
    sweep(tmp_path, algorithms=algorithms)
    results = sweep(tmp_path, algorithms=algorithms, recompute=True, only="0.4")
    assert (results.computed_runs, results.complete) == (30, True)


def test_a_recomputation_is_not_forgotten_once_its_runs_are_aside(undisturbed, used):
    for change in itertools.count():
        with pytest.raises(Killed), killed_before(change, used):
            sweep(used, recompute="g24_1")
        if (used / "aside" / "1").exists():
            break
    results = sweep(used)
    assert (results.computed_runs, results.set_aside) == (20, [used / "aside" / "1"])
    assert_same(results, undisturbed)


def test_a_wrong_name_to_recompute_changes_nothing(used):
    before = contents(used)
    with pytest.raises(InputError, match=r"to recompute 'g24_9'\. Did you mean"):
        sweep(used, recompute="g24_9")
    assert contents(used) == before


def test_a_curve_is_stored_as_run_gives_it(used):
    with pytest.warns(UserWarning, match="change in the curve"):
        sweep(used, curve_points=6, curve_scale="log", runs=2)
    results = jtcell.load(used)
    for row in results.settings.query("reach == 0.1 and problem == 'g24_1'").itertuples():
        keys = {"runs": 2, "seed": 7, "chunk_width": 8, "curve_points": 6, "curve_scale": "log"}
        alone = jtcell.run(Climber(reach=0.1), "g24_1", periods=2, evaluations=row.evaluations, **keys)
        np.testing.assert_array_equal(results.record(row.setting).curve_evaluations, alone.curve_evaluations)
        np.testing.assert_allclose(results.record(row.setting).curve, alone.curve)


@pytest.fixture
def upgraded(monkeypatch):
    monkeypatch.setattr(stamps, "source_digest", lambda: "another release")


def test_a_release_that_computes_the_same_keeps_every_run(undisturbed, used, upgraded, widths):
    before = contents(used / "chunks")
    assert_same(sweep(used), undisturbed)
    assert contents(used / "chunks") == before
    assert widths  # it was checked, and that is done once
    widths.clear()
    assert (sweep(used).computed_runs, widths) == (0, [])


def test_an_edit_that_comes_with_an_upgrade_is_seen_in_its_runs(used, upgraded, tmp_path):
    with pytest.warns(UserWarning, match="change in what 'Climber' computes on 'g24_4' and .* 'g24_1'"):
        results = sweep(used, algorithms=EDITED)
    assert results.computed_runs == SETTINGS * 5
    assert_same(results, sweep(tmp_path / "afresh", algorithms=EDITED))


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:The new runs were computed with")
def test_a_changed_answer_to_a_change_is_seen_on_another_platform_too(tmp_path, monkeypatch):
    """Some corners of G24 are just feasible, so moving its bounds inwards alone would excuse anything."""
    keys = {"algorithms": "ddecv", "problems": "g24_4", "evaluations": 500, "periods": 2}
    sweep(tmp_path, **keys)
    answer = DDECv.after_change
    monkeypatch.setattr(DDECv, "after_change", lambda algorithm: answer(algorithm) * 2)
    monkeypatch.setattr(programs, "_caches", type(programs._caches)())
    monkeypatch.setattr(updating, "verdict_on", lambda *_: Verdict.UPGRADED)
    monkeypatch.setattr(stamps, "source_digest", lambda: "another release")
    with pytest.warns(UserWarning, match="change in what 'ddecv' computes on 'g24_4'"):
        assert sweep(tmp_path, **keys).computed_runs == 5


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_before(change, folder):
    """From that change to the folder on, none is made, not even to clean up."""
    count = itertools.count()

    def guarded(original):
        def method(path, *given, **keys):
            if path.is_relative_to(folder) and path.exists() and next(count) >= change:
                raise Killed
            return original(path, *given, **keys)

        return method

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(Path, name, guarded(getattr(Path, name)))
        yield


SMALL = {"runs": 2, "evaluations": [40, 70], "problems": GRID["problems"][0]}
CHANGES = {
    "growth": {"evaluations": [40, 70, 50]},
    "dropping": {"evaluations": [70, 50]},
    "edit": {"algorithms": EDITED},
    "edit and upgrade": {"algorithms": EDITED},
}


@changed
@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.full(but=["edit"])
def test_killed_at_any_change_to_the_disk_it_resumes_to_the_same_tables(tmp_path, name, request):
    start, keys = sweep(tmp_path / "start", **SMALL).folder, SMALL | CHANGES[name]
    if "upgrade" in name:
        request.getfixturevalue("upgraded")
    unbroken = sweep(shutil.copytree(start, tmp_path / "unbroken"), **keys)
    allowed = {*jtcell.load(start).runs.offline_error}, {*unbroken.runs.offline_error}
    for change in itertools.count():
        folder = shutil.copytree(start, tmp_path / str(change))
        with contextlib.suppress(Killed), killed_before(change, folder):
            sweep(folder, **keys)
            break
        with warnings.catch_warnings(action="ignore"):
            left = {*jtcell.load(folder).runs.offline_error}
        assert any(left <= each for each in allowed)  # never a mixture
        resumed = sweep(folder, **keys)
        assert_same(resumed, unbroken)
        assert len(chunks(folder)) == len(chunks(unbroken.folder))
        assert [each.name for each in folder.glob("aside/*")] == ["1"] * len(unbroken.set_aside)
        for aside in unbroken.set_aside:
            assert_same(jtcell.load(folder / "aside" / "1"), jtcell.load(aside))
    assert change >= 3
