import gc
import os
import shlex
import shutil

import jax
import matplotlib
import pytest
from hypothesis import settings

import jtcell
from jtcell.core.xla.compilation import precision_scope
from jtcell.running import period_calls
from tests import effort
from tests.command_line import exit_status
from tests.running.sweeps.examples import sweep
from tests.toys import Climber

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # which shortens compilation
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# So that no worker is left alone with a long module at the end.
FIRST = ("test_conformance.py", "test_pages.py", "test_memetic.py", "test_devices.py", "test_sweep.py")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also run the tests that are marked full")


def pytest_configure(config):
    """All workers, and the processes that tests start, share one cache of programs. It is not the user's."""
    os.environ.setdefault("JTCELL_CACHE_DIR", str(config.rootpath / ".test-cache"))
    effort.start_jax()


def pytest_collection_modifyitems(config, items):
    def is_left_out(item):
        mark, case = item.get_closest_marker("full"), item.name.partition("[")[2].removesuffix("]")
        return mark and case not in mark.kwargs.get("but", ()) and not config.getoption("full")

    config.hook.pytest_deselected(items=[item for item in items if is_left_out(item)])
    items[:] = [item for item in items if not is_left_out(item)]
    items.sort(key=lambda item: item.path.name not in FIRST)


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(100_000)  # as on the command line


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    effort.choose(optimised=bool(item.get_closest_marker("optimised")))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown():
    """jtcell collects after it compiles, and would otherwise walk all that earlier tests have cached."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="module")
def float64():
    with precision_scope("float64"):
        yield


@pytest.fixture
def call(monkeypatch, capsys):
    """Run the command line in this process, with a quick algorithm."""
    monkeypatch.setitem(jtcell.algorithms.REGISTRY._factories, "climber", Climber)
    return lambda line: (exit_status(shlex.split(line, comments=True)), *capsys.readouterr())


@pytest.fixture
def widths(monkeypatch):
    """Of the program in each period that a chunk takes."""
    seen, periods = [], period_calls.Program.periods

    def watched(program, *given):
        for ended in periods(program, *given):
            seen.append(program.width)
            yield ended

    monkeypatch.setattr(period_calls.Program, "periods", watched)
    return seen


@pytest.fixture(scope="session")
def finished_sweeps():
    return {}


@pytest.fixture
def undisturbed(finished_sweeps, request, tmp_path_factory):
    """A small finished sweep. Optimised code rounds differently, so each kind of test has its own."""
    optimised = bool(request.node.get_closest_marker("optimised"))
    if optimised not in finished_sweeps:
        finished_sweeps[optimised] = sweep(tmp_path_factory.mktemp("undisturbed"))
    return finished_sweeps[optimised]


@pytest.fixture
def used(undisturbed, tmp_path):
    """A copy of its folder."""
    return shutil.copytree(undisturbed.folder, tmp_path / "used")
