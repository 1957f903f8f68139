"""The five problems that the 2008 T-Cell paper takes from Deep and Dipti, inferred from its citations."""

from jax import Array

from jtcell.problems.static.g01_to_g13 import g03, g11
from jtcell.problems.static.suite import Formulas, Suite

SUITE = Suite(
    evaluations=150_000,
    note="The deep_dipti problems are inferred from the T-Cell paper's citations and optima, and may differ.",
)


@SUITE.problem([(0, high) for high in (0.31, 0.046, 0.068, 0.042, 0.028, 0.0134)], 4.7 * 4.97 / 1495.5)
def deep_dipti_1(x: Array) -> Formulas:
    """Inferred to be Hock and Schittkowski's problem 95."""
    x1, x2, x3, x4, x5, x6 = x
    first = 17.1 * x1 + 38.2 * x2 + 204.2 * x3 + 212.3 * x4 + 623.4 * x5 + 1495.5 * x6
    first -= 169 * x1 * x3 + 3580 * x3 * x5 + 3810 * x4 * x5 + 18500 * x4 * x6 + 24300 * x5 * x6
    second = 17.9 * x1 + 36.8 * x2 + 113.9 * x3 + 169.7 * x4 + 337.8 * x5 + 1385.2 * x6
    second -= 139 * x1 * x3 + 2450 * x4 * x5 + 16600 * x4 * x6 + 17200 * x5 * x6
    third = -273 * x2 - 70 * x4 - 819 * x5 + 26000 * x4 * x5
    fourth = 159.9 * x1 - 311 * x2 + 587 * x4 + 391 * x5 + 2198 * x6 - 14000 * x1 * x6
    f = 4.3 * x1 + 31.8 * x2 + 63.3 * x3 + 15.8 * x4 + 68.5 * x5 + 4.7 * x6
    return f, [4.97 - first, -1.88 - second, -29.08 - third, -78.02 - fourth], []


@SUITE.problem([(0, 5), (0, 4), (1, 5), (0, 6), (1, 5), (0, 10)], 310.0, maximize=True)
def deep_dipti_2(x: Array) -> Formulas:
    """Inferred to be Hesse's problem, which is maximised."""
    x1, x2, x3, x4, x5, x6 = x
    f = 25 * (x1 - 2) ** 2 + (x2 - 2) ** 2 + (x3 - 1) ** 2 + (x4 - 4) ** 2 + (x5 - 1) ** 2 + (x6 - 4) ** 2
    linear = [2 - x1 - x2, x1 + x2 - 6, x2 - x1 - 2, x1 - 3 * x2 - 2]
    return f, [*linear, 4 - (x3 - 3) ** 2 - x4, 4 - (x5 - 3) ** 2 - x6], []


@SUITE.problem([(0, 6)] * 2, 13.5908417)
def deep_dipti_3(x: Array) -> Formulas:
    """Inferred to be Himmelblau's function on a crescent."""
    x1, x2 = x
    g = [(x1 - 0.05) ** 2 + (x2 - 2.5) ** 2 - 4.84, 4.84 - x1**2 - (x2 - 2.5) ** 2]
    return (x1**2 + x2 - 11) ** 2 + (x1 + x2**2 - 7) ** 2, g, []


@SUITE.problem([(-1, 1)] * 2, 0.7499)
def deep_dipti_4(x: Array) -> Formulas:
    """Inferred to be g11."""
    return g11(x)


@SUITE.problem([(0, 1)] * 10, 1.0001**5, maximize=True)
def deep_dipti_5(x: Array) -> Formulas:
    """Inferred to be g03, maximised. Its ten variables are an assumption."""
    f, g, h = g03(x)
    return -f, g, h
