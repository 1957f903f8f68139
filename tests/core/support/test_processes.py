import os
import signal
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool

import pytest

from jtcell.core.support.processes import process_pool

# It has no guard, and its function can be imported from nowhere.
SCRIPT = """
import os, time
from jtcell.core.support.processes import process_pool

def wait(_):
    os.write(1, b"working\\n")
    time.sleep(600)

print("started", flush=True)
try:
    with process_pool(2) as pool:
        list(pool.map(wait, range(20)))
except KeyboardInterrupt:
    print("interrupted")
"""


def test_calls_run_in_other_processes_which_are_gone_after_leaving():
    with process_pool(1) as pool:
        worker = pool.submit(os.getpid).result()
        assert worker != os.getpid()
        assert list(pool.map(lambda x: x * x, range(4))) == [0, 1, 4, 9]
        with pytest.raises(ValueError, match="base 7"):
            pool.submit(int, "9", base=7).result()
        unfinished = [pool.submit(time.sleep, 600) for _ in range(9)]
    assert unfinished[-1].cancelled()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_a_worker_may_grow_and_its_death_is_an_error():
    def grow():
        sys.ballast = b"x" * 320_000_000
        time.sleep(1.1)  # loky looks at the memory once a second
        return os.getpid()

    with process_pool(1) as pool:
        assert pool.submit(grow).result() == pool.submit(os.getpid).result()
        with pytest.raises(BrokenProcessPool):
            pool.submit(os._exit, 1).result()


def test_calls_run_here_if_workers_cannot_start(monkeypatch, tmp_path):
    with process_pool(1) as pool:
        pool.submit(int).result()  # which starts the resource trackers with the real interpreter
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with process_pool(2) as pool:
        assert list(pool.map(lambda _: os.getpid(), range(3))) == [os.getpid()] * 3


@pytest.mark.parametrize("ending", ["interrupt", "kill"])
def test_no_process_outlives_a_script_without_a_guard(ending, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
    ) as script:
        try:
            assert [script.stdout.readline() for _ in range(3)] == [b"started\n", *[b"working\n"] * 2]
            if ending == "interrupt":
                os.killpg(script.pid, signal.SIGINT)  # as a terminal does
            else:
                script.kill()
            output, errors = script.communicate(timeout=60)  # the pipes close when the last process is gone
        except BaseException:
            os.killpg(script.pid, signal.SIGKILL)
            raise
    assert output == (b"interrupted\n" if ending == "interrupt" else b"")
    assert ending == "kill" or errors == b""
