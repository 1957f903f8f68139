import json
import shutil
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jtcell
from jtcell import AskTell, InputError, Tracker
from jtcell.running.live import checkpoints
from tests.paths import DATA
from tests.running.live.examples import BOX, answer, assert_same, cost, limits, problem
from tests.toys import Climber

STORED = DATA / "saved_version_1"


@pytest.fixture
def saved(tmp_path):
    tracker = Tracker(Climber(), problem(), evaluations=37)
    tracker.update(1.0)
    tracker.save(tmp_path / "run.zip")
    return tmp_path / "run.zip"


def load(path, posed=None, algorithm=None):
    return Tracker.load(path, posed or problem(), algorithm=algorithm or Climber())


def edit_header(path, **changes):
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files["header.json"] = json.dumps(json.loads(files["header.json"]) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("protocol", ["exact", "hidden"])
@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.slow
def test_a_tracker_that_is_reloaded_at_every_turn_is_the_same(tmp_path, protocol, traceable):
    posed, path = problem(traceable=traceable), tmp_path / "run.zip"
    straight, resumed = (
        Tracker(Climber(), posed, evaluations=37, seed=2**63, protocol=protocol) for _ in "12"
    )
    for centre in (1.0, 0.25, 2.0):
        resumed.save(path)
        resumed = load(path, posed)
        if straight.period:
            assert_same(resumed.best, straight.best)
        assert_same(resumed.update(centre), straight.update(centre))
    straight.save(tmp_path / "straight.zip")
    resumed.save(path)
    assert path.read_bytes() == (tmp_path / "straight.zip").read_bytes()


@settings(max_examples=10)
@given(moves=st.lists(st.integers(0, 7), min_size=4, max_size=12), budget=st.sampled_from([None, 9]))
def test_ask_and_tell_can_be_saved_at_any_moment(tmp_path_factory, moves, budget):
    path = tmp_path_factory.mktemp("saved") / "run.zip"

    def reloaded(optimiser):
        optimiser.save(path)
        return AskTell.load(path, algorithm=Climber())

    straight, resumed = (AskTell(Climber(), BOX, evaluations=budget, seed=3) for _ in "12")
    for limit in moves:
        resumed = reloaded(resumed)
        if not limit:
            straight.change(), resumed.change()
            continue
        points = resumed.ask(limit)
        resumed = reloaded(resumed)
        resumed.tell([*map(cost, points)], inequalities=[*map(limits, points)])
        np.testing.assert_array_equal(answer(straight, limit), points)
        assert_same(resumed.best, straight.best)


def test_the_file_holds_only_json_and_plain_arrays(saved):
    with np.load(saved, allow_pickle=False) as files:
        header = json.loads(files["header.json"])
        assert (header["format"], header["format_version"]) == ("jtcell Tracker", 1)
        assert sorted(files) == sorted(["header.json", *header["arrays"]])
        assert all(files[name].dtype.kind in "biuf" for name in header["arrays"])


@pytest.mark.slow
def test_damage_is_refused_or_harmless(saved):
    whole, expected, refused = saved.read_bytes(), load(saved).update(2.0), 0
    places = np.random.default_rng(0).integers(len(whole), size=60)
    for data in [b"", whole[:-30], *(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in places)]:
        saved.write_bytes(data)
        try:
            tracker = load(saved)
        except InputError:
            refused += 1
        else:
            assert_same(tracker.update(2.0), expected)
    assert refused > 30


def test_what_does_not_fit_is_refused(saved):
    for action, message in [
        (lambda: load(saved.with_name("absent")), "cannot read .*absent"),
        (lambda: AskTell.load(saved), "holds a jtcell Tracker, not a jtcell AskTell"),
        (lambda: Tracker.load(saved, problem()), "the algorithm Climber. Pass that as algorithm="),
        (lambda: load(saved, algorithm="dctc"), "algorithm = Climber, not dctc"),
        (lambda: load(saved, algorithm=Climber(reach=0.5)), "reach = 0.2, not 0.5"),
        (lambda: load(saved, problem(bounds=[(0, 3), (0, 4)])), "saved with bounds = "),
        (lambda: load(saved, problem(maximize=True)), "maximize = False, not True"),
        (lambda: load(saved, problem(inequalities=None)).update(1.0), "where it had 2 inequalities"),
    ]:
        with pytest.raises(InputError, match=message):
            action()
    edit_header(saved, written_with={"jtcell": jtcell.__version__, "jax": "0.1"})
    with pytest.warns(UserWarning, match="saved with jax 0.1"):
        load(saved)
    edit_header(saved, format_version=checkpoints.FORMAT_VERSION + 1)
    with pytest.raises(InputError, match="Upgrade jtcell"):
        load(saved)


def test_a_save_that_fails_leaves_the_earlier_file(saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    tracker, before = load(saved), saved.read_bytes()
    tracker.update(2.0)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space left"):
        tracker.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


@pytest.mark.parametrize("path", sorted(STORED.glob("*.zip")), ids=lambda path: path.stem)
def test_files_of_format_version_1_open(path, tmp_path):
    """These files are never written again. A change to an algorithm's state or steps needs a migration."""
    lists = [json.loads(each.read_text()) for each in STORED.glob("expected*.json")]
    (expected,) = (each[path.stem] for each in lists if path.stem in each)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was saved with")
        copy = shutil.copy(path, tmp_path)
        run = AskTell.load(copy) if "ask_tell" in path.stem else Tracker.load(copy, problem(traceable=False))
    assert (run.period, run.best.x.tolist(), np.asarray(run.best.f).tolist()) == (
        expected["period"],
        expected["x"],
        expected["f"],
    )
    if path.stem in ("ask_tell_dctc", "ask_tell_ddecv"):  # loading has checked every array; this compiles
        np.testing.assert_allclose(run.ask(), expected["asked"], rtol=1e-6)


def test_every_algorithm_has_such_a_file():
    assert all((STORED / f"ask_tell_{name}.zip").exists() for name in jtcell.algorithms.names())
