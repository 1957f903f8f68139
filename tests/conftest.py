import functools
import gc
import os
import shlex
import sys
from collections import OrderedDict

import jax
import matplotlib
import pytest
from hypothesis import settings

import jtcell
from jtcell import cli
from jtcell.cli import compiling, running
from jtcell.core import compilation
from jtcell.core.compilation import precision_scope
from jtcell.running import programs
from jtcell.running.live import step_programs
from tests.toys import Climber

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # which shortens compilation
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
QUICK_BLUEPRINTS, QUICK_STEPS = OrderedDict(), functools.lru_cache(16)(lambda *_: [])  # not the optimised


def pytest_configure(config):
    """All workers, and the processes that tests start, share one cache of programs. It is not the user's."""
    os.environ.setdefault("JTCELL_CACHE_DIR", str(config.rootpath / ".test-cache"))


def pytest_collection_modifyitems(items):
    """The longest modules first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: not item.get_closest_marker("optimised"))


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(100_000)  # as on the command line


@pytest.fixture(scope="module")
def float64():
    with precision_scope("float64"):
        yield


@pytest.fixture
def call(monkeypatch, capsys):
    """Run the command line in this process, with a quick algorithm and without its global settings."""
    monkeypatch.setitem(jtcell.algorithms._registry._factories, "climber", Climber)
    for module in (compiling, running):
        monkeypatch.setattr(module, "shorten_compilation", lambda: None)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["jtcell", *shlex.split(line, comments=True)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module", autouse=True)
def effort(request):
    """Most tests compile for seconds and run for milliseconds, so their machine code is not optimised.

    Modules marked `optimised` get the code that users get.
    """
    if request.node.get_closest_marker("optimised"):
        yield
        return
    quick = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compilation, "_LIGHT", quick | compilation._HASTY)
        patch.setattr(programs, "_blueprints", QUICK_BLUEPRINTS)
        patch.setattr(step_programs, "_holder", QUICK_STEPS)
        jax.config.update("jax_disable_most_optimizations", True)
        yield
        jax.config.update("jax_disable_most_optimizations", False)
