import jax
import matplotlib
import pytest
from hypothesis import settings

from jtcell.core.compilation import precision_scope

jax.config.update("jax_numpy_rank_promotion", "raise")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def float64():
    with precision_scope("float64"):
        yield
