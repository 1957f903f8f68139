"""A problem of two variables on a grid."""

from typing import NamedTuple

import numpy as np


class Landscape(NamedTuple):
    periods: np.ndarray  # the few that it was evaluated in
    bounds: np.ndarray  # [2, 2]; the grid spans them evenly
    objective: np.ndarray  # [periods, x1, x0], in the user's sign
    excess: np.ndarray  # the same shape: of the constraint that is furthest from holding; feasible where <= 0
