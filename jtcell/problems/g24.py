"""Nguyen and Yao's G24 set of changing, constrained problems in two variables.

The eighteen problems are one family. They differ only in numbers, so they share one compilation.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jtcell.core.modelling.problem import Problem
from jtcell.core.support.checks import Range
from jtcell.core.xla.compilation import barrier

_WIDTH, _HEIGHT = 3.0, 4.0
# The DCTC paper rounds these to 1.4706, 3.442 and 0.859.
_CIRCLE_CENTRE, _CIRCLE_RADIUS = (1.470561702, 3.442094786232), 0.858958496
_SEVERITIES = (
    "k is the objective's rate of change. The constraints move by 4 / S a period.\n"
    "Each has an effect only if it is named above."
)


class _Objective(IntEnum):
    FIXED = 0  # f1
    SWINGING = 1  # f1, whose first slope swings at the rate k
    ALTERNATING = 2  # f1, whose slopes change in turn
    FLIPPING = 3  # f1, whose first slope changes sign every period
    CIRCLING = 4  # f2, whose cusp moves round a circle


class _Constraints(IntEnum):
    NONE = 0
    G1_G2 = 1
    G3 = 2
    G3_G6 = 3
    G3_G4 = 4
    G5_G6 = 5


class _Variant(NamedTuple):
    objective: int
    constraints: int
    shift: float = 0.0  # of the constraints along x2, at t = 0
    drift: float = 0.0  # of that shift, in steps of 4 / S a period


_O, _C = _Objective, _Constraints
_PAPER = {
    "1": (_Variant(_O.SWINGING, _C.G1_G2), "Swinging objective (k), fixed constraints."),
    "2": (_Variant(_O.ALTERNATING, _C.G1_G2), "Alternating objective (k), fixed constraints."),
    "3": (_Variant(_O.FIXED, _C.G1_G2, 2.0, -1.0), "Fixed objective, growing feasible region (S)."),
    "3b": (_Variant(_O.SWINGING, _C.G1_G2, 2.0, -1.0), "Swinging objective (k), growing region (S)."),
    "4": (_Variant(_O.SWINGING, _C.G1_G2, 0.0, 1.0), "Swinging objective (k), shrinking region (S)."),
    "5": (_Variant(_O.ALTERNATING, _C.G1_G2, 0.0, 1.0), "Alternating objective (k), shrinking region (S)."),
    "6a": (_Variant(_O.FLIPPING, _C.G3_G6), "Flipping objective, two regions (g3, g6)."),
    "6c": (_Variant(_O.FLIPPING, _C.G3_G4), "Flipping objective, two regions (g3, g4)."),
    "6d": (_Variant(_O.FLIPPING, _C.G5_G6), "Flipping objective, two regions (g5, g6)."),
    "7": (_Variant(_O.FIXED, _C.G1_G2, 0.0, 1.0), "Fixed objective, shrinking feasible region (S)."),
    "8b": (_Variant(_O.CIRCLING, _C.G1_G2), "Circling cusp (k), fixed constraints."),
}
# The DCTC paper does not define these, and their definitions are not checked against Nguyen and Yao's.
_RECONSTRUCTED = {
    "u": (_Variant(_O.SWINGING, _C.NONE), "g24_1 without constraints (k)."),
    "f": (_Variant(_O.FIXED, _C.G1_G2), "g24_1 held at t = 0."),
    "uf": (_Variant(_O.FIXED, _C.NONE), "g24_u held at t = 0."),
    "2u": (_Variant(_O.ALTERNATING, _C.NONE), "g24_2 without constraints (k)."),
    "3f": (_Variant(_O.FIXED, _C.G1_G2, 2.0), "g24_3 held at t = 0."),
    "6b": (_Variant(_O.FLIPPING, _C.G3), "Flipping objective, one region (g3)."),
    "8a": (_Variant(_O.CIRCLING, _C.NONE), "g24_8b without constraints (k)."),
}


class Environment(NamedTuple):
    slope: Array  # [2]; p1 and p2 of f1
    centre: Array  # [2]; -q1 and -q2 of f2
    cusp: Array  # whether the objective is f2
    shift: Array  # s2
    constraints: Array


def factories() -> dict[str, Callable[..., Problem]]:
    """For each name, the function of the severities k and S that builds the problem."""
    reconstructed = {
        key: (variant, f"{text} Reconstructed.") for key, (variant, text) in _RECONSTRUCTED.items()
    }
    return {f"g24_{key}": _factory(f"g24_{key}", *entry) for key, entry in (_PAPER | reconstructed).items()}


def _factory(name: str, variant: _Variant, summary: str) -> Callable[..., Problem]:
    numbers = variant._replace(objective=int(variant.objective), constraints=int(variant.constraints))

    def build(*, k: float = 0.5, S: float = 20) -> Problem:
        k, S = Range(0, 1000).check_traceable("k", k), Range(0.001).check_traceable("S", S)
        return Problem(
            _objective,
            [(0, _WIDTH), (0, _HEIGHT)],
            inequalities=_inequalities,
            environments=Partial(_environment, numbers, k, S),
            optimum=_optimum,
            worst=_worst,
            rescale=False,
            traceable=True,
            name=name,
        )

    build.__doc__ = f"{summary}\n\n{_SEVERITIES}"
    return build


def _environment(variant: _Variant, k: Any, S: Any, t: Array) -> Environment:
    angle = k * jnp.pi * t
    is_ = {kind: variant.objective == int(kind) for kind in _Objective}
    first_angle = jnp.select(
        [is_[_O.SWINGING], is_[_O.ALTERNATING], is_[_O.FLIPPING]], [angle, angle / 2, jnp.pi * t]
    )
    lagging = jnp.where(t > 0, jnp.cos(k * jnp.pi * ((t - 1) // 2)), 0)
    return Environment(
        slope=jnp.stack([jnp.cos(first_angle), jnp.where(is_[_O.ALTERNATING], lagging, 1)]),
        centre=jnp.array(_CIRCLE_CENTRE) + _CIRCLE_RADIUS * jnp.stack([jnp.cos(angle), jnp.sin(angle)]),
        cusp=jnp.asarray(is_[_O.CIRCLING]),
        shift=variant.shift + variant.drift * (_HEIGHT * t / S),
        constraints=jnp.asarray(variant.constraints),
    )


def _objective(x: Array, environment: Environment) -> Array:
    slope, centre, x1, x2 = environment.slope, environment.centre, x[0], x[1]
    return jax.lax.cond(
        environment.cusp,
        lambda: -3 * jnp.exp(-jnp.sqrt(jnp.sqrt((x1 - centre[0]) ** 2 + (x2 - centre[1]) ** 2))),
        lambda: -(slope[0] * x1 + slope[1] * x2),
    )


def _curves(x1: Any) -> tuple[Any, Any]:
    """The quartics under which g1 and g2 hold, factored so that nothing cancels."""
    return 2 * (x1 * (x1 - 2)) ** 2 + 2, 4 * ((x1 - 1) * (x1 - 3)) ** 2


def _inequalities(x: Array, environment: Environment) -> list[Array]:
    """Always two. Where a problem has fewer, the others are -1."""
    y1, y2 = x[0], x[1] + environment.shift

    def straight() -> list[Array]:
        g3 = 2 * y1 + 3 * y2 - 9
        g4 = jnp.where((y1 <= 1) | (y1 >= 2), -1.0, 1.0)
        g5 = jnp.where((y1 <= 0.5) | ((y1 >= 2) & (y1 <= 2.5)), -1.0, 1.0)
        g6 = jnp.where(((y1 <= 1) & (y2 >= 2) & (y2 <= 3)) | (y1 >= 2), -1.0, 1.0)
        none = jnp.full_like(y1, -1)
        # In the order of `_Constraints`, with a stand-in for the curved ones.
        pairs = (none, none), (none, none), (g3, none), (g3, g6), (g3, g4), (g5, g6)
        return [jax.lax.select_n(environment.constraints, *each) for each in zip(*pairs, strict=True)]

    curved = environment.constraints == int(_C.G1_G2)
    return jax.lax.cond(curved, lambda: [y2 - curve for curve in _curves(y1)], straight)


def _worst(environment: Environment) -> Array:
    """Both objectives rise towards the outside of the box, so are highest at a corner."""
    corners = jnp.array([[0, 0, _WIDTH, _WIDTH], [0, _HEIGHT, 0, _HEIGHT]])
    return _objective(corners, environment).max()


def _optimum(environment: Environment) -> Array:
    """The least value among a finite set of points that holds an optimum; NaN if none is feasible."""
    x = barrier(jnp.concatenate([_polygon_candidates(environment), _curve_candidates(environment)], axis=1))
    # Candidates lie on the boundary, where rounding may leave them just outside.
    slack = 64 * jnp.finfo(x.dtype).eps
    first, second = _inequalities(x, environment)
    least = jnp.where((first <= slack) & (second <= slack), _objective(x, environment), jnp.inf).min()
    return jnp.where(jnp.isfinite(least), least, jnp.nan)


def _polygon_candidates(environment: Environment) -> Array:
    """The corners of the box and of the regions that g3 to g6 leave, and the cusp, or its nearest point."""
    corners = [(x1, x2) for x1 in (0, 0.5, 1, 2, 2.5, 3) for x2 in (0, 2, 3, 4, 3 - 2 * x1 / 3)]
    cusp = jnp.clip(environment.centre, 0, jnp.array([_WIDTH, _HEIGHT]))
    return jnp.concatenate([jnp.array(corners).T, cusp[:, None]], axis=1)


def _curve_candidates(environment: Environment) -> Array:
    """Points on the floor and the roof of the region that g1 and g2 leave.

    An optimum is where the curves cross, where one meets the box, or where it touches a contour.
    """
    # Each curve is scale * ((x1 - middle)^2 - 1)^2 + base. Axes are [curve, candidate].
    scale, middle, base = (jnp.array(pair)[:, None] for pair in ((2.0, 4.0), (1.0, 2.0), (2.0, 0.0)))
    heights = jnp.array([[0, _HEIGHT]]) + environment.shift
    root = jnp.sqrt(jnp.maximum(heights - base, 0) / scale)
    offset = jnp.sqrt(jnp.maximum(1 + jnp.concatenate([root, -root], axis=1), 0))
    meeting = middle + jnp.concatenate([offset, -offset], axis=1)

    def tangency(x1: Array) -> Array:
        """Zero where the objective is level along a curve."""
        offset = x1 - middle
        height = scale * (offset**2 - 1) ** 2 + base - environment.shift
        rise = 4 * scale * offset * (offset**2 - 1)
        (p1, p2), (c1, c2) = environment.slope, environment.centre
        return jnp.where(environment.cusp, x1 - c1 + (height - c2) * rise, p1 + p2 * rise)

    def newton(_: Array, x1: Array) -> Array:
        value, slope = jax.jvp(tangency, (x1,), (jnp.ones_like(x1),))
        return jnp.clip(x1 - value / jnp.where(slope == 0, 1, slope), 0, _WIDTH)

    touching = jax.lax.fori_loop(0, 20, newton, jnp.asarray(np.tile(np.linspace(0, _WIDTH, 49), (2, 1))))
    x1 = jnp.clip(jnp.concatenate([_crossings(), meeting.ravel(), touching.ravel()]), 0, _WIDTH)
    x1 = barrier(x1)
    roof = jnp.clip(jnp.minimum(*_curves(x1)) - environment.shift, 0, _HEIGHT)
    return jnp.stack([jnp.concatenate([x1, x1]), jnp.concatenate([roof, jnp.zeros_like(roof)])])


def _crossings() -> np.ndarray:
    first, second = _curves(np.polynomial.Polynomial([0, 1]))
    return (first - second).roots().real
