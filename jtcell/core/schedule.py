"""A problem laid out over the periods of a run."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jtcell.core.checks import InputError, Range, warn
from jtcell.core.columns import checked_table
from jtcell.core.compilation import precision_scope
from jtcell.core.front import Yardstick
from jtcell.core.model import Model, Row, on_host
from jtcell.core.problem import MAX_PERIODS, Problem, check_takes_environment, model_from


def split(problem: Problem, periods: int | None) -> tuple[Model, Row]:
    """Part what is the same in every period from the rows that differ, stacked one a period.

    Only the first is compiled in, so one compilation serves any number of periods.
    """
    model, length = problem._complete_model(), problem._length()
    count = Range(1, MAX_PERIODS, whole=True).check(
        "periods", problem.periods if periods is None else periods
    )
    if length and count > length:
        raise InputError(f"periods is {count}, but {' and '.join(problem._table)} has only {length} rows.")
    if model.static and count > 1:
        warn(
            f"{problem.name!r} is the same in all {count} periods. A function gets the environment only if "
            "its second parameter has no default, as in lambda x, t: ..."
        )
    return model, Row(np.arange(count), jax.tree.map(lambda column: column[:count], problem._table))


def yardstick_of(problem: Problem, rows: Row) -> Yardstick:
    """What the fronts of those periods are compared with."""
    model, truth = problem._model, problem._description.truth
    if truth.front is None and truth.reference_point is None:
        return Yardstick(model.maximize)
    environments = (model.environment(on_host(rows.at(period))) for period in range(len(rows.number)))
    with precision_scope("float64"):
        return truth.yardstick(model.maximize, environments)


def with_environments(problem: Problem, environments: Any) -> Problem:
    """The same problem with a table of environments in place of its own."""
    model = problem._model
    check_takes_environment(model)
    rules = {role: rule for role, rule in model.rules.items() if role != "environments"}
    table = checked_table(problem._table | {"environments": environments})
    description = problem._description._replace(periods=None)
    tabled = Problem.tree_unflatten(description, (dataclasses.replace(model, rules=rules), table))
    if model.moving:
        tabled._variables = problem._variables
        tabled._model = model_from(tabled, tabled._host_row(0))
    return tabled
