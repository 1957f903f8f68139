"""The counts of evaluations at which a run records its best-so-far curve."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jtcell.core.modelling.model import Model
from jtcell.core.support.checks import Range, check_name, is_traced

CURVE_SCALES = ("linear", "log")
# More than a plot can show. Runs that go together copy their curves at each iteration, so points cost time.
CURVE_POINTS = Range(1, 10_000, whole=True)


def checked_curve(points: Any, scale: Any) -> int | None:
    """The number of points, or None for no curve."""
    check_name("curve_scale", scale, CURVE_SCALES)
    return None if points is None else CURVE_POINTS.check("curve_points", points)


def with_curve(model: Model, evaluations: Any, points: int | None, scale: str) -> Model:
    """The model whose runs record a curve of so many `points` in each period, or itself if that is None."""
    if (count := checked_curve(points, scale)) is None:
        return model
    spaced = _linear_marks if scale == "linear" else _log_marks
    return dataclasses.replace(model, curve_marks=spaced(evaluations, count).astype(np.int32))


def _linear_marks(budget: Any, count: int) -> Any:
    """ceil(budget * number / count), in parts that fit 32 bits, as a traced budget may need."""
    number = np.arange(1, count + 1, dtype=np.int32)
    return budget // count * number + (budget % count * number + count - 1) // count


def _log_marks(budget: Any, count: int) -> Any:
    """From 1, in equal ratios. Early marks that would round to one count take successive counts instead."""
    arrays: Any = jnp if is_traced(budget) else np
    number = np.arange(1, count + 1, dtype=np.int32)
    rounded = arrays.round(arrays.asarray(budget, float) ** np.linspace(0, 1, count)).astype(np.int32)
    return arrays.where(number == count, budget, arrays.minimum(arrays.maximum(rounded, number), budget))
