"""The best point or front of each period, for `--out` and for people."""

from typing import Any

import jax
import numpy as np

from jtcell.core.engine.record import Record, arrays_of
from jtcell.core.fronts.front_measures import minimised, nondominated
from jtcell.core.modelling.model import Model


def decisions(record: Record, model: Model) -> dict[str, list[Any]]:
    """Columns with a row a period: the best point of any run, or of run 0 if their landscapes differ.

    With several objectives a period has a row for each point that no run's front dominates.
    """
    record = jax.tree.map(lambda array: array[:1], Record(**arrays_of(record))) if model.drift else record
    objective = np.where(record.feasible, model.sign * record.best_f, 0)
    period = np.arange(objective.shape[1])
    best = np.lexsort((objective, record.violation), axis=0)[0], period
    x, values = record.best_x[best], {"best_f": record.best_f[best]}
    if record.front_f is not None:
        parts = [_pooled_front(record, model, index) for index in zip(*best, strict=True)]
        period = period.repeat([len(f) for _, f in parts])
        x, f = map(np.concatenate, zip(*parts, strict=True))
        values = {f"f{number}": column for number, column in enumerate(f.T)}
    values |= {name: getattr(record, name)[best][period] for name in ("feasible", "violation")}
    values |= {name: getattr(record, name).sum(0, np.int64)[period] for name in ("evaluations", "nonfinite")}
    columns = {name: column.tolist() for name, column in ({"period": period} | values).items()}
    for variable, column in enumerate(x.T.tolist()):
        whole = variable in model.space.integers
        columns[f"x{variable}"] = [int(each) if whole and np.isfinite(each) else each for each in column]
    return columns


def _pooled_front(record: Record, model: Model, best: tuple[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The x and f of a period's front over all runs, or else of its least violating point."""
    if not record.feasible[best]:
        return record.best_x[best][None], record.best_objectives[best][None]
    members = ~np.isnan(record.front_f[:, best[1], :, 0])
    x, f = (array[:, best[1]][members] for array in (record.front_x, record.front_f))
    kept = nondominated(minimised(f, model.maximize))
    return x[kept], f[kept]
