"""The user's functions in the one form that the engine calls."""

import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial, register_dataclass

from jtcell.core.checks import InputError

_NUMBERS = (Array, np.ndarray, np.generic, numbers.Number)
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Values(NamedTuple):
    """A problem's values at one point, in the user's sign."""

    objective: Array  # []
    inequalities: Array  # [inequality_count], feasible where <= 0
    equalities: Array  # [equality_count]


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
    optimum: Array  # in the user's sign, as is `worst`; NaN where not given
    worst: Array


@register_dataclass
@dataclass(frozen=True)
class UserFunction:
    """A function that may or may not want the environment after its other arguments."""

    function: Partial
    role: str = field(metadata={"static": True})
    takes_environment: bool = field(metadata={"static": True})

    @classmethod
    def wrap(cls, role: str, function: Any, arguments: int) -> "UserFunction":
        """`arguments` counts those before the environment: 1 for a function of x."""
        if not callable(function):
            raise InputError(f"{role} must be a function, not {function!r}.")
        required = _required_parameters(function)
        if required is not None and required > arguments + 1:
            allowed = "x and the environment" if arguments else "one value"
            raise InputError(f"{role} has {required} required parameters, but is given only {allowed}.")
        for bound in jax.tree.leaves(function) if isinstance(function, Partial) else ():
            if not isinstance(bound, _NUMBERS):
                raise InputError(
                    f"{role} binds {bound!r}, but a Partial binds arrays. Use functools.partial."
                )
        partial = function if isinstance(function, Partial) else Partial(_ByIdentity(function))
        return cls(partial, role, required == arguments + 1)

    def __call__(self, *arguments: Any, environment: Any) -> Any:
        try:
            return self.function(*arguments, *([environment] if self.takes_environment else []))
        except _UNTRACEABLE as error:
            raise InputError(
                f"JAX cannot trace {self.role}: {_first_line(error)}. Write it with jax.numpy, with "
                "jnp.where in place of `if` and jnp.asarray(data)[t] in place of data[t]."
            ) from error
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            shapes = "".join(f" on x of shape {x.shape}" for x in arguments)
            raise InputError(
                f"{self.role} failed{shapes}: {type(error).__name__}: {_first_line(error)}."
            ) from error


@register_dataclass
@dataclass(frozen=True)
class Model:
    """All of a problem but what it lists period by period."""

    functions: dict[str, UserFunction]  # by role
    bounds: Any  # [dim, 2]
    equality_tolerance: Any
    rules: dict[str, Any]  # those of "environments", "optimum" and "worst" that are functions or one number
    maximize: bool = field(metadata={"static": True})
    knows_optimum: bool = field(metadata={"static": True})

    @property
    def static(self) -> bool:
        return not any(function.takes_environment for function in self.functions.values())

    @property
    def sign(self) -> int:
        """Turns the user's objective into one to minimise, and back."""
        return -1 if self.maximize else 1

    def environment(self, row: Row) -> Any:
        if "environments" in self.rules:
            return self.rules["environments"](environment=row.number)
        return row.listed.get("environments", row.number)

    def evaluate(self, x: Array, environment: Any) -> Values:
        outputs = {role: function(x, environment=environment) for role, function in self.functions.items()}
        if "evaluate" in outputs:
            parts = outputs["evaluate"]
            if not isinstance(parts, tuple | list) or len(parts) != 3:
                raise InputError(
                    "evaluate must return (objective, inequalities, equalities), with None for absent ones."
                )
            outputs = {"objective": parts[0]} | {
                role: part
                for role, part in zip(Values._fields[1:], parts[1:], strict=True)
                if part is not None
            }
        return Values(
            _as_scalar("objective", outputs["objective"]),
            _as_vector("inequalities", outputs.get("inequalities", ())),
            _as_vector("equalities", outputs.get("equalities", ())),
        )

    def conditions(self, row: Row) -> Conditions:
        environment = self.environment(row)

        def value(role: str) -> Array:
            source = (self.rules | row.listed).get(role, jnp.nan)
            return _as_scalar(role, source(environment=environment) if callable(source) else source)

        return Conditions(environment, value("optimum"), value("worst"))


@dataclass(frozen=True, eq=False)
class _ByIdentity:
    """JAX compares a pytree's functions, and a callable object's own `==` may be ambiguous or too lax."""

    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _ByIdentity):
            return False
        # Each look-up of a method makes a new object, which is equal but not identical.
        return self.function is other.function or (
            inspect.ismethod(self.function) and self.function == other.function
        )

    def __hash__(self) -> int:
        return hash(type(self.function))


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def _required_parameters(function: Callable[..., Any]) -> int | None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # built-ins need not have a signature
        return None
    return sum(
        parameter.default is parameter.empty
        and parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        for parameter in signature.parameters.values()
    )


def _as_vector(role: str, value: Any) -> Array:
    if isinstance(value, tuple | list):
        return jnp.concatenate([jnp.zeros(0), *(_as_vector(role, part) for part in value)])
    if not isinstance(value, _NUMBERS):
        raise InputError(f"{role} must return numbers, not {value!r}.")
    array = jnp.asarray(value)
    if array.dtype.kind in "bc":
        hint = " Return a - b in place of a <= b." if role == "inequalities" else ""
        raise InputError(f"{role} must return real numbers, not {array.dtype}.{hint}")
    return array.astype(float).ravel()


def _as_scalar(role: str, value: Any) -> Array:
    vector = _as_vector(role, value)
    if vector.size != 1:
        raise InputError(f"{role} must return one number, not {vector.size}.")
    return vector[0]
