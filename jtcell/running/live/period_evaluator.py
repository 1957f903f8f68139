"""Evaluate a problem of two variables in any of its periods, at a run's points or on a grid."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jtcell.analysis.landscape import Landscape, excess_on_grid, grid_over
from jtcell.core.modelling.model import Conditions, Model, Row, Values, on_host
from jtcell.core.tracing.inspection import check_periods
from jtcell.core.tracing.traceability import Untraceable
from jtcell.core.xla.batching import vmap_or_loop
from jtcell.core.xla.callbacks import with_precise_callbacks
from jtcell.running.cases import typed
from jtcell.running.live.host_functions import HostFunctions
from jtcell.running.live.hosting import Host
from jtcell.running.live.stepping import SteppedRun
from jtcell.running.problem_keys import checked_digest

_TRACED_RESOLUTION, _HOST_RESOLUTION = 121, 41
_POINTS_AT_ONCE = 128  # batches are padded to this, so that one compilation serves them all


class PeriodEvaluator:
    """For run 0 of `seed`. The functions are traced if they can be, and otherwise called on the host."""

    def __init__(self, model: Model, rows: Row, seed: int, run: SteppedRun) -> None:
        self._rows, self._run = [rows.at(period) for period in range(len(rows.number))], run
        self._host: Host | None = None
        try:
            checked_digest(*typed((model, self._rows[0])))
        except Untraceable:
            if model.traceable:
                raise
            self._host = Host(model)
        check_periods(model, rows, traced=not self._host)
        self._model = own = (model if self._host else typed(model)).of_run(seed, 0)
        if self._host:
            self.conditions: list[Conditions] = [own.conditions(on_host(row), np) for row in self._rows]
        else:
            self._batched = with_precise_callbacks(jax.jit(partial(_values_at, own)))
            self.conditions = [*map(with_precise_callbacks(jax.jit(own.conditions)), typed(self._rows))]

    def values(self, points: np.ndarray, period: int) -> Values:
        """At `points` [points, 2]."""
        environment, parts = self.conditions[period].environment, list[Values]()
        if self._host:
            functions = HostFunctions(self._model, environment)
            self._host.answer(self._run, points, functions, parts.append, self._rows[period])
        else:
            padded = np.pad(points, [(0, -len(points) % _POINTS_AT_ONCE), (0, 0)], "edge")
            parts = [self._batched(part, environment) for part in padded.reshape(-1, _POINTS_AT_ONCE, 2)]
        return Values(*(np.concatenate(each, -1)[..., : len(points)] for each in zip(*parts, strict=True)))

    def landscape(self, resolution: int | None) -> Landscape:
        """On one grid that covers every period's bounds. What lies outside a period's own is infeasible."""
        model, resolution = (
            self._model,
            resolution or (_HOST_RESOLUTION if self._host else _TRACED_RESOLUTION),
        )
        boxes = np.nan_to_num(
            [model.bounds if each.bounds is None else each.bounds for each in self.conditions]
        )
        lower, upper = boxes[..., 0].min(0), boxes[..., 1].max(0)
        margin = np.where(lower == upper, np.maximum(abs(lower), 1) / 2, 0)
        whole = np.stack([lower - margin, upper + margin], 1)
        grid, spacing = grid_over(whole, resolution), np.diff(whole)[:, 0] / (resolution - 1)
        objectives, excesses, integers = [], [], [*model.space.integers]
        for period, (low, high) in enumerate(boxes.transpose(0, 2, 1)):
            x = np.clip(grid, low, high)
            outside = (abs(grid - x) > spacing).any(-1)  # by more than a step, so that a fixed variable shows
            x[..., integers] = np.clip(x.round(), np.ceil(low), np.floor(high))[..., integers]
            distinct, index = np.unique(x.reshape(-1, 2), axis=0, return_inverse=True)
            objective, inequalities, equalities = (
                np.atleast_2d(each).T[index.reshape(x.shape[:2])] for each in self.values(distinct, period)
            )
            with np.errstate(invalid="ignore"):
                excess = excess_on_grid(inequalities, equalities, model.equality_tolerance)
            objectives.append(np.where(outside, np.nan, objective[..., 0]))
            excesses.append(np.where(outside, 1, excess))
        return Landscape(np.arange(len(boxes)), whole, np.array(objectives), np.array(excesses))


def _values_at(model: Model, points: jax.Array, environment: Any) -> Values:
    return vmap_or_loop(partial(model.evaluate, environment=environment), [0], points)
