"""A problem of two variables on a grid."""

from typing import Any, NamedTuple

import numpy as np


class Landscape(NamedTuple):
    periods: np.ndarray  # the few that it was evaluated in
    bounds: np.ndarray  # [2, 2]; the grid spans them evenly
    objective: np.ndarray  # [periods, x1, x0], in the user's sign
    excess: np.ndarray  # the same shape: of the constraint that is furthest from holding; feasible where <= 0


def grid_over(bounds: np.ndarray, resolution: int) -> np.ndarray:
    """The points [x1, x0, 2] of a `Landscape`, in the precision of `bounds`."""
    axes = np.linspace(bounds[:, 0], bounds[:, 1], resolution, axis=1, dtype=bounds.dtype)
    return np.stack(np.meshgrid(*axes), -1)


def excess_on_grid(inequalities: Any, equalities: Any, tolerance: Any, arrays: Any = np) -> Any:
    """A `Landscape`'s excess [x1, x0], from the constraints' values [x1, x0, constraints]."""
    # An equality's band is far thinner than the grid's spacing, so it is widened to show.
    spacing = arrays.hypot(*arrays.gradient(equalities, axis=(0, 1)))
    beyond = abs(equalities) - arrays.maximum(spacing, tolerance)
    return arrays.concatenate([inequalities, beyond], -1).max(-1, initial=-1)
