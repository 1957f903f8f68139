import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jtcell
from jtcell.core.engine.record import arrays_of
from jtcell.running import programs
from jtcell.running.sweeps.computing import jobs
from jtcell.running.sweeps.storage.chunk_files import Span
from tests.running.sweeps.examples import GRID, SETTINGS, assert_same, chunks, python, sweep
from tests.toys import Climber

pytestmark = pytest.mark.optimised


def test_each_setting_gives_what_run_gives_for_it(undisturbed):
    assert len(undisturbed.settings) == SETTINGS
    for row in undisturbed.settings.itertuples():
        alone = jtcell.run(
            Climber(reach=row.reach),
            jtcell.problems.get(row.problem, k=row.k),
            runs=5,
            periods=row.periods,
            evaluations=row.evaluations,
            seed=7,
            chunk_width=8,
        )
        for name, array in arrays_of(undisturbed.record(row.setting)).items():
            np.testing.assert_allclose(array, getattr(alone, name), rtol=1e-9, atol=1e-12, err_msg=name)
        runs, summary = (
            undisturbed.runs.query("setting == @row.setting"),
            undisturbed.summary.loc[row.setting],
        )
        assert runs.run.tolist() == [0, 1, 2, 3, 4]
        assert runs.charged.tolist() == [row.periods * row.evaluations] * 5
        for name in ("offline_error", "error_before_change", "rr", "arr"):
            np.testing.assert_allclose(runs[name], getattr(alone, name))
            assert summary[f"{name}_mean"] == pytest.approx(getattr(alone, name).mean())
            assert summary[f"{name}_std"] == pytest.approx(getattr(alone, name).std(ddof=1))
        periods = undisturbed.periods.query("setting == @row.setting")
        np.testing.assert_allclose(periods[["x0", "x1"]], alone.best_x.reshape(-1, 2))


def test_settings_of_one_shape_share_a_compilation_and_full_chunks(tmp_path, monkeypatch):
    compiled, compile_ = [], programs.ProgramCache._compile
    monkeypatch.setattr(programs, "_caches", programs.OrderedDict())
    monkeypatch.setattr(
        programs.ProgramCache, "_compile", lambda *given: compiled.append(1) or compile_(*given)
    )
    sweep(tmp_path)
    assert len(compiled) == 1
    assert len(chunks(tmp_path)) == -(-SETTINGS * 5 // 8)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 20)), max_size=6), st.integers(1, 16))
def test_packing_keeps_every_run_and_fills_all_chunks_but_the_last(sizes, width):
    def runs(spans):
        return [(span.setting, span.first + each) for span in spans for each in range(span.runs)]

    spans = [Span(number, *size) for number, size in enumerate(sizes)]
    packed = [runs(chunk) for chunk in jobs.pack(spans, width)]
    assert [run for chunk in packed for run in chunk] == runs(spans)
    assert all(len(chunk) == width for chunk in packed[:-1])
    assert all(0 < len(chunk) <= width for chunk in packed)


def test_a_second_call_computes_nothing(undisturbed, used):
    again = sweep(used)
    assert (undisturbed.computed_runs, again.computed_runs) == (SETTINGS * 5, 0)
    assert_same(again, undisturbed)
    assert_same(jtcell.load(used), undisturbed)


def test_more_runs_compute_only_the_new_ones_and_fewer_drop_nothing(undisturbed, tmp_path):
    assert sweep(tmp_path, runs=2).computed_runs == SETTINGS * 2
    more = sweep(tmp_path, runs=5)
    assert more.computed_runs == SETTINGS * 3
    assert_same(more, undisturbed)
    assert_same(sweep(tmp_path, runs=1), undisturbed)


def test_algorithms_can_follow_one_another_into_a_folder(undisturbed, tmp_path):
    algorithms = [
        {"name": Climber, "reach": 0.1, "label": "near"},
        {"name": Climber, "reach": 0.4, "label": "far"},
    ]
    first = sweep(tmp_path, algorithms=algorithms, only="far")
    assert (first.complete, set(first.runs.algorithm)) == (False, {"far"})
    with pytest.warns(UserWarning, match="unfinished: 30 of 60 runs are missing"):
        jtcell.load(tmp_path)
    with pytest.raises(jtcell.InputError, match="no run of setting 0 is stored"):
        first.record(0)
    rest = sweep(tmp_path, algorithms=algorithms)
    assert (rest.complete, rest.computed_runs) == (True, 30)
    np.testing.assert_array_equal(rest.periods.best_f, undisturbed.periods.best_f)


def test_the_order_of_a_description_does_not_matter_to_a_used_folder(undisturbed, used):
    again = sweep(used, problems=GRID["problems"][::-1], evaluations=[70, 40])
    assert again.computed_runs == 0
    assert_same(again, undisturbed)


@pytest.mark.slow
def test_four_devices_give_what_one_gives(undisturbed, tmp_path):
    code = """if True:
        import sys
        from jtcell.running import programs
        from tests.running.sweeps.examples import sweep
        sweep(sys.argv[1])
        print(sorted(device.id for each in programs._caches.values() for device in each._programs))
    """
    process = python(code, tmp_path, JAX_NUM_CPU_DEVICES="4")
    output, errors = process.communicate()
    assert output.strip() == "[0, 1, 2, 3]", errors
    assert_same(jtcell.load(tmp_path), undisturbed)


def bowl(shift=0.0, dimension=2):
    return jtcell.Problem(
        lambda x, t: -jnp.sum((x - shift - 0.1 * t) ** 2), [(-2, 2)] * dimension, maximize=True
    )


@pytest.mark.slow
@pytest.mark.full
def test_a_function_builds_problems_of_any_size_in_either_precision(tmp_path):
    problems = {"name": bowl, "shift": np.array([0.0, 1.0]), "dimension": range(1, 3)}
    keys = {"evaluations": 300, "periods": 2, "runs": 3, "chunk_width": 4, "precision": "float32"}
    results = jtcell.sweep(out=tmp_path, algorithms=Climber(), problems=problems, report=False, **keys)
    table = results.periods
    assert results.record(0).best_x.dtype == np.float32
    assert table.x1.isna().equals(table.dimension == 1)
    np.testing.assert_allclose(table.x0, table["shift"] + 0.1 * table.period, atol=0.05)
    assert (table.best_f <= 0).all()
    assert results.runs.offline_error.isna().all()
    assert not jax.config.jax_enable_x64


def test_the_files_are_plain_parquet(undisturbed):
    table = pandas.read_parquet(undisturbed.folder / "chunks").sort_values(["setting", "run", "period"])
    np.testing.assert_array_equal(table.best_f, undisturbed.periods.best_f)


@pytest.mark.parametrize("shown", [True, None])
def test_one_bar_reaches_the_whole_and_stays_out_of_pipes(tmp_path, monkeypatch, capsys, shown):
    from tqdm.auto import tqdm

    bars, close = [], tqdm.close
    monkeypatch.setattr(tqdm, "close", lambda bar: bars.append((id(bar), bar.n, bar.total)) or close(bar))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    results = sweep(tmp_path, progress=shown)
    total = results.runs.charged.sum()
    assert {bar[1:] for bar in bars} == ({(total, total)} if shown else set())
    assert len({bar[0] for bar in bars}) == (1 if shown else 0)
    assert ("left" in capsys.readouterr().err) == bool(shown)
