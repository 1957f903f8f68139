from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jtcell.core.xla.callbacks import keep_precision_in_callbacks, with_precise_callbacks
from jtcell.core.xla.compilation import Effort, Recipe, current_precision, precision_scope
from jtcell.running.cache.executables import Executable


def roots(x):
    return jax.pure_callback(np.sqrt, x, jnp.sort(x))  # XLA leaves a long sort to another thread


@pytest.mark.parametrize(("own", "other"), [("float64", "float32"), ("float32", "float64")])
def test_a_callback_has_its_programs_precision_and_other_threads_keep_theirs(own, other):
    seen = []

    def third(x):
        with ThreadPoolExecutor(1) as pool:
            seen.append((x.dtype.name, current_precision(), pool.submit(current_precision).result()))
        return np.asarray(x, float) / 3

    with precision_scope(own):
        x = jnp.asarray(0.1, float)
        lowered = jax.jit(lambda x: jax.pure_callback(third, x, x)).lower(x)
        keep_precision_in_callbacks(lowered)
        compiled = lowered.compile()
    with precision_scope(other):  # whichever thread XLA calls back on, it is not in the program's scope
        assert np.asarray(compiled(x)) == np.array(float(x) / 3, own)
        assert current_precision() == other
    assert seen == [(own, own, "float32")]


def test_a_jitted_function_follows_the_precision_and_the_shape_of_each_call():
    function = with_precise_callbacks(jax.jit(roots))
    for precision, size in [("float64", 3), ("float64", 10**5), ("float32", 10**5)]:
        with precision_scope(precision):
            found = np.asarray(function(np.arange(size, dtype=float)))
        np.testing.assert_array_equal(found, np.sqrt(np.arange(size, dtype=precision)), strict=True)


def test_a_callback_in_a_program_of_jtcells_has_its_precision():
    x = np.arange(10.0**5)
    with precision_scope("float64"):
        executable = Executable(lambda: Recipe(roots, (x,)), jax.devices()[0], Effort.SLIGHT)
        np.testing.assert_array_equal(executable(x), np.sqrt(x))
