"""One folder through a research project: it grows, its algorithm is edited, and a colleague's is joined."""

import shutil
import signal
import sys
import warnings
from pathlib import Path

import pytest

import jtcell
from tests.running.sweeps.examples import assert_same, assert_same_runs, python

MINE = """
import jax.numpy as jnp
from jtcell.building import Algorithm, Batch, Phase

class Mine(Algorithm):
    def initial_state(self, context):
        return jnp.int32(0)

    def start(self):
        return []

    after_change = start

    def iteration(self):
        return [Phase(self.ask, lambda state, *_: state)]

    def ask(self, state, context):
        share = 1.0 * context.random.uniform((context.dimension, 5))
        return Batch((context.upper - context.lower)[:, None] * share, jnp.ones(5, bool))
"""
STUDY = """
runs = 3
chunk_width = 4
evaluations = 60
periods = 2
figures = []
algorithms = {algorithms}
problems = {{ name = "g24_4", k = {severities} }}
"""
FIRST = STUDY.format(algorithms=["mine.py:Mine", "bca"], severities=[0.25, 0.5])
GROWN = STUDY.format(algorithms=["mine.py:Mine", "bca", "aiia"], severities=[0.25, 0.5, 1])
THEIRS = STUDY.format(algorithms=["bca"], severities=[1, 0.75])
STEPS = [  # the files that are written, and the runs that must then be computed
    ({"mine.py": MINE, "study.toml": FIRST}, 2 * 2 * 3),
    ({"study.toml": GROWN}, (3 * 3 - 2 * 2) * 3),
    ({"mine.py": MINE.replace("share", "part").replace("    def ask", "    # a note\n    def ask")}, 0),
    ({"mine.py": MINE.replace("1.0 *", "0.5 *")}, 3 * 3),
]
# The command line, which is killed just before the n-th file would be renamed or removed.
DYING = """if True:
    import itertools, os, pathlib, signal, sys
    from jtcell import cli

    last, count = int(sys.argv.pop(1)), itertools.count()
    for name in ("replace", "rename", "unlink"):
        def change(path, *given, original=getattr(pathlib.Path, name), **keys):
            if "results" in path.parts and path.exists() and next(count) == last:
                os.kill(os.getpid(), signal.SIGKILL)
            return original(path, *given, **keys)
        setattr(pathlib.Path, name, change)
    cli.main()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])


def write(files):
    for name, text in files.items():
        Path(name).write_text(text)


def test_each_step_computes_only_what_it_must(call):
    states = []
    for step, (files, runs) in enumerate(STEPS):
        write(files)
        with warnings.catch_warnings(action="default"):
            status, output, errors = call("sweep study.toml --out results --no-report")
        assert (status, output.split()[1]) == (0, str(runs))
        assert ("change in the algorithm 'Mine'. The 9 earlier runs" in errors) == (step == 3), errors
        states.append(jtcell.load("results"))
    assert f"kept in {Path('results/aside/1')}" in output

    before, after, aside = states[2].runs, states[3].runs, jtcell.load("results/aside/1").runs
    assert_same(states[3], jtcell.sweep("study.toml", "afresh", report=False), numbers=False)
    assert_same_runs(aside, before.query("algorithm == 'Mine'"))
    assert_same_runs(after.query("algorithm != 'Mine'"), before.query("algorithm != 'Mine'"))
    assert not set(aside.offline_error) & set(after.offline_error)

    write({"theirs.toml": THEIRS})
    theirs = jtcell.sweep("theirs.toml", "theirs", report=False)
    status, output, _ = call("report results theirs")
    assert (status, output.strip()) == (0, str(Path("results/joined/report.html")))
    joined = jtcell.load(["results", "theirs"]).runs
    assert_same_runs(joined.query("k != 0.75"), after)
    assert_same_runs(joined.query("k == 0.75"), theirs.runs.query("k == 0.75"))
    table = Path("results/joined/tables/results-offline-error.csv").read_text("utf-8-sig")
    assert len(table.splitlines()) == 1 + 3 * 3 + 1


@pytest.mark.full
@pytest.mark.optimised
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.filterwarnings("ignore:Since the last sweep")
def test_killed_at_any_step_it_resumes_to_the_same_tables(tmp_path):
    """With real signals. `test_updating` stops each kind of step at every one of its changes to the disk."""
    for files, _ in STEPS:
        write(files)
        for last in (1, 2, 3):  # each goes on from where the one before was killed
            command = "sweep", tmp_path / "study.toml", "--out", tmp_path / "results"
            with python(DYING, last, *command) as process:
                errors = process.communicate(timeout=300)[1]
            assert process.returncode == -signal.SIGKILL, errors
        resumed, unbroken = (jtcell.sweep("study.toml", name) for name in ("results", "unbroken"))
        assert_same(resumed, unbroken)
    assert_same(jtcell.load("results/aside/1"), jtcell.load("unbroken/aside/1"))
    shutil.rmtree("results/aside")
    assert_same(jtcell.load("results"), unbroken)
