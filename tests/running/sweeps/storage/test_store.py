import errno
import json
import os
import re
import shutil
import sys

import numpy as np
import pandas
import pytest

import jtcell
from jtcell import InputError
from jtcell.running.sweeps.computing import jobs
from jtcell.running.sweeps.storage.locking import sole_writer
from tests.paths import DATA
from tests.running.sweeps.examples import GRID, assert_same, chunks, contents, sweep

pytestmark = pytest.mark.optimised

VERSION_1 = DATA / "sweep_version_1"


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("spoil", [flipped, lambda data: data[:-100], lambda data: b""])
def test_a_damaged_chunk_is_named_and_computed_again(undisturbed, used, spoil):
    path = chunks(used)[1]
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with pytest.warns(UserWarning, match=re.escape(path.name)), pytest.warns(UserWarning, match="unfinished"):
        partial = jtcell.load(used)
    with pytest.warns(UserWarning, match=f"{re.escape(path.name)} is damaged"):
        mended = sweep(used)
    assert 0 < mended.computed_runs <= 8
    assert (used / "damaged" / path.name).read_bytes() == spoilt
    assert len(partial.runs) == len(mended.runs) - mended.computed_runs
    assert_same(mended, undisturbed)


def test_a_lost_chunk_or_manifest_is_made_again(undisturbed, used):
    chunks(used)[0].unlink()
    (used / "manifest.json").unlink()
    again = sweep(used)
    assert 0 < again.computed_runs <= 8
    assert_same(again, undisturbed)


def test_runs_that_two_files_hold_count_once(undisturbed, used, tmp_path):
    sweep(tmp_path / "other", runs=3)
    shutil.copytree(tmp_path / "other" / "chunks", used / "chunks", dirs_exist_ok=True)
    assert len(chunks(used)) > len(chunks(undisturbed.folder))
    assert_same(jtcell.load(used), undisturbed)


def test_a_chunk_of_another_sweep_is_refused(used, tmp_path):
    sweep(tmp_path / "other", seed=8, runs=1)
    stranger = shutil.copy(chunks(tmp_path / "other")[0], used / "chunks")
    with pytest.raises(InputError, match=f"{re.escape(stranger)} belongs to a sweep with different settings"):
        jtcell.load(used)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 8}, "its seed is 7, not 8"),
        ({"precision": "float32"}, "its precision is float64, not float32"),
        ({"chunk_width": 16}, "its chunk_width is 8, not 16"),
    ],
)
def test_different_settings_are_refused_with_the_reason(used, change, reason):
    before = contents(used)
    with pytest.raises(InputError, match=reason):
        sweep(used, **change)
    assert contents(used) == before


def test_a_second_writer_is_refused_and_a_reader_is_not(undisturbed, used):
    with sole_writer(used):
        with pytest.raises(InputError, match="another sweep is writing"):
            sweep(used, runs=6)
        assert_same(jtcell.load(used), undisturbed)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("writes", [0, 1, 3])
def test_a_failing_disk_is_named_and_loses_nothing(undisturbed, tmp_path, monkeypatch, code, writes):
    sweep(tmp_path, runs=2)
    before, left = contents(tmp_path / "chunks"), iter(range(writes))

    def fsync(_):
        if next(left, None) is None:
            raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=f"cannot write .*{os.strerror(code)}. What was stored is intact"):
            sweep(tmp_path)
    assert before.items() <= contents(tmp_path / "chunks").items()
    assert len(contents(tmp_path / "chunks")) == len(before) + max(0, writes - 1)
    assert_same(sweep(tmp_path), undisturbed)


def test_runs_from_another_version_are_added_with_a_warning(used, monkeypatch):
    versions = jobs.versions() | {"jax": "9.9"}
    monkeypatch.setattr(jobs, "versions", lambda: versions)
    with pytest.warns(UserWarning, match=r"computed with jax 9\.9, unlike those already in"):
        assert len(sweep(used, runs=6).versions) == 2


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:200], "manifest.json is damaged"),
        (lambda text: text.replace('"seed": 7', '"seed": 8'), "does not match its checksum"),
        (
            lambda text: text.replace('"format_version": 2', '"format_version": 3'),
            "version 3.*Upgrade jtcell",
        ),
        (lambda text: text.replace('"token": "', '"token": "0'), "does not match its checksum"),
        (lambda text: "[]", "not the manifest of a jtcell sweep"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(used, edit, message):
    path = used / "manifest.json"
    path.write_text(edit(path.read_text()))
    before = contents(used)
    for action in (jtcell.load, sweep):
        with pytest.raises(InputError, match=message):
            action(used)
    assert contents(used) == before


def test_what_is_not_a_sweeps_folder_is_refused(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "file").touch()
    for action, path, message in [
        (jtcell.load, tmp_path, "it has no manifest.json"),
        (jtcell.load, tmp_path / "absent", "there is no such folder"),
        (sweep, tmp_path / "file", "is a file"),
        (sweep, tmp_path, "figures is in the way"),
        (sweep, None, "out must be the folder"),
    ]:
        with pytest.raises(InputError, match=message):
            action(path)


def test_the_manifest_says_what_decides_the_results(undisturbed):
    manifest = json.loads((undisturbed.folder / "manifest.json").read_text())
    assert manifest["format_version"] == 2
    assert manifest["written_with"]["jtcell"] == jtcell.__version__
    assert manifest["study"]["seed"] == GRID["seed"]
    assert manifest["study"]["settings"][0]["algorithm"]["parameters"] == {"size": 6, "reach": 0.1}


def test_a_version_1_folder_opens_whole(tmp_path):
    """The fixture and the tables beside it are never written again."""
    before = contents(VERSION_1)
    results = jtcell.load(VERSION_1 / "results")
    tables = {"runs": results.runs, "periods": results.periods, "cells": results.cells(0)}
    for name, table in tables.items():
        expected = pandas.read_csv(VERSION_1 / f"{name}.csv")
        pandas.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False, rtol=1e-12)
    record = results.record(0)
    np.testing.assert_array_equal(record.checkpoints[..., -1], record.best_f)
    page = results.report(tmp_path).read_text("utf-8")
    assert all(text in page for text in ("0.45 (0.09)", "results-landscapes.svg", "said to differ"))
    assert contents(VERSION_1) == before


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The new runs were computed with")
def test_a_version_1_folder_resumes(tmp_path):
    copy = shutil.copytree(VERSION_1, tmp_path / "copy")
    results = jtcell.sweep(copy / "sweep.toml", copy / "results", runs=4, only="smesd", report=False)
    assert results.computed_runs == 2
    kept = results.runs.query("run < 3").reset_index(drop=True)
    pandas.testing.assert_frame_equal(kept, jtcell.load(VERSION_1 / "results").runs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The new runs were computed with")
def test_a_version_1_folder_with_the_users_own_code_grows_and_sees_an_edit(tmp_path, monkeypatch):
    """The fixture is never written again."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    copy = shutil.copytree(DATA / "sweep_version_1_own", tmp_path / "copy")
    stored, other = jtcell.load(copy / "results").runs, shutil.copytree(copy, tmp_path / "edited")
    keys = {"algorithms": f"{copy}/own.py:Mine", "problems": f"{copy}/own.py:orbit", "periods": 2, "runs": 3}
    (copy / "results" / "manifest.json").unlink()
    assert jtcell.sweep(out=copy / "results", evaluations=40, report=False, **keys).computed_runs == 0
    grown = jtcell.sweep(out=copy / "results", evaluations=[50, 40], report=False, **keys)
    assert grown.computed_runs == 3
    pandas.testing.assert_frame_equal(grown.runs[:3], stored)

    (copy / "own.py").write_text((copy / "own.py").read_text().replace("1.0 *", "0.9 *"))
    with pytest.warns(UserWarning, match="change in what 'Mine' computes on 'orbit'"):
        edited = jtcell.sweep(out=other / "results", evaluations=40, report=False, **keys)
    assert edited.computed_runs == 3
    pandas.testing.assert_frame_equal(jtcell.load(edited.set_aside[0]).runs, stored)


@pytest.mark.parametrize(("folder", "name"), [("results", "present"), ("results/aside/1", "aside")])
def test_a_version_2_folder_opens_whole(folder, name):
    """The fixture and the tables beside it are never written again."""
    home = DATA / "sweep_version_2"
    results, expected = jtcell.load(home / folder), pandas.read_csv(home / f"{name}.csv")
    curves = np.concatenate([results.record(each).curve.reshape(-1, 3) for each in results.settings.setting])
    table = results.periods.join(pandas.DataFrame(curves).add_prefix("curve"))
    pandas.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False, rtol=1e-12)
