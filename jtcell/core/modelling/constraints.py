"""Constraints in every form that users give them, SciPy's included, as a list of one form."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial, register_dataclass

from jtcell.core.modelling.functions import UserFunction
from jtcell.core.support.checks import InputError, check_name, warn

MAX_CONSTRAINTS = 100_000


class Limits(NamedTuple):
    """A function's values must lie between these. Each has one entry for all values, or one for each."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]


AT_MOST_ZERO, ZERO = Limits((-np.inf,), (0.0,)), Limits((0.0,), (0.0,))
_KINDS = {"ineq": Limits((0.0,), (np.inf,)), "eq": ZERO}  # SciPy's sign is the opposite of ours


@register_dataclass
@dataclass(frozen=True)
class Constraint:
    function: UserFunction
    limits: Limits = field(metadata={"static": True})

    def divide(self, values: Any) -> tuple[list[Any], list[Any]]:
        """The inequalities and the equalities that the function's vector of `values` stands for."""
        if self.limits in (AT_MOST_ZERO, ZERO):
            return ([], [values]) if self.limits == ZERO else ([values], [])
        if len(self.limits.lower) not in (1, len(values)):
            role, count = self.function.role, len(self.limits.lower)
            raise InputError(f"{role} has limits for {count} values, but gives {len(values)}.")
        lower, upper = (np.broadcast_to(np.array(side, values.dtype), values.shape) for side in self.limits)
        equal = lower == upper

        def excess(limit: np.ndarray, applies: np.ndarray) -> Any:
            return values - limit if applies.all() else values[np.flatnonzero(applies)] - limit[applies]

        below, above = (excess(side, np.isfinite(side) & ~equal) for side in (lower, upper))
        return [-below, above], [excess(lower, equal)]


def read_constraints(role: str, given: Any, dimension: int | None) -> Iterator[Constraint]:
    """`role` is the argument's name. Only under "inequalities" or "equalities" is a bare function clear."""
    if isinstance(given, list | tuple):
        for number, each in enumerate(given):
            yield from read_constraints(f"{role}[{number}]", each, dimension)
    elif isinstance(given, Mapping):
        yield _from_dict(role, given)
    elif hasattr(given, "lb") and hasattr(given, "ub"):
        yield _from_object(role, given, dimension)
    elif role.startswith("constraints") and given is not None:
        raise InputError(
            f"{role} must be a SciPy constraint or dict, not {given!r}. Give plain functions as inequalities "
            "(feasible where <= 0) or as equalities."
        )
    elif given is not None:
        yield Constraint(UserFunction.wrap(role, given, 1), ZERO if role.startswith("eq") else AT_MOST_ZERO)


def as_arguments(extra: Any) -> tuple[Any, ...]:
    """SciPy's `args`, which need not be wrapped in a tuple."""
    return extra if isinstance(extra, tuple) else (extra,)


def _from_dict(role: str, given: Mapping[str, Any]) -> Constraint:
    for key in given:
        check_name(f"key of {role}", key, ("type", "fun", "args", "jac"))
    kind = given.get("type")
    check_name(f"type of {role}", kind := kind.lower() if isinstance(kind, str) else kind, _KINDS)
    extra = _unpacked(given.get("args", ()), given.get("fun"))
    return Constraint(UserFunction.wrap(f"{role}['fun']", given.get("fun"), 1, extra), _KINDS[str(kind)])


def _unpacked(extra: Any, function: Any) -> tuple[Any, ...]:
    """SciPy calls `function(x, *extra)`. An array stays whole if the function cannot be called so."""
    if isinstance(extra, list):
        return tuple(extra)
    if not getattr(extra, "ndim", 0) or hasattr(extra, "toarray") or hasattr(extra, "columns"):
        return as_arguments(extra)  # also a sparse matrix or a data frame, which is one thing
    try:
        inspect.signature(function).bind(None, *range(len(extra)))
    except TypeError:
        return (extra,)
    except ValueError:  # built-ins need not have a signature
        pass
    return tuple(extra)


def _from_object(role: str, given: Any, dimension: int | None) -> Constraint:
    """A NonlinearConstraint, a LinearConstraint or Bounds."""
    if hasattr(given, "fun"):
        function = given.fun
    elif hasattr(given, "A"):
        function = Partial(_product, _checked_matrix(role, given.A, dimension))
    else:
        function = _itself
    if np.any(getattr(given, "keep_feasible", False)):
        warn(f"keep_feasible is ignored in {role}: infeasible points are evaluated too.")
    return Constraint(UserFunction.wrap(role, function, 1), _checked_limits(role, given.lb, given.ub))


def _checked_matrix(role: str, matrix: Any, dimension: int | None) -> np.ndarray:
    rows, columns = matrix.shape
    if dimension not in (None, columns):
        raise InputError(f"{role} has a matrix of {columns} columns, but bounds has {dimension} variables.")
    check_constraint_count(rows)
    dense = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)
    if not np.isfinite(dense).all():
        raise InputError(f"{role} has a matrix with a NaN or infinite entry.")
    return dense


def _checked_limits(role: str, lower: Any, upper: Any) -> Limits:
    try:
        lower, upper = np.broadcast_arrays(*(np.ravel(np.asarray(side, float)) for side in (lower, upper)))
    except (TypeError, ValueError):
        raise InputError(f"the lb and ub of {role} must be numbers, or arrays of one length.") from None
    for wrong in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)):
        raise InputError(f"no value lies between the lb {lower[wrong]} and the ub {upper[wrong]} of {role}.")
    return Limits(tuple(lower.tolist()), tuple(upper.tolist()))


def check_constraint_count(count: int) -> None:
    if count > MAX_CONSTRAINTS:
        raise InputError(f"the problem has {count:,} constraints, and the limit is {MAX_CONSTRAINTS:,}.")


def _product(matrix: Any, x: Any) -> Any:
    return matrix @ x


def _itself(x: Any) -> Any:
    return x
