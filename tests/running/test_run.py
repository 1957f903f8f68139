import dataclasses
import gc
import signal
import subprocess
import sys
import threading
import weakref
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell import InputError
from jtcell.core.engine.record import ARRAYS
from jtcell.core.modelling.schedule import split
from jtcell.running import memory, period_calls, programs
from jtcell.running import run as running
from jtcell.running.cases import typed
from tests.paths import ROOT
from tests.toys import Climber

BOWL = jtcell.Problem(lambda x, t: jnp.sum((x - t / 10) ** 2), [(-1, 1)] * 3, optimum=0)


def run(**arguments):
    defaults = {
        "algorithm": Climber(),
        "problem": BOWL,
        "runs": 10,
        "periods": 3,
        "evaluations": 200,
        "chunk_width": 4,
    }
    return jtcell.run(**defaults | arguments)


def test_results_are_numpy_arrays_by_run_and_period():
    result = run()
    assert all(type(getattr(result, name)) is np.ndarray for name in ARRAYS)
    assert (result.best_x.shape, result.feasible.shape, result.offline_error.shape) == (
        (10, 3, 3),
        (10, 3),
        (10,),
    )
    assert dataclasses.asdict(result.settings) == {
        "runs": 10,
        "warmup": 0,
        "periods": 3,
        "evaluations": 200,
        "seed": 0,
        "protocol": "exact",
        "precision": "float64",
        "chunk_width": 4,
        "curve_points": None,
        "curve_scale": "linear",
    }


def test_the_number_of_threads_does_not_matter(monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(running, "thread_count", lambda _, threads=threads: threads)
        results.append(run().best_x)
    np.testing.assert_array_equal(*results)


def test_a_chunk_that_would_not_fit_is_narrowed(monkeypatch):
    used, period = set(), period_calls.Program.period
    monkeypatch.setattr(period_calls.Program, "period", lambda *given: used.add(given[0]) or period(*given))
    monkeypatch.setattr(memory, "_CPU_CHUNK_BYTES", 100_000)
    result = run(chunk_width=4096)
    (program,) = used
    assert 4 <= program.width < 4096
    assert 100_000 / 4 < program.memory() <= 100_000
    np.testing.assert_allclose(result.best_x, run().best_x, 1e-9)


def test_float32_can_be_asked_for_in_a_float64_program():
    with jtcell.core.xla.compilation.precision_scope("float64"):
        assert run(precision="float32").best_x.dtype == np.float32
        assert jnp.ones(1).dtype == jnp.float64


@pytest.mark.slow
@pytest.mark.full
def test_importing_and_running_leave_jaxs_settings_alone():
    program = """
import jax
before = dict(jax.config.values)
import jtcell
from tests.toys import Climber
assert jtcell.run(Climber(), "g24_1", runs=1, periods=1).best_f.dtype == "float64"
assert {name: jax.config.values[name] for name in before} == before
print(jax.numpy.ones(1).dtype)
"""
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
        == "float32\n"
    )


def test_the_bar_goes_to_standard_error_only_when_wanted(capsys):
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    output, error = capsys.readouterr()
    assert output == ""
    assert "%|" in error


def test_an_interrupt_stops_every_thread(monkeypatch):
    periods, original = [], period_calls.Program.periods

    def interrupting(*arguments):
        for ended in original(*arguments):
            periods.append(threading.current_thread())
            if len(periods) == 5:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            yield ended

    monkeypatch.setattr(period_calls.Program, "periods", interrupting)
    monkeypatch.setattr(running, "thread_count", lambda _: 2)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    with pytest.raises(KeyboardInterrupt):
        run(runs=40, periods=20_000)
    signal.signal(signal.SIGINT, previous)
    for thread in set(periods):
        thread.join()
    assert len(periods) < 20_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "dctcc"}, "unknown algorithm 'dctcc'. Did you mean 'dctc'?"),
        ({"algorithm": jtcell.DCTC}, r"write DCTC\(\) with its brackets"),
        ({"algorithm": BOWL}, "algorithm must be one such as"),
        ({"problem": np.sum}, "problem must be a jtcell.Problem"),
        ({"runs": 0}, "runs must be a whole number from 1"),
        ({"periods": 2.5}, "periods must be a whole number"),
        ({"evaluations": 0}, "evaluations must be a whole number from 1 to 100,000,000, not 0"),
        ({"evaluations": 10**400}, "evaluations must be a whole number"),
        ({"seed": -1}, "seed must be a whole number from 0"),
        ({"seed": jax.random.key(0)}, "seed must be a whole number"),
        ({"seed": None}, "seed must be a whole number"),
        ({"chunk_width": 0}, "chunk_width must be"),
        ({"protocol": "Paper"}, "unknown protocol 'Paper'. Did you mean 'paper'?"),
        ({"precision": "float16"}, "unknown precision 'float16'"),
        ({"runs": 10**7, "periods": 10**5}, "the limit is 4 GB"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run(**arguments)


def test_under_jit_it_points_to_evolve():
    with pytest.raises(InputError, match=r"Use jtcell\.evolve"):
        jax.jit(lambda reach: run(algorithm=Climber(reach=reach)))(0.5)


def test_a_name_cannot_be_registered_twice():
    with pytest.raises(InputError, match="'dctc' is taken"):
        jtcell.algorithms.register("dctc", Climber)


@pytest.mark.slow
@pytest.mark.parametrize("through", ["run", "sweep"])
@pytest.mark.full(but=["run"])
def test_a_run_leaves_no_precision_on_the_users_arrays(through, tmp_path):
    cost = np.array([0.1, 0.2])
    problem = jtcell.Problem(lambda x: cost @ x, [(1, 1)] * 2)

    def best(precision):
        keys = {"runs": 1, "evaluations": 6, "chunk_width": 1, "precision": precision}
        if through == "run":
            return jtcell.run(Climber(), problem, **keys).best_f[0, 0]
        keys |= {"algorithms": Climber(), "problems": problem, "report": False}
        return jtcell.sweep(out=tmp_path / precision, **keys).runs.best_f[0]

    assert best("float32") == pytest.approx(0.3)
    assert best("float64") == pytest.approx(0.3, rel=1e-14, abs=0)
    assert problem.evaluate([1, 1]).objective == pytest.approx(0.3)
    assert (cost + jnp.ones(2)).dtype == "float32"


@pytest.mark.slow
def test_linear_algebra_in_many_chunks_at_once_comes_to_an_end():
    """In a process of its own, since the fault is that it hangs."""
    program = (
        "import jtcell, jax.numpy as jnp; from tests.toys import Climber\n"
        "f = lambda x: jnp.linalg.svd(jnp.outer(x, x) + jnp.diag(x), compute_uv=False)[0]\n"
        "problem = jtcell.Problem(f, [(1, 2)] * 12, traceable=True)\n"
        "print(jtcell.run(Climber(), problem, runs=512, evaluations=100).evaluations.sum())"
    )
    root = ROOT
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=root, capture_output=True, timeout=300, check=True
    )
    assert int(done.stdout) == 51_200


def test_a_program_that_is_no_longer_kept_is_freed_at_once(monkeypatch):
    """A sweep of eighty shapes would otherwise use up the process's memory maps, and crash."""
    monkeypatch.setattr(programs, "_caches", OrderedDict())
    monkeypatch.setattr(programs, "KEPT_PROGRAMS", 1)
    model, rows = typed(split(jtcell.Problem(jnp.sum, [(0, 1)]), 1))
    gc.disable()
    try:
        first = weakref.ref(programs.program_cache_for(typed(Climber()), model, rows.at(0), "exact", 1))
        assert first() is not None
        programs.program_cache_for(typed(Climber()), model, rows.at(0), "exact", 2)
        assert first() is None
    finally:
        gc.enable()
