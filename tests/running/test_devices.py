"""What can be checked of a GPU without one."""

import os
import re
import subprocess
import sys
from collections import OrderedDict
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export

import jtcell
from jtcell.core.engine.record import ARRAYS
from jtcell.core.modelling.schedule import split
from jtcell.core.toolkit.algorithm import under_protocol
from jtcell.core.xla import devices
from jtcell.core.xla.accelerator_mapper import AcceleratorMapper
from jtcell.core.xla.compilation import PRECISIONS, Effort, Recipe, precision_scope
from jtcell.core.xla.mapper import Mapper
from jtcell.running import memory, period_calls, programs
from jtcell.running import run as running
from jtcell.running.cache import lowering
from jtcell.running.cases import Case
from jtcell.running.chunking.widths import default_width
from jtcell.running.sweeps.computing import dispatching, jobs
from tests.running.sweeps import examples
from tests.running.test_run import BOWL, run
from tests.toys import Climber

SUITES = {"dtc": "mpb5", "mqso": "mpb5", "tcell": "g11", "epsilon-de": "g11", "stochastic-ranking": "g11"}
SUITES |= dict.fromkeys(["aiia", "bca", "clonalg", "opt-ainet", "sais-style"], "mpb5")
SUITES |= dict.fromkeys(["ais-2005-style", "c-somga-style"], "g11")
SUITES |= dict.fromkeys(["dcmmioa", "dnsga2-a", "dnsga2-b", "dmea-style"], "dctp2")
WORK = [(name, SUITES.get(name, "g24_4"), "exact") for name in jtcell.algorithms.names()]
WORK += [("riga-elit+detector", "g24_4", "hidden"), ("smesd", "gmpb_f1", "paper")]
PARTS = ("conditions", "start", "change", "iterations")
LEAVES_THE_DEVICE = r"callback|stablehlo\.(?:infeed|outfeed|send|recv)|annotate_device_placement|compute_type"
BOTH_FORMS = """
import sys, jtcell, numpy
from jtcell.core.xla import devices
from jtcell.running import programs
algorithm, problem, protocol = sys.argv[1:]
settings = {"runs": 3, "chunk_width": 3, "periods": 1 if problem == "g11" else 2, "evaluations": 900}
usual = jtcell.run(algorithm, problem, protocol=protocol, **settings)
devices._PROCESSORS = ()
accelerated = jtcell.run(algorithm, problem, protocol=protocol, **settings)
assert len(programs._caches) == 2
for name in ("evaluations", "candidates", "iterations", "best_x", "best_f", "checkpoints"):
    numpy.testing.assert_allclose(getattr(accelerated, name), getattr(usual, name), 1e-6, 1e-9, err_msg=name)
"""


@pytest.fixture(autouse=True)
def nothing_compiled(monkeypatch):
    monkeypatch.setattr(programs, "_caches", OrderedDict())


@pytest.fixture
def accelerator(monkeypatch):
    """The CPU stands in for one."""
    monkeypatch.setattr(devices, "_PROCESSORS", ())


def for_cuda(algorithm, problem, protocol, precision):
    """The StableHLO of each function of a period."""
    with precision_scope(precision), programs.traces_released():
        case = Case.of(under_protocol(algorithm, protocol), *split(problem, 1), 100)
        program_cache = programs.program_cache_for(
            case.algorithm, case.model, case.rows.at(0), protocol, 1024
        )
        recipes = {name: getattr(program_cache.recipes(), name)(1024) for name in PARTS}
        return {
            name: export.export(recipe.function, platforms=["cuda"])(*recipe.arguments).mlir_module()
            for name, recipe in recipes.items()
        }


@pytest.mark.usefixtures("accelerator")
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("algorithm", "problem", "protocol"),
    [pytest.param(*each, marks=[pytest.mark.slow] * (each[0] != "dctc")) for each in WORK],
)
@pytest.mark.full(
    but=[
        "dctc-g24_4-exact-float64",
        "dctc-g24_4-exact-float32",
    ]
)
def test_a_period_lowers_for_cuda_and_stays_there(algorithm, problem, protocol, precision):
    modules = for_cuda(jtcell.algorithms.get(algorithm), jtcell.problems.get(problem), protocol, precision)
    assert "stablehlo.while" in modules["iterations"]
    assert ("xf64>" in modules["iterations"]) == (precision == "float64")
    assert not [found for text in modules.values() for found in re.findall(LEAVES_THE_DEVICE, text)]


@pytest.mark.usefixtures("accelerator")
@pytest.mark.parametrize(("algorithm", "problem", "protocol"), WORK)
@pytest.mark.full(but=["dctc-g24_4-exact"])
def test_the_only_barriers_for_cuda_are_those_of_computed_once(algorithm, problem, protocol, monkeypatch):
    monkeypatch.setattr(AcceleratorMapper, "rule_jit", Mapper.rule_jit)
    modules = for_cuda(jtcell.algorithms.get(algorithm), jtcell.problems.get(problem), protocol, "float64")
    assert "optimization_barrier" not in modules["iterations"]


@pytest.mark.usefixtures("accelerator")
def test_that_check_would_notice_a_callback():
    def objective(x):
        return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential")

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|backend"):
        for_cuda(Climber(), jtcell.Problem(objective, [(0, 1)]), "exact", "float32")


@pytest.mark.usefixtures("accelerator")
def test_on_an_accelerator_all_runs_go_at_once(widths):
    assert run(runs=1500, chunk_width=None).settings.chunk_width == 2048
    assert widths == [2048] * 3
    assert [default_width(runs, True) for runs in (1, 1024, 1025, 10**7)] == [1024, 1024, 2048, 65_536]


@pytest.mark.usefixtures("accelerator")
def test_on_an_accelerator_all_settings_of_a_sweep_go_at_once(tmp_path, widths):
    results = jtcell.sweep(examples.ANY_WIDTH, tmp_path, runs=100, report=False)
    assert len(results.runs) == 100 * examples.SETTINGS
    assert widths == [2048] * 3
    assert len(examples.chunks(tmp_path)) == 1


@pytest.mark.parametrize(("count", "sizes"), [(1, [3000]), (2, [2048, 952]), (0, [32] * 93 + [24])])
def test_the_workers_devices_size_the_jobs(tmp_path, monkeypatch, count, sizes):
    made = []

    def only_make(_, make, __):
        made.extend(make(count))
        raise KeyboardInterrupt

    monkeypatch.setattr(dispatching.Dispatcher, "_on_this_machine", only_make)
    with pytest.raises(KeyboardInterrupt):
        jtcell.sweep(examples.ANY_WIDTH, tmp_path, runs=250)
    assert [sum(span.runs for span in job.spans) for job in made] == sizes


def test_a_sweep_that_moves_to_another_device_takes_its_width(tmp_path, monkeypatch, widths):
    def resumed(runs):
        widths.clear()
        jobs._prepared.cache_clear()
        return jtcell.sweep(examples.ANY_WIDTH, tmp_path, runs=runs, report=False)

    resumed(2)
    assert set(widths) == {32}
    with monkeypatch.context() as patch:
        patch.setattr(devices, "_PROCESSORS", ())
        results = resumed(50)
    assert widths == [1024] * 3
    assert (len(results.runs), results.computed_runs) == (600, 576)
    # A worker with only a CPU may get a job that was sized for the others.
    monkeypatch.setattr(dispatching, "accelerator_count", lambda _: 1)
    resumed(60)
    assert set(widths) == {32}
    assert len(examples.chunks(tmp_path)) == 3


@pytest.mark.parametrize(
    ("algorithm", "problem", "protocol"),
    [pytest.param(*each, marks=[pytest.mark.slow] * (each[0] != "dctc")) for each in WORK],
)
@pytest.mark.full(but=["dctc-g24_4-exact"])
def test_an_accelerators_form_computes_what_the_usual_one_does(algorithm, problem, protocol):
    """Without fused multiply-adds, which they would make in different places. Only a new process can ask."""
    environment = os.environ | {"XLA_FLAGS": "--xla_cpu_max_isa=AVX"}
    subprocess.run(
        [sys.executable, "-c", BOTH_FORMS, algorithm, problem, protocol], env=environment, check=True
    )


@pytest.mark.usefixtures("accelerator")
def test_a_whole_number_that_is_compiled_in_gets_its_own_program():
    def iterations(repeats):
        algorithm = jtcell.DCTC(memory_repeats=repeats)
        case = Case.of(algorithm, *split(BOWL, 1), 100)
        program_cache = programs.program_cache_for(case.algorithm, case.model, case.rows.at(0), "exact", 4)
        return program_cache, program_cache._identity(4)

    with precision_scope("float64"), programs.traces_released():
        assert all(one != other for one, other in zip(iterations(2), iterations(3), strict=True))


def test_evolve_takes_the_form_of_the_device_that_it_is_lowered_for():
    problem = jtcell.Problem(lambda x: x @ np.ones((2, 2), np.float32) @ x, [(0, 1)] * 2)
    function = jax.jit(jax.vmap(lambda seed: jtcell.evolve(jax.random.key(seed), Climber(), problem).best_f))
    cpu, cuda = (
        export.export(function, platforms=[platform])(jnp.arange(4)).mlir_module()
        for platform in ("cpu", "cuda")
    )
    assert cuda.count("optimization_barrier") < cpu.count("optimization_barrier") / 2
    assert cuda.count("stablehlo.case") < cpu.count("stablehlo.case")
    for text in (cpu, cuda):
        assert text.count("stablehlo.dot_general") == text.count("precision = [HIGHEST, HIGHEST]") > 0


@pytest.mark.usefixtures("accelerator")
@pytest.mark.parametrize(("chosen", "expected"), [(None, "HIGHEST"), ("tensorfloat32", "HIGH")])
def test_products_keep_their_precision_unless_the_user_chooses(chosen, expected):
    recipe = Recipe(lambda x: x @ x, (np.ones((2, 2), np.float32),))
    with jax.default_matmul_precision(chosen):
        text = lowering.lower(lambda: recipe, jax.devices()[0], Effort.HOT, named=True).text
    assert f"precision = [{expected}, {expected}]" in text


@pytest.mark.usefixtures("accelerator")
def test_an_accelerators_memory_limits_the_width(monkeypatch):
    small = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 400_000})
    monkeypatch.setattr(programs, "room_on", lambda _: memory.room_on(small))
    width = run(runs=300, chunk_width=None).settings.chunk_width
    (program_cache,) = programs._caches.values()
    assert width < 1024
    assert 400_000 / 8 < program_cache.on(jax.devices()[0]).memory() <= 400_000 / 2


def exhaust():
    """XLA's own error."""
    jax.jit(lambda value: jnp.full(2**60, value, jnp.int8))(1).block_until_ready()


def short_of_memory(monkeypatch, widest, from_period=0):
    periods = period_calls.Program.periods

    def limited(program, *given):
        for number, ended in enumerate(periods(program, *given)):
            if program.width > widest and number >= from_period:
                exhaust()
            yield ended

    monkeypatch.setattr(period_calls.Program, "periods", limited)


@pytest.mark.parametrize("from_period", [0, 2])
@pytest.mark.full(but=["2"])
def test_running_out_of_memory_halves_the_chunk_and_carries_on(monkeypatch, from_period):
    expected, told, evolve_all = run(runs=37), [], running._evolve_all
    monkeypatch.setattr(running, "_evolve_all", lambda *given: evolve_all(*given[:-1], told.append))
    short_of_memory(monkeypatch, 4, from_period)
    with pytest.warns(UserWarning, match="ran out of memory") as warned:
        result = run(runs=37, chunk_width=16)
    assert [re.findall(r"\d+", str(each.message)) for each in warned] == [["16", "8"], ["8", "4"]]
    assert result.settings == expected.settings
    assert sum(told) == result.evaluations.sum()
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.full
def test_a_sweep_carries_on_too_even_from_an_odd_width(monkeypatch, tmp_path):
    monkeypatch.setattr(Climber, "populations", lambda _, state: {"best": state.x[:, None]})
    expected = examples.sweep(tmp_path / "narrow", chunk_width=2)
    monkeypatch.setattr(Climber, "widest_chunk", 5)
    short_of_memory(monkeypatch, 2, from_period=2)
    with pytest.warns(UserWarning, match="Going on with 2"):
        results = examples.sweep(tmp_path / "wide", chunk_width=10)
    examples.assert_same(results, expected)
    assert len(results.cells(0)) == 3
    assert all(results.cells(each).equals(expected.cells(each)) for each in range(examples.SETTINGS))


def test_the_next_call_tries_the_whole_width_again(monkeypatch):
    with monkeypatch.context() as patch:
        short_of_memory(patch, 2)
        with pytest.warns(UserWarning, match="Going on with 2"):
            run()
    assert run().settings.chunk_width == 4


def test_running_out_of_memory_while_compiling_does_the_same(monkeypatch):
    compile_ = programs.ProgramCache._compile
    monkeypatch.setattr(
        programs.ProgramCache, "_compile", lambda *given: exhaust() if given[2] > 2 else compile_(*given)
    )
    with pytest.warns(UserWarning, match="Going on with 2"):
        assert run().settings.chunk_width == 2


def test_no_room_for_one_run_is_one_message(monkeypatch, call):
    short_of_memory(monkeypatch, 0)
    status, _, errors = call("run climber g24_4 --runs 1 --chunk-width 1")
    assert status == 1
    assert errors.startswith("jtcell: error: the device has no memory left for even one run of Climber.")


def test_other_errors_are_not_taken_for_that(monkeypatch):
    monkeypatch.setattr(period_calls.Program, "period", lambda *_: int("broken"))
    with pytest.raises(ValueError, match="broken"):
        run(problem=BOWL)
