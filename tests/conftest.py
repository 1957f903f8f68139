import shlex
import sys

import jax
import matplotlib
import pytest
from hypothesis import settings

import jtcell
from jtcell import cli
from jtcell.cli import commands, running
from jtcell.cli.compiling import collect_garbage_rarely
from jtcell.core.compilation import precision_scope
from tests.toys import Climber

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # which shortens compilation
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    collect_garbage_rarely()


@pytest.fixture(scope="module")
def float64():
    with precision_scope("float64"):
        yield


@pytest.fixture
def call(monkeypatch, capsys):
    """Run the command line in this process, with a quick algorithm and without the persistent cache."""
    monkeypatch.setitem(jtcell.algorithms._registry._factories, "climber", Climber)
    for module in (commands, running):
        monkeypatch.setattr(module, "shorten_compilation", lambda: None)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["jtcell", *shlex.split(line, comments=True)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call
