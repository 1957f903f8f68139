"""Ctrl-C and forks. Each call here would take hours, or hang, if it were not stopped."""

import dataclasses
import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import jax
import pytest

import jtcell
from jtcell.running import period_calls
from jtcell.running.live import stepping
from tests.running.live.examples import BOX, answer, assert_same, cost, limits, problem
from tests.toys import Climber

ENDLESS = 100_000_000


@pytest.fixture(autouse=True)
def handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    yield
    signal.signal(signal.SIGINT, previous)


def press():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


def pressing_at(monkeypatch, owner, name, count):
    calls, original = [], getattr(owner, name)

    def method(*given):
        calls.append(1)
        if len(calls) == count:
            press()
        return original(*given)

    monkeypatch.setattr(owner, name, method)


def minimize(evaluations, function=cost):
    return jtcell.minimize(function, BOX, inequalities=limits, algorithm=Climber(), evaluations=evaluations)


def interrupted(call):
    with pytest.raises(KeyboardInterrupt) as raised:
        call()
    assert ("attribute `best`" in str(getattr(raised.value, "__notes__", ""))) == bool(raised.value.best.nfev)
    return raised.value.best


def test_minimize_keeps_the_best_of_all_that_it_has_evaluated(monkeypatch):
    pressing_at(monkeypatch, stepping.SteppedRun, "request", 20)
    best = interrupted(lambda: minimize(400_000))
    assert 20 < best.nfev < 120
    assert best.f == minimize(best.nfev).f == pytest.approx(cost(best.x))


@pytest.mark.parametrize("call", ["minimize", "Tracker", "run"])
def test_a_fused_period_stops_and_keeps_its_best(monkeypatch, call):
    tracker = jtcell.Tracker(Climber(), problem(), evaluations=ENDLESS)
    calls = {
        "minimize": lambda: minimize(ENDLESS),
        "Tracker": lambda: tracker.update(1.0),
        "run": lambda: jtcell.run(
            Climber(), problem(environments=[1.0]), runs=3, chunk_width=1, evaluations=ENDLESS
        ),
    }
    pressing_at(monkeypatch, period_calls.Pace, "learn", 7 if call == "run" else 2)
    best = interrupted(calls[call])
    assert 0 < best.nfev < ENDLESS
    assert best.feasible
    assert best.f == pytest.approx(cost(best.x))
    assert tracker.period == 0


@pytest.mark.parametrize(
    "call", [minimize, lambda _, function: jtcell.run(Climber(), jtcell.Problem(function, BOX))]
)
def test_the_compiler_is_not_waited_for(monkeypatch, call):
    released = threading.Event()

    def endless(_):
        if not released.is_set() and once.acquire(blocking=False):
            press()
        released.wait()
        raise TimeoutError

    once = threading.Lock()
    minimize(10)
    monkeypatch.setenv("JTCELL_CACHE_MB", "0")
    monkeypatch.setattr(jax.stages.Lowered, "compile", endless)
    try:
        assert interrupted(lambda: call(10, lambda x: x[0])).nfev == 0
    finally:
        released.set()


def test_an_interrupted_change_can_be_made_again(monkeypatch):
    straight, disturbed = (jtcell.AskTell(Climber(), BOX) for _ in "12")
    answer(straight), answer(disturbed)
    with monkeypatch.context() as patch:
        pressing_at(patch, stepping.SteppedRun, "_begin", 1)
        with pytest.raises(KeyboardInterrupt):
            disturbed.change()
    assert_same(disturbed.best, dataclasses.replace(straight.best, nit=disturbed.best.nit))
    straight.change(), disturbed.change()
    assert (disturbed.period, disturbed.ask().tolist()) == (1, straight.ask().tolist())


FORKING = """if True:
    import multiprocessing, warnings
    warnings.simplefilter("ignore")

    def solve(_):
        import jtcell
        try:
            return jtcell.AskTell("bca", [(0, 1)]).ask().size > 0
        except RuntimeError as error:
            return "'spawn'" in str(error) and "refused"

    def in_worker(method):
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(pool.map_async(solve, [0]).get(100)[0])

    import jax
    in_worker("fork")
    jax.devices()
    in_worker("fork")
    import jtcell
    in_worker("fork")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there is fork usual")
def test_a_forked_worker_works_or_names_spawn_at_once():
    """Before JAX has started, and then with jtcell imported after the fork and before it."""
    assert "fork" in multiprocessing.get_all_start_methods()
    output = subprocess.check_output([sys.executable, "-c", FORKING], env=os.environ, text=True)
    assert output.split() == ["True", "refused", "refused"]


def test_a_worker_that_has_started_jax_itself_is_not_taken_for_a_fork(monkeypatch):
    jax.devices()
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: "a parent")
    assert not jtcell.core.support.forks._lost_its_threads()


UNCAUGHT = """
import signal, threading, jax, jtcell
signal.signal(signal.SIGINT, signal.default_int_handler)
compile_ = jax.stages.Lowered.compile
def pressing(lowered):
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    compiled = compile_(lowered)
    print("compiled")
    return compiled
jax.stages.Lowered.compile = pressing
jtcell.run("riga-elit", "g24_4")
"""


def test_a_script_that_is_interrupted_while_it_compiles_ends_as_interrupted_and_does_not_abort():
    settings = os.environ | {"JTCELL_CACHE_MB": "0"}
    ended = subprocess.run([sys.executable, "-c", UNCAUGHT], env=settings, capture_output=True, text=True)
    assert ended.returncode == -signal.SIGINT
    assert "KeyboardInterrupt" in ended.stderr
    assert "compiled" in ended.stdout
