"""The other eleven problems of CEC 2006. Symbols, signs and order are those of its technical report."""

import math
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.numpy import cos, log, sin

from jtcell.problems.static.suite import Formulas, Suite, power

SUITE = Suite(evaluations=500_000)


def _dot(weights: Iterable[float], values: Iterable[Any]) -> Any:
    """Term by term, which is faster than a product of matrices this small."""
    return sum(weight * value for weight, value in zip(weights, values, strict=True) if weight)


@SUITE.problem([(0, 10)] * 10, -47.764888459491466)
def g14(x: Array) -> Formulas:
    """CEC 2006: a chemical equilibrium under 3 linear equalities."""
    c = [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    h = [x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1]
    return _dot(c, x) + sum(x * log(x / sum(x))), [], h


@SUITE.problem([(0, 10)] * 3, 961.7150222899609)
def g15(x: Array) -> Formulas:
    """CEC 2006: a quadratic on a circle."""
    x1, x2, x3 = x
    f = 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3
    return f, [], [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]


@SUITE.problem(
    [(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)], -1.9051552585347862
)
def g16(x: Array) -> Formulas:
    """CEC 2006: a process model under 38 inequalities."""
    x1, x2, x3, x4, x5 = x
    y1 = x2 + x3 + 41.6
    c1 = 0.024 * x4 - 4.62
    y2 = 12.5 / c1 + 12
    c2 = 0.0003535 * x1**2 + 0.5311 * x1 + 0.08705 * y2 * x1
    c3 = 0.052 * x1 + 78 + 0.002377 * y2 * x1
    y3 = c2 / c3
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    c5 = 100 * x2
    c6 = x1 - y3 - y4
    c7 = 0.950 - c4 / c5
    y5 = c6 * c7
    y6 = x1 - y5 - y4 - y3
    c8 = (y5 + y4) * 0.995
    y7 = c8 / y1
    y8 = c8 / 3798
    c9 = y7 - 0.0663 * y7 / y8 - 0.3153
    y9 = 96.82 / c9 + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * x1 - 0.452 * y4 + 0.580 * y3
    c10 = 12.3 / 752.3
    c11 = (1.75 * y2) * (0.995 * x1)
    c12 = 0.995 * y10 + 1998
    y12 = c10 * x1 + c11 / c12
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    c13 = 0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095
    y15 = y13 / c13
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    c14 = 2324 * y10 - 28740000 * y2
    y17 = 14130000 - 1328 * y10 - 531 * y11 + c14 / c12
    c15 = y13 / y15 - y13 / 0.52
    c16 = 1.104 - 0.72 * y15
    c17 = y9 + x5
    f = 0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12 + 0.004324 * y5
    f += 0.0001 * c15 / c16 + 37.48 * y2 / c12 - 0.0000005843 * y17
    g = [0.28 / 0.72 * y5 - y4, x3 - 1.5 * x2, 3496 * y2 / c12 - 21, 110.6 + y1 - 62212 / c17]
    for low, y, high in [
        (213.1, y1, 405.23),
        (17.505, y2, 1053.6667),
        (11.275, y3, 35.03),
        (214.228, y4, 665.585),
        (7.458, y5, 584.463),
        (0.961, y6, 265.916),
        (1.612, y7, 7.046),
        (0.146, y8, 0.222),
        (107.99, y9, 273.366),
        (922.693, y10, 1286.105),
        (926.832, y11, 1444.046),
        (18.766, y12, 537.141),
        (1072.163, y13, 3247.039),
        (8961.448, y14, 26844.086),
        (0.063, y15, 0.386),
        (71084.33, y16, 140000),
        (2802713, y17, 12146108),
    ]:
        g += [low - y, y - high]
    return f, g, []


@SUITE.problem([(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)], 8853.539674806483)
def g17(x: Array) -> Formulas:
    """CEC 2006: a cost with steps, under 4 trigonometric equalities."""
    x1, x2, x3, x4, x5, x6 = x
    h1 = -x1 + 300 - x3 * x4 / 131.078 * cos(1.48477 - x6) + 0.90798 * x3**2 / 131.078 * math.cos(1.47588)
    h2 = -x2 - x3 * x4 / 131.078 * cos(1.48477 + x6) + 0.90798 * x4**2 / 131.078 * math.cos(1.47588)
    h3 = -x5 - x3 * x4 / 131.078 * sin(1.48477 + x6) + 0.90798 * x4**2 / 131.078 * math.sin(1.47588)
    h4 = 200 - x3 * x4 / 131.078 * sin(1.48477 - x6) + 0.90798 * x3**2 / 131.078 * math.sin(1.47588)
    # The report prints the rates times x1 and x2. Its best value is that of its program, which has these.
    f1 = jnp.where(x1 < 300, 30, 31) * (x1 + h1)
    f2 = jnp.where(x2 < 100, 28, jnp.where(x2 < 200, 29, 30)) * (x2 + h2)
    return f1 + f2, [], [h1, h2, h3, h4]


@SUITE.problem([(-10, 10)] * 8 + [(0, 20)], -0.8660254037844387)
def g18(x: Array) -> Formulas:
    """CEC 2006: the largest hexagon of unit diameter."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    f = -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7)
    g = [
        x3**2 + x4**2 - 1,
        x9**2 - 1,
        x5**2 + x6**2 - 1,
        x1**2 + (x2 - x9) ** 2 - 1,
        (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
        (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
        (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
        (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
        x7**2 + (x8 - x9) ** 2 - 1,
        x2 * x3 - x1 * x4,
        -x3 * x9,
        x5 * x9,
        x6 * x7 - x5 * x8,
    ]
    return f, g, []


@SUITE.problem([(0, 10)] * 15, 32.65559295024632)
def g19(x: Array) -> Formulas:
    """CEC 2006: a cubic in 15 variables under 5 inequalities."""
    a: list[list[float]] = [  # a[j][i] is the report's a_ij
        [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
        [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
        [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
        [1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1],
        [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
    ]
    b = [-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1]
    c = [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
    d, e = [4, 8, 10, 6, 2], [-15, -27, -36, -18, -12]
    first, last = list(x[:10]), list(x[10:])
    f = sum(_dot(c[j], last) * last[j] + 2 * d[j] * last[j] ** 3 for j in range(5)) - _dot(b, first)
    return (
        f,
        [-2 * _dot(c[j], last) - 3 * d[j] * last[j] ** 2 - e[j] + _dot(a[j], first) for j in range(5)],
        [],
    )


@SUITE.problem([(0, 10)] * 24, 0.204979400285636)
def g20(x: Array) -> Formulas:
    """CEC 2006: 14 equalities, and no known feasible point."""
    a = [
        0.0693,
        0.0577,
        0.05,
        0.2,
        0.26,
        0.55,
        0.06,
        0.1,
        0.12,
        0.18,
        0.1,
        0.09,
    ]  # a and b repeat from i = 13
    b = [44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097]
    c = [123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64]
    d = [31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1]
    e, k = [0.1, 0.3, 0.4, 0.3, 0.6, 0.3], 0.7302 * 530 * 14.7 / 40
    first, last, total = list(x[:12]), list(x[12:]), sum(x)
    first_sum, last_sum = (_dot([1 / each for each in b], half) for half in (first, last))
    g = [(first[j] + last[j]) / (total + e[i]) for i, j in enumerate([0, 1, 2, 6, 7, 8])]
    h = [last[i] / (b[i] * last_sum) - c[i] * first[i] / (40 * b[i] * first_sum) for i in range(12)]
    h += [total - 1, _dot([1 / each for each in d], first) + k * last_sum - 1.671]
    return _dot(a, first) + _dot(a, last), g, h


@SUITE.problem(
    [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)], 193.72451007003497
)
def g21(x: Array) -> Formulas:
    """CEC 2006: a linear objective under 5 equalities."""
    x1, x2, x3, x4, x5, x6, x7 = x
    h = [
        -300 * x3 + 7500 * x5 - 7500 * x6 - 25 * x4 * x5 + 25 * x4 * x6 + x3 * x4,
        100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
        -x5 + log(-x4 + 900),
        -x6 + log(x4 + 300),
        -x7 + log(-2 * x4 + 700),
    ]
    return x1, [-x1 + 35 * power(x2, 0.6) + 35 * power(x3, 0.6)], h


@SUITE.problem(
    [
        *[(0, 20_000), *[(0, 1e6)] * 3, *[(0, 4e7)] * 3],
        *[(100, 299.99), (100, 399.99), (100.01, 300), (100, 400), (100, 600)],
        *[*[(0, 500)] * 3, (0.01, 300), (0.01, 400), *[(-4.7, 6.25)] * 5],
    ],
    236.43097550400105,
)
def g22(x: Array) -> Formulas:
    """CEC 2006: a linear objective under 19 badly scaled equalities."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = x
    h = [
        x5 - 100000 * x8 + 1e7,
        x6 + 100000 * x8 - 100000 * x9,
        x7 + 100000 * x9 - 5e7,
        x5 + 100000 * x10 - 3.3e7,
        x6 + 100000 * x11 - 4.4e7,
        x7 + 100000 * x12 - 6.6e7,
        x5 - 120 * x2 * x13,
        x6 - 80 * x3 * x14,
        x7 - 40 * x4 * x15,
        x8 - x11 + x16,
        x9 - x12 + x17,
        -x18 + log(x10 - 100),
        -x19 + log(-x8 + 300),
        -x20 + log(x16),
        -x21 + log(-x9 + 400),
        -x22 + log(x17),
        -x8 - x10 + x13 * x18 - x13 * x19 + 400,
        x8 - x9 - x11 + x14 * x20 - x14 * x21 + 400,
        x9 - x12 - 4.60517 * x15 + x15 * x22 + 100,
    ]
    return x1, [-x1 + power(x2, 0.6) + power(x3, 0.6) + power(x4, 0.6)], h


@SUITE.problem(
    [(0, 300), (0, 300), (0, 100), (0, 200), (0, 100), (0, 300), (0, 100), (0, 200), (0.01, 0.03)], -400.0551
)
def g23(x: Array) -> Formulas:
    """CEC 2006: a pooling problem."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    f = -9 * x5 - 15 * x8 + 6 * x1 + 16 * x2 + 10 * (x6 + x7)
    g = [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    return f, g, [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]


@SUITE.problem([(0, 3), (0, 4)], -5.50801327159536)
def g24(x: Array) -> Formulas:
    """CEC 2006: two separate regions. The g24_ problems set it moving."""
    x1, x2 = x
    g = [
        -2 * x1**4 + 8 * x1**3 - 8 * x1**2 + x2 - 2,
        -4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 + x2 - 36,
    ]
    return -x1 - x2, g, []
