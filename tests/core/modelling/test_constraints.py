"""SciPy's constraints keep SciPy's meaning."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from jtcell import InputError, Problem

pytestmark = pytest.mark.usefixtures("float64")
X = np.array([1.0, 2.0])


def values(traceable=True, **constraints):
    found = Problem(lambda x: x[0], [(0, 3)] * 2, traceable=traceable, **constraints).evaluate(X)
    return found.inequalities.tolist(), found.equalities.tolist()


@given(
    rows=st.lists(
        st.tuples(*[st.integers(-3, 3)] * 3, st.sampled_from(["equal", "above", "below", "both", "free"])),
        min_size=1,
        max_size=3,
    ),
    traceable=st.booleans(),
    sparse=st.booleans(),
)
def test_limits_agree_with_scipys_residuals(rows, traceable, sparse):
    matrix, limit, kinds = (
        np.array([row[:2] for row in rows]),
        np.array([row[2] for row in rows]),
        [row[3] for row in rows],
    )
    lower = np.where(np.isin(kinds, ["below", "free"]), -np.inf, limit)
    upper = np.where(np.isin(kinds, ["above", "free"]), np.inf, limit + 2 * np.isin(kinds, ["both"]))
    linear = LinearConstraint(scipy.sparse.csr_array(matrix) if sparse else matrix, lower, upper)
    slack, equal = np.array(linear.residual(X)), lower == upper
    expected = (
        sorted(-each for each in slack[:, ~equal].ravel() if np.isfinite(each)),
        slack[0, equal].tolist(),
    )
    for constraint in (linear, NonlinearConstraint(lambda x: matrix @ x, lower, upper)):
        inequalities, equalities = values(traceable, constraints=constraint)
        assert (sorted(inequalities), equalities) == expected


@pytest.mark.parametrize("traceable", [True, False])
def test_every_form_at_once(traceable):
    assert values(
        traceable,
        inequalities=[lambda x: x[0], lambda x: [x[1], 3.0], lambda x: 4 * x[None]],
        equalities=(lambda x: x[0] + 9,),
        constraints=[
            {"type": "ineq", "fun": lambda x, a, b: a * x + b, "args": (10, 1), "jac": None},
            {"type": "EQ", "fun": lambda x: x[1] - 7},
            Bounds(0.5, np.inf),
        ],
    ) == ([1, 2, 3, 4, 8, -11, -21, -0.5, -1.5], [10, -5])


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (lambda x, low, high=9.0: jnp.array([x[0] - jnp.min(low), high - x[0]]), np.array([0.1, 0.5])),
        (lambda x, slope, high: high - slope * x[0], jnp.array([2.0, 1.5])),
        (lambda x, *rows: rows[1][0] - rows[0] @ x, np.array([[1.0, 1.0], [0.25, 7.0]])),
    ],
)
def test_an_array_of_arguments_is_unpacked_as_by_scipy(function, arguments):
    constraint = {"type": "ineq", "fun": function, "args": arguments}
    edge = scipy.optimize.minimize(
        lambda x: x[1] - x[0], [0.2, 0], bounds=[(0, 3)] * 2, constraints=constraint
    ).x
    found = Problem(lambda x: x[0], [(0, 3)] * 2, constraints=constraint).evaluate(edge)
    assert found.inequalities.max() == pytest.approx(0, abs=1e-6)


def test_an_array_that_cannot_be_unpacked_is_one_argument():
    constraint = {"type": "eq", "fun": lambda x, weights: weights @ x, "args": np.array([3.0, 4.0])}
    assert values(constraints=constraint) == ([], [11])


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"type": "inequality", "fun": abs}, "Did you mean 'ineq'"),
        ({"type": "eq", "func": abs}, "Did you mean 'fun'"),
        ({"type": "eq"}, r"constraints\['fun'\] must be a function"),
        (LinearConstraint(np.ones((1, 3)), 0, 1), "3 columns, but bounds has 2 variables"),
        (LinearConstraint([[1, np.nan]], 0, 1), "NaN or infinite entry"),
        (NonlinearConstraint(abs, 2, 1), "no value lies between the lb 2.0 and the ub 1.0"),
        (NonlinearConstraint(abs, np.nan, 1), "no value lies between"),
        (NonlinearConstraint(abs, [0, 0, 0], 1), "has limits for 3 values, but gives 2"),
        ([Bounds(0, 1), abs], r"constraints\[1\] must be a SciPy constraint"),
    ],
)
def test_wrong_constraints_are_named(constraint, message):
    with pytest.raises(InputError, match=message):
        values(constraints=constraint)


def test_keep_feasible_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="keep_feasible is ignored"):
        values(constraints=NonlinearConstraint(abs, 0, 1, keep_feasible=True))
