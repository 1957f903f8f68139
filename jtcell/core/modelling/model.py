"""The user's functions in the one form that the engine calls."""

import dataclasses
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from jtcell.core.modelling.constraints import Constraint
from jtcell.core.modelling.drift import Drift
from jtcell.core.modelling.functions import NUMBERS, UserFunction
from jtcell.core.modelling.space import Space
from jtcell.core.modelling.variables import as_bounds
from jtcell.core.support.checks import InputError
from jtcell.core.xla.arrays import FEW_ROWS, stack_rows

MAX_OBJECTIVES = 30


class Values(NamedTuple):
    """A problem's values at one point, in the user's sign, as JAX or NumPy arrays."""

    objective: Any  # [], or [objective_count] if there are several
    inequalities: Any  # [inequality_count], feasible where <= 0
    equalities: Any  # [equality_count]


class Counts(NamedTuple):
    """How many constraints and objectives a problem has."""

    inequalities: int = 0
    equalities: int = 0
    objectives: int = 1

    @classmethod
    def of(cls, values: Values) -> "Counts":
        """From the values of one point, or of many along a last axis."""
        objectives = values.objective.shape[0] if values.objective.ndim == values.inequalities.ndim else 1
        return cls(values.inequalities.shape[0], values.equalities.shape[0], objectives)

    @property
    def constraints(self) -> dict[str, int]:
        return {"inequalities": self.inequalities, "equalities": self.equalities}

    def failure(self, *points: int) -> Values:
        """NaN for every value."""
        shapes = [(self.objectives,) * (self.objectives > 1), (self.inequalities,), (self.equalities,)]
        return Values(*(np.full((*shape, *points), np.nan) for shape in shapes))

    def beside(self, other: "Counts") -> str:
        """In words, with a lone objective too if the `other` has several."""
        return "1 objective, " * (self.objectives == 1 < other.objectives) + str(self)

    def __str__(self) -> str:
        return f"{self.objectives} objectives, " * (self.objectives > 1) + " and ".join(
            f"{count} {kind[:-3] + 'y' if count == 1 else kind}" for kind, count in self.constraints.items()
        )


class Row(NamedTuple):
    """What a problem lists for one period."""

    number: Any  # from 0
    listed: dict[str, Any]  # any of "environments", "optimum" and "worst"

    def at(self, period: Any) -> "Row":
        """One of many rows that are stacked."""
        return jax.tree.map(lambda column: column[period], self)


class Conditions(NamedTuple):
    """What holds throughout one period."""

    environment: Any
    optimum: Any  # in the user's sign, as is `worst`; NaN where not given
    worst: Any
    bounds: Any = None  # [dim, 2] if they change, with NaN for an absent variable


@register_dataclass
@dataclass(frozen=True)
class Model:
    """All of a problem but what it lists period by period.

    Where a method takes `arrays`, that is `jax.numpy`, or `numpy` for functions that run on the host.
    """

    main: UserFunction | None  # the objective or `evaluate`; None if values come from outside
    constraints: tuple[Constraint, ...]
    space: Space
    equality_tolerance: Any
    rules: dict[str, Any]  # "environments", "bounds", "optimum" and "worst", where functions or one number
    maximize: bool | tuple[bool, ...] = field(metadata={"static": True})  # for all objectives, or for each
    knows_optimum: bool = field(metadata={"static": True})
    traceable: bool | None = field(metadata={"static": True})
    dependencies: Any = None  # [constraints, dim], if the user states them
    curve_marks: Any = None  # [points]; the rising counts of evaluations at which to record the best so far

    @property
    def bounds(self) -> Any:
        return self.space.bounds

    @property
    def any_point(self) -> Any:
        """The shape and type of one, for tracing."""
        return jax.ShapeDtypeStruct((len(self.bounds),), jnp.result_type(float))

    @property
    def functions(self) -> list[UserFunction]:
        return [*([self.main] if self.main else []), *(each.function for each in self.constraints)]

    @property
    def moving(self) -> bool:
        """Whether its bounds are a function."""
        return "bounds" in self.rules

    @property
    def readers(self) -> list[UserFunction]:
        """The functions through which the environment shapes the problem."""
        return [*self.functions, *([self.rules["bounds"]] if self.moving else [])]

    @property
    def static(self) -> bool:
        return not any(function.takes_environment for function in self.readers)

    @property
    def sign(self) -> int:
        """Turns the user's first objective into one to minimise, and back."""
        return -1 if np.ravel(self.maximize)[0] else 1

    def signed(self, objectives: Array) -> Array:
        """The same for all the objectives [objective_count, points], or for the only one [points]."""
        if isinstance(self.maximize, bool):
            return self.sign * objectives
        return jnp.where(np.array(self.maximize)[:, None], -objectives, objectives)

    @property
    def drift(self) -> Drift | None:
        """What gives each run environments of its own, if anything does."""
        rule = self.rules.get("environments")
        return rule if isinstance(rule, Drift) else None

    def of_run(self, seed: int, run: int) -> "Model":
        """With that run's environments, and so without a drift."""
        if self.drift is None:
            return self
        return dataclasses.replace(self, rules=self.rules | {"environments": self.drift.of_run(seed, run)})

    def without_functions(self) -> "Model":
        return dataclasses.replace(self, main=None, constraints=(), rules={}, traceable=False)

    def environment(self, row: Row) -> Any:
        if "environments" in self.rules:
            return in_order(self.rules["environments"](environment=row.number))
        return row.listed.get("environments", row.number)

    def evaluate(self, x: Any, environment: Any, arrays: Any = jnp) -> Values:
        # On the host each function gets a copy, which it is free to change or keep.
        outputs = [each(x.copy() if arrays is np else x, environment=environment) for each in self.functions]
        return self.assemble(outputs, arrays)

    def assemble(self, outputs: list[Any], arrays: Any = jnp) -> Values:
        """The values that the `functions` have returned."""
        assert self.main is not None
        objective, *parts = outputs[0], None, None
        if self.main.role == "evaluate":
            if not isinstance(outputs[0], tuple | list) or len(outputs[0]) != 3:
                raise InputError(
                    "evaluate must return (objective, inequalities, equalities), with None for absent ones."
                )
            objective, *parts = outputs[0]
        vectors: list[list[Any]] = [
            [] if part is None else [as_vector(role, part, arrays)]
            for role, part in zip(Values._fields[1:], parts, strict=True)
        ]
        for constraint, output in zip(self.constraints, outputs[1:], strict=True):
            divided = constraint.divide(as_vector(constraint.function.role, output, arrays))
            for found, more in zip(vectors, divided, strict=True):
                found.extend(more)
        return Values(_as_objectives(objective, arrays), *(_joined(each, arrays) for each in vectors))

    def counts(self, environment: Any) -> Counts:
        """By tracing, so nothing is evaluated."""
        return Counts.of(jax.eval_shape(self.evaluate, self.any_point, environment))

    def given_bounds(self, environment: Any) -> Any:
        rule = self.rules["bounds"]
        given = rule(environment=environment)
        try:
            return as_bounds(given)
        except InputError as error:  # perhaps because a misspelt parameter was given the whole environment
            raise InputError(f"{error}{rule.signature.hint(environment, TypeError())}") from None

    def bounds_in(self, environment: Any) -> Any:
        """Those of a model whose bounds are `moving`."""
        self.space.check_shape(bounds := self.given_bounds(environment))
        return bounds

    def conditions(self, row: Row, arrays: Any = jnp) -> Conditions:
        return self._conditions(self.environment(row), row, arrays)

    def conditions_after(self, previous: Any, row: Row, seed: Array) -> Conditions:
        """The same in the run with this `seed`, given the `previous` period's environment."""
        if self.drift is None:
            return self.conditions(row)
        return self._conditions(self.drift.advance(seed, row.number, previous), row, jnp)

    def _conditions(self, environment: Any, row: Row, arrays: Any) -> Conditions:
        def value(role: str) -> Array:
            source = (self.rules | row.listed).get(role, jnp.nan)
            return _as_scalar(role, source(environment=environment) if callable(source) else source, arrays)

        bounds = arrays.asarray(self.bounds_in(environment), float) if self.moving else None
        return Conditions(environment, value("optimum"), value("worst"), bounds)


def on_host(row: Row) -> Row:
    """With Python's own numbers, as a function that is not traced expects, and arrays that it may spoil."""

    def plain(leaf: Any) -> Any:
        is_numpy = isinstance(leaf, np.generic | np.ndarray)
        return (leaf.copy() if leaf.ndim else leaf.item()) if is_numpy else leaf

    return jax.tree.map(plain, row)


def in_order(tree: Any) -> Any:
    """With dicts that keep their order. JAX would sort their keys, and so shuffle their values()."""
    if type(tree) in (dict, OrderedDict):
        return OrderedDict((key, in_order(value)) for key, value in tree.items())
    return tuple(map(in_order, tree)) if type(tree) is tuple else tree


def unmasked(value: Any) -> Any:
    """With NaN for each masked entry. `np.asarray` would uncover whatever lies beneath."""
    return np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else value


def as_vector(role: str, value: Any, arrays: Any) -> Any:
    if isinstance(value, tuple | list):
        return _joined([as_vector(role, part, arrays) for part in value], arrays)
    if not (isinstance(value, NUMBERS) or hasattr(value, "__array__")):
        raise InputError(f"{role} must return numbers, not {value!r}.")
    array = value if isinstance(value, Array) and arrays is jnp else np.asarray(unmasked(value))
    if array.dtype.kind in "bcUSMm" or (array.dtype == object and not isinstance(value, NUMBERS)):
        hint = "" if array.dtype != bool or role == "objective" else " Return a difference, not a comparison."
        hint = " Return a - b in place of a <= b." if hint and role.startswith("inequalities") else hint
        raise InputError(f"{role} must return real numbers, not {array.dtype}.{hint}")
    return arrays.asarray(array.astype(float)).ravel()


def _joined(vectors: list[Any], arrays: Any) -> Any:
    if arrays is jnp and 1 < len(vectors) <= FEW_ROWS and all(len(each) == 1 for each in vectors):
        return stack_rows([each[0] for each in vectors])  # which fuses with what reads it
    return vectors[0] if len(vectors) == 1 else arrays.concatenate(vectors or [arrays.zeros(0)])


def _as_objectives(value: Any, arrays: Any) -> Array:
    vector = as_vector("objective", value, arrays)
    if not 1 <= vector.size <= MAX_OBJECTIVES:
        raise InputError(
            f"objective must return one number, or one for each of up to {MAX_OBJECTIVES} objectives, "
            f"not {vector.size:,}."
        )
    return vector[0] if vector.size == 1 else vector


def _as_scalar(role: str, value: Any, arrays: Any) -> Array:
    vector = as_vector(role, value, arrays)
    if vector.size != 1:
        raise InputError(f"{role} must return one number, not {vector.size}.")
    return vector[0]
