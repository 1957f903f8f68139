"""File systems without `flock`, and writers on other machines."""

import errno
import json
import os
import sys
import time

import pytest

from jtcell import InputError
from jtcell.running.sweeps.storage import locking
from jtcell.running.sweeps.storage.locking import sole_writer
from tests.running.sweeps.examples import assert_same, chunks, python, sweep

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=["ENOSYS", "ENOLCK", "local"])
def no_shared_flock(request, monkeypatch):
    """It is missing, or fails, or succeeds on each machine whatever the others do."""

    def flock(*_):
        if code := getattr(errno, request.param, None):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locking, "_HEARTBEAT", 0.01)


def left_behind(folder, **changes):
    """By a writer that was killed."""
    with sole_writer(folder):
        lease = json.loads((folder / ".lease").read_text())
    (folder / ".lease").write_text(json.dumps(lease | changes))


@pytest.mark.usefixtures("no_shared_flock")
def test_a_job_that_was_killed_on_another_machine_blocks_nothing(undisturbed, used, monkeypatch, capsys):
    monkeypatch.setattr(locking, "_SILENCE", 0.2)
    chunks(used)[0].unlink()
    left_behind(used, machine="node17")
    (used / ".lock").write_text("4242\nnode17\n")  # the marker of version 0.1
    assert_same(sweep(used), undisturbed)
    assert "Waiting" in capsys.readouterr().err
    assert not (used / ".lease").exists()


@pytest.mark.usefixtures("no_shared_flock")
def test_a_living_writer_on_another_machine_keeps_the_folder(tmp_path, monkeypatch):
    with sole_writer(tmp_path) as check:
        monkeypatch.setattr(locking, "_machine", lambda: "node17")
        with pytest.raises(InputError, match="another sweep is writing"), sole_writer(tmp_path):
            pass
        check()


@pytest.mark.usefixtures("no_shared_flock")
@pytest.mark.parametrize("kind", ["dead here", "long ago"])
def test_there_is_no_wait_for_a_writer_that_has_surely_ended(tmp_path, monkeypatch, kind):
    if kind == "dead here":
        with python("") as process:
            left_behind(tmp_path, process=process.pid)
    else:
        left_behind(tmp_path, machine="node17")
        os.utime(tmp_path / ".lease", (time.time() - 3600,) * 2)
    monkeypatch.setattr(locking.time, "sleep", sys.exit)
    with sole_writer(tmp_path):
        assert json.loads((tmp_path / ".lease").read_text())["process"] == os.getpid()


def test_a_lease_that_was_never_filled_in_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_SILENCE", 0.05)
    (tmp_path / ".lease").touch()
    with sole_writer(tmp_path):
        assert json.loads((tmp_path / ".lease").read_text())["process"] == os.getpid()


def test_a_writer_that_lost_the_folder_stops_and_leaves_the_new_lease(tmp_path):
    with sole_writer(tmp_path) as check:
        (tmp_path / ".lease").write_text('{"machine": "node17"}')
        with pytest.raises(OSError, match="another sweep took over"):
            check()
    assert (tmp_path / ".lease").exists()
