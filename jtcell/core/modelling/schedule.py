"""A problem laid out over the periods of a run."""

import jax
import numpy as np

from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.modelling.definition import MAX_PERIODS
from jtcell.core.modelling.model import Model, Row, on_host
from jtcell.core.modelling.period_table import row_count
from jtcell.core.modelling.problem import Problem, definition_of
from jtcell.core.support.checks import InputError, Range, warn
from jtcell.core.xla.compilation import precision_scope


def split(problem: Problem, periods: int | None) -> tuple[Model, Row]:
    """Part what is the same in every period from the rows that differ, stacked one a period.

    Only the first is compiled in, so one compilation serves any number of periods.
    """
    definition = definition_of(problem)
    model, table = definition.complete_model(), definition.table
    length = row_count(table)
    count = Range(1, MAX_PERIODS, whole=True).check(
        "periods", problem.periods if periods is None else periods
    )
    if length and count > length:
        raise InputError(f"periods is {count}, but {' and '.join(table)} has only {length} rows.")
    if model.static and count > 1:
        warn(
            f"{problem.name!r} is the same in all {count} periods. A function gets the environment only if "
            "its second parameter has no default, as in lambda x, t: ..."
        )
    return model, Row(np.arange(count), jax.tree.map(lambda column: column[:count], table))


def reference_fronts_for(problem: Problem, rows: Row) -> ReferenceFronts:
    """What the fronts of those periods are compared with."""
    definition = definition_of(problem)
    model, front_spec = definition.model, definition.description.front_spec
    if front_spec.front is None and front_spec.reference_point is None:
        return ReferenceFronts(model.maximize)
    environments = (model.environment(on_host(rows.at(period))) for period in range(len(rows.number)))
    with precision_scope("float64"):
        return front_spec.reference_fronts(model.maximize, environments)
