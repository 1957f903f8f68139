"""What a `Problem` holds once its arguments are checked, in the form that the rest of jtcell works with."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jtcell.core.modelling.constraints import read_constraints
from jtcell.core.modelling.front_spec import ReferenceFrontSpec
from jtcell.core.modelling.functions import FunctionFailure
from jtcell.core.modelling.model import Model, Row, on_host
from jtcell.core.modelling.period_table import checked_table, row_count
from jtcell.core.modelling.space import Space
from jtcell.core.modelling.variables import checked_dependencies
from jtcell.core.support.checks import InputError, Range

MAX_PERIODS = 1_000_000


class Description(NamedTuple):
    """What is not traced when a problem passes through `jit`."""

    name: str
    note: str
    periods: int | None
    evaluations: int
    front_spec: ReferenceFrontSpec


class VariableArguments(NamedTuple):
    """The arguments that can be checked only against the bounds."""

    x0: Any
    integers: Any
    rescale: bool
    dependencies: Any
    limiting: dict[str, Any]

    def parts(self, bounds: Any, moving: bool = False) -> dict[str, Any]:
        """Those of a `Model`. Bounds that are `moving` may be None, while no environment is known."""
        if moving and bounds is None:
            space = Space(np.zeros((0, 2)), None, (), self.rescale)
        else:
            space = Space.checked(bounds, self.x0, self.integers, self.rescale, moving)
        dimension = len(space.bounds)
        found = (
            each for pair in self.limiting.items() for each in read_constraints(*pair, dimension or None)
        )
        dependencies = checked_dependencies(self.dependencies, dimension) if dimension else None
        return {"space": space, "constraints": tuple(found), "dependencies": dependencies}


class Definition(NamedTuple):
    description: Description
    model: Model  # it has no variables while the bounds are a function and no environment is known
    table: dict[str, Any]  # what is listed period by period, under the names of those arguments
    variables: VariableArguments | None = None  # kept if the bounds are a function, but not through `jit`
    origin: tuple[str, dict[str, Any]] | None = None  # the name and parameters of a registered problem

    def row(self, period: Any) -> Row:
        """With JAX's arrays, so `period` may be traced."""
        period = jnp.asarray(self._periods().check_traceable("period", period), int)
        return Row(period, jax.tree.map(lambda column: jnp.asarray(column)[period], self.table))

    def host_row(self, period: Any) -> Row:
        return self.environment_row(self._periods().check("period", period))

    def environment_row(self, period: int) -> Row:
        """The row on the host that holds a period's environment, without anything else that is listed."""
        table = {role: columns for role, columns in self.table.items() if role == "environments"}
        if table and period >= (length := row_count(self.table) or 0):
            raise InputError(f"the problem's {length} environments are used up. Give the next one yourself.")
        return on_host(Row(np.int64(period), jax.tree.map(lambda column: column[period], table)))

    def complete_model(self) -> Model:
        """The model with its variables, which bounds that are a function show in the first environment."""
        return self.model if self.model.bounds.shape[-2] else self.model_from(self.host_row(0))

    def model_from(self, row: Row) -> Model:
        """The model of a problem whose bounds are a function, in a run whose first period has `row`."""
        model = self.model
        rules = {} if "environments" in row.listed else model.rules

        def bounds(row: Row) -> Any:
            return model.given_bounds(dataclasses.replace(model, rules=rules).environment(row))

        return self.model_within(in_either_form(bounds, row))

    def model_within(self, bounds: Any) -> Model:
        """The same, given that period's `bounds`."""
        if self.variables is None:
            return self.model
        return dataclasses.replace(self.model, **self.variables.parts(bounds, moving=True))

    def with_environments(self, environments: Any) -> "Definition":
        """The same with a table of environments in place of its own."""
        check_takes_environment(self.model)
        rules = {role: rule for role, rule in self.model.rules.items() if role != "environments"}
        tabled = Definition(
            self.description._replace(periods=None),
            dataclasses.replace(self.model, rules=rules),
            checked_table(self.table | {"environments": environments}),
            self.variables,
        )
        return tabled._replace(model=tabled.model_from(tabled.host_row(0))) if self.model.moving else tabled

    def _periods(self) -> Range:
        return Range(0, (row_count(self.table) or MAX_PERIODS) - 1, whole=True)


def in_either_form(function: Callable[[Row], Any], row: Row) -> Any:
    """`function(row)`, if need be with JAX's arrays, as for a function that is written for tracing."""
    try:
        return function(row)
    except FunctionFailure as failure:
        with contextlib.suppress(InputError, TypeError, ValueError):
            return function(jax.tree.map(jnp.asarray, row))
        raise failure


def check_takes_environment(model: Model) -> None:
    if model.static:
        raise InputError(
            "environments were given, but no function takes them. A function gets the environment "
            "only if it has a second required parameter, as in lambda x, environment: ..."
        )
