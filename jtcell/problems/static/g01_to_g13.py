"""The first thirteen problems of CEC 2006. Symbols, signs and order are those of its technical report."""

import math

import jax.numpy as jnp
from jax import Array
from jax.numpy import exp, sin

from jtcell.problems.static.suite import Formulas, Suite

SUITE = Suite(evaluations=500_000)


@SUITE.problem([(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], -15.0)
def g01(x: Array) -> Formulas:
    """CEC 2006: a concave quadratic under 9 linear inequalities."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13 = x
    f = sum(5 * each - 5 * each**2 for each in (x1, x2, x3, x4)) - (
        x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12 + x13
    )
    g = [
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        -8 * x1 + x10,
        -8 * x2 + x11,
        -8 * x3 + x12,
        -2 * x4 - x5 + x10,
        -2 * x6 - x7 + x11,
        -2 * x8 - x9 + x12,
    ]
    return f, g, []


@SUITE.problem([(0, 10)] * 20, -0.8036191041255873)
def g02(x: Array) -> Formulas:
    """CEC 2006: Keane's bump, with many optima in 20 variables."""
    squares = jnp.cos(x) ** 2
    weighted = sum(i * each**2 for i, each in enumerate(x, 1))
    f = -jnp.abs((sum(squares**2) - 2 * math.prod(squares)) / jnp.sqrt(weighted))
    return f, [0.75 - math.prod(x), sum(x) - 7.5 * len(x)], []


@SUITE.problem([(0, 1)] * 10, -1.0005001000100013)
def g03(x: Array) -> Formulas:
    """CEC 2006: a product on the unit sphere."""
    n = len(x)
    return -(math.sqrt(n) ** n) * math.prod(x), [], [sum(x**2) - 1]


@SUITE.problem([(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)], -30665.538671783317)
def g04(x: Array) -> Formulas:
    """CEC 2006: a quadratic under 6 quadratic inequalities."""
    x1, x2, x3, x4, x5 = x
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return f, [u - 92, -u, v - 110, -v + 90, w - 25, -w + 20], []


@SUITE.problem([(0, 1200)] * 2 + [(-0.55, 0.55)] * 2, 5126.4967140071)
def g05(x: Array) -> Formulas:
    """CEC 2006: a cubic under 3 trigonometric equalities."""
    x1, x2, x3, x4 = x
    f = 3 * x1 + 0.000001 * x1**3 + 2 * x2 + (0.000002 / 3) * x2**3
    h = [
        1000 * sin(-x3 - 0.25) + 1000 * sin(-x4 - 0.25) + 894.8 - x1,
        1000 * sin(x3 - 0.25) + 1000 * sin(x3 - x4 - 0.25) + 894.8 - x2,
        1000 * sin(x4 - 0.25) + 1000 * sin(x4 - x3 - 0.25) + 1294.8,
    ]
    return f, [-x4 + x3 - 0.55, -x3 + x4 - 0.55], h


@SUITE.problem([(13, 100), (0, 100)], -6961.813875580138)
def g06(x: Array) -> Formulas:
    """CEC 2006: a cubic on a thin crescent."""
    x1, x2 = x
    g = [-((x1 - 5) ** 2) - (x2 - 5) ** 2 + 100, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, g, []


@SUITE.problem([(-10, 10)] * 10, 24.30620906817991)
def g07(x: Array) -> Formulas:
    """CEC 2006: a quadratic under 8 inequalities."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    f = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2
    f += 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    g = [
        -105 + 4 * x1 + 5 * x2 - 3 * x7 + 9 * x8,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return f, g, []


@SUITE.problem([(0, 10)] * 2, -0.09582504141803586)
def g08(x: Array) -> Formulas:
    """CEC 2006: many optima in two variables."""
    x1, x2 = x
    f = -(sin(2 * math.pi * x1) ** 3) * sin(2 * math.pi * x2) / (x1**3 * (x1 + x2))
    return f, [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2], []


@SUITE.problem([(-10, 10)] * 7, 680.630057374402)
def g09(x: Array) -> Formulas:
    """CEC 2006: a polynomial under 4 inequalities."""
    x1, x2, x3, x4, x5, x6, x7 = x
    f = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2
    f += 10 * x5**6 + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    g = [
        -127 + 2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5,
        -282 + 7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5,
        -196 + 23 * x1 + x2**2 + 6 * x6**2 - 8 * x7,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return f, g, []


@SUITE.problem([(100, 10_000)] + [(1000, 10_000)] * 2 + [(10, 1000)] * 5, 7049.248020528668)
def g10(x: Array) -> Formulas:
    """CEC 2006: a linear objective under 6 badly scaled inequalities."""
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    g = [
        -1 + 0.0025 * (x4 + x6),
        -1 + 0.0025 * (x5 + x7 - x4),
        -1 + 0.01 * (x8 - x5),
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
    ]
    return x1 + x2 + x3, g, []


@SUITE.problem([(-1, 1)] * 2, 0.7499)
def g11(x: Array) -> Formulas:
    """CEC 2006: a quadratic on a parabola."""
    x1, x2 = x
    return x1**2 + (x2 - 1) ** 2, [], [x2 - x1**2]


@SUITE.problem([(0, 10)] * 3, -1.0)
def g12(x: Array) -> Formulas:
    """CEC 2006: a quadratic on 729 separate balls."""
    nearest = jnp.clip(jnp.round(x), 1, 9)  # the report's (p, q, r)
    return -(100 - sum((x - 5) ** 2)) / 100, [sum((x - nearest) ** 2) - 0.0625], []


@SUITE.problem([(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, 0.05394151404189802)
def g13(x: Array) -> Formulas:
    """CEC 2006: an exponential under 3 equalities."""
    x1, x2, x3, x4, x5 = x
    h = [x1**2 + x2**2 + x3**2 + x4**2 + x5**2 - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]
    return exp(x1 * x2 * x3 * x4 * x5), [], h
