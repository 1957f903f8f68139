"""Evaluate problems outside any run: to tell whether one has been edited, and to draw it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.analysis.landscape import Landscape, excess_on_grid, grid_over
from jtcell.analysis.study import some_periods
from jtcell.core.modelling.model import Model, Row
from jtcell.core.xla.batching import vmap_or_loop
from jtcell.core.xla.callbacks import with_precise_callbacks
from jtcell.core.xla.compilation import jit
from jtcell.running.cases import plain

PICTURED_PERIODS = 100  # a landscape and its cells are kept for the first so many
_PANELS, _RESOLUTION, _PROBES = 4, 121, 64
_ROUNDING = {"float64": 1e-8, "float32": 1e-4}


class Prober:
    """Has compiled functions of its own, since JAX would not notice that a user's global has changed."""

    def __init__(self) -> None:
        self._values = with_precise_callbacks(jit(lambda *arguments: _values(*arguments)))
        self._heights = with_precise_callbacks(jit(lambda *arguments: _heights(*arguments)))

    def fingerprint(self, model: Model, rows: Row) -> list[float]:
        """A few numbers that change with the problem's data, or with its values at some fixed points.

        A function on the host is not called.
        """
        directions = model.maximize if isinstance(model.maximize, tuple) else ()  # a setting holds the first
        data = (model, rows, model.space.integers, model.space.rescale, directions)
        if model.traceable is False:
            return [_projection(data)]
        count = np.arange(1, 1 + _PROBES * len(model.bounds)).reshape(_PROBES, -1)
        shares = count**2 % 1009 / 1008
        x = (model.bounds[:, 0] + shares * np.diff(model.bounds).T).astype(model.bounds.dtype)
        values = [self._values(model, rows.at(period), x) for period in _spread(len(rows.number))]
        return [_projection(part) for part in (data, *zip(*values, strict=True))]

    def landscape(self, model: Model, rows: Row) -> Landscape:
        """A problem of two variables on a grid, in a few of its periods."""
        periods = _spread(min(len(rows.number), PICTURED_PERIODS))
        x = grid_over(model.bounds, _RESOLUTION)
        heights = np.array([self._heights(model, rows.at(period), x) for period in periods], np.float32)
        return Landscape(periods, model.bounds.astype(float), heights[:, 0], heights[:, 1])


def same_fingerprint(first: list[float], second: list[float], precision: str) -> bool:
    """Equal but for rounding, which differs between machines and versions of JAX."""
    return len(first) == len(second) and np.allclose(first, second, rtol=0, atol=_ROUNDING[precision])


def _spread(periods: int) -> np.ndarray:
    return np.array(some_periods(periods, _PANELS))


def _values(model: Model, row: Row, x: Array) -> tuple[Any, ...]:
    environment, *known = model.conditions(row)
    return *jax.lax.map(lambda point: model.evaluate(point, environment), x), known


def _heights(model: Model, row: Row, x: Array) -> tuple[Array, Array]:
    environment = model.environment(row)

    def along(points: Array) -> Any:
        values = vmap_or_loop(lambda point: model.evaluate(point, environment), [0], points)
        return jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), values)

    objective, inequalities, equalities = jax.lax.map(along, x)  # a row at a time, which bounds the memory
    return objective, excess_on_grid(inequalities, equalities, model.equality_tolerance, jnp)


def _projection(tree: Any) -> float:
    numbers = np.concatenate([np.zeros(0), *(plain(leaf).ravel() for leaf in jax.tree.leaves(tree))])
    weights = np.cos(np.arange(len(numbers)) ** 2 % 1009)
    return float(weights @ np.arcsinh(np.nan_to_num(numbers, nan=np.pi)) / np.sqrt(max(len(numbers), 1)))
