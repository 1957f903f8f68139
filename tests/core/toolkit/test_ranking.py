import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtcell.core.toolkit.ranking import Fitness, best_index, better, order, worst_index

pytestmark = pytest.mark.usefixtures("float64")
POINTS = st.tuples(
    st.sampled_from([-1e300, -1.0, -0.0, 0.0, 1.0, 1 + 2**-52]), st.sampled_from([0, 0, 1e-300, 2, np.inf])
)


def key(point):
    objective, violation = point
    return violation, objective if violation == 0 else 0


@given(POINTS, POINTS)
def test_better_follows_the_feasibility_rules(first, second):
    assert jax.jit(better)(Fitness(*map(float, first)), Fitness(*map(float, second))) == (
        key(first) < key(second)
    )


@pytest.mark.parametrize("size", [1, 3, 9, 25, 40])  # each of the forms that depend on the size
@given(st.data())
def test_order_best_and_worst_are_those_of_a_stable_sort(size, data):
    points = data.draw(st.lists(POINTS, min_size=size, max_size=size))
    fitness = Fitness(*np.array(points, float).T)
    expected = sorted(range(size), key=lambda index: key(points[index]))
    assert jax.jit(order)(fitness).tolist() == expected
    assert jax.jit(best_index)(fitness) == expected[0]
    assert jax.jit(worst_index)(fitness) == max(range(size), key=lambda index: key(points[index]))
