import jax
import matplotlib
import pytest
from hypothesis import settings

from jtcell.cli.compiling import collect_garbage_rarely
from jtcell.core.compilation import precision_scope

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
