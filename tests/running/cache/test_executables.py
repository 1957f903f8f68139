import gc
import pickle
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jtcell.core.xla.compilation import IN_KERNELS, Effort, Recipe
from jtcell.running.cache import executables, folder
from jtcell.running.cache.executables import Executable
from jtcell.running.cache.notices import Notice
from jtcell.running.progress import progress_bar

X = np.arange(3, dtype=np.float32)


def doubled(x):
    return {"twice": 2 * x}


def executable(function=doubled, identity=b"doubled", effort=Effort.BRIEF, notice=None):
    return Executable(lambda: Recipe(function, (X,), "a fact"), jax.devices()[0], effort, identity, notice)


@pytest.fixture
def compilations(monkeypatch):
    made, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda lowered: made.append(1) or compile_(lowered))
    monkeypatch.setattr(executables, "_WORTH_KEEPING", 0)
    return made


def test_a_program_with_an_identity_is_loaded_without_tracing(kept):
    first = executable()
    assert (first(X)["twice"].tolist(), len(kept())) == ([0, 2, 4], 1)
    second = executable(function=None)
    assert (second(X)["twice"].tolist(), second.facts, second.memory()) == (
        [0, 2, 4],
        "a fact",
        first.memory(),
    )
    assert second.outputs == {"twice": jax.ShapeDtypeStruct((3,), np.float32)}
    assert gc.isenabled()


def test_a_program_that_sorts_is_kept_although_it_runs_at_once(kept, monkeypatch):
    """XLA cannot serialise a sort that has run."""
    serialize = executables.serialize
    monkeypatch.setattr(executables, "serialize", lambda compiled: time.sleep(0.2) or serialize(compiled))
    by_two_keys = executable(lambda x: jax.lax.sort((-x, x), num_keys=2)[1])
    assert (by_two_keys(X).tolist(), len(kept())) == ([2, 1, 0], 1)


def test_one_without_is_found_by_its_trace(kept, compilations):
    for factor, compiled in [(2, 1), (3, 2), (2, 2)]:
        assert executable(lambda x, factor=factor: factor * x, None)(X).tolist() == [0, factor, 2 * factor]
        assert len(kept()) == len(compilations) == compiled


def test_its_trace_says_which_arguments_it_reads(kept, compilations):
    for arguments in [(X, -X), (X, -X[:2])]:
        for place in (0, 1):
            recipe = Recipe(lambda *given, place=place: 2 * given[place], arguments)
            found = Executable(lambda recipe=recipe: recipe, jax.devices()[0], Effort.SLIGHT)(*arguments)
            assert (found.tolist(), len(kept())) == ((2 * arguments[place]).tolist(), len(compilations))


@pytest.mark.parametrize("identity", [b"doubled", None])
@pytest.mark.parametrize("damage", ["bytes", "contents", "program"])
def test_a_damaged_entry_is_replaced(kept, compilations, identity, damage):
    executable(identity=identity).wait()
    (entry,) = kept()
    header, _, memory = pickle.loads(folder.read(entry.stem))
    if damage == "bytes":
        entry.write_bytes(entry.read_bytes()[:-100])
    else:  # with a right checksum, as if another JAX had written it
        folder.write(entry.stem, b"?" if damage == "contents" else pickle.dumps((header, b"?", memory)))
    for _ in range(2):
        assert executable(identity=identity)(X)["twice"].tolist() == [0, 2, 4]
        assert (kept(), len(compilations)) == ([entry], 2)


def test_a_compilation_that_has_failed_is_tried_again(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(jax.stages.Lowered, "compile", lambda _: bytes(2**62))
        failing = executable()
        with pytest.raises(MemoryError):
            failing.wait()
    assert failing(X)["twice"].tolist() == [0, 2, 4]


def test_a_program_that_calls_python_is_never_kept(kept, compilations):
    def calling(function):
        return lambda x: jax.pure_callback(function, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    assert [executable(calling(each), None)(X)[2] for each in (np.negative, np.square)] == [-2, 4]
    assert kept() == []


def test_a_folder_that_cannot_be_made_costs_only_time(tmp_path, capsys):
    (tmp_path / "cache").touch()
    assert [executable()(X)["twice"].tolist() for _ in range(2)] == [[0, 2, 4]] * 2
    assert capsys.readouterr() == ("", "")


def test_what_does_not_fit_one_kernel_gets_several():
    plain, sorting = (executable(each, None, Effort.ONE_KERNEL) for each in (jnp.cos, lambda x: jnp.sort(-x)))
    assert "xla_cpu_small_call" in plain.compiled.as_text()
    assert "xla_cpu_small_call" not in sorting.compiled.as_text()
    assert sorting(X).tolist() == [-2, -1, 0]


@pytest.mark.parametrize("effort", IN_KERNELS)
def test_what_xla_refuses_as_one_kernel_gets_several(kept, monkeypatch, effort):
    compile_ = jax.stages.Lowered.compile

    def refusing(lowered):
        if "xla_cpu_small_call" in lowered.as_text():
            raise jax.errors.JaxRuntimeError("Failed to materialize symbols")
        return compile_(lowered)

    monkeypatch.setattr(jax.stages.Lowered, "compile", refusing)
    assert executable(effort=effort)(X)["twice"].tolist() == [0, 2, 4]
    assert len(kept()) == 1
    assert executable(None, effort=effort)(X)["twice"].tolist() == [0, 2, 4]


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_compiling_is_announced_once_where_someone_watches(kept, monkeypatch, capsys, place):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    line = "jtcell: compiling this, which takes some seconds. The result is kept for next time.\n"
    for expected in (line * (place != "pipe"), ""):
        notice = Notice("this")
        for identity in (b"one part", b"another"):
            executable(identity=identity, notice=notice).wait()
        assert (len(kept()), capsys.readouterr()) == (2, ("", expected))


@pytest.mark.parametrize("shown", [True, False])
def test_the_notice_goes_with_the_progress_bar(monkeypatch, capsys, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar(1, shown):
        for subject in ("this", "that"):
            Notice(subject).give()
    assert capsys.readouterr().err.count("jtcell: compiling") == shown
