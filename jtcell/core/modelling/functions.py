"""One of the user's functions, as a pytree whose errors say which it is."""

import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial, register_dataclass

from jtcell.core.modelling.signatures import Signature
from jtcell.core.support.checks import InputError, summary_of

NUMBERS = (Array, np.ndarray, np.generic, numbers.Number)


class FunctionFailure(InputError):
    """A user's function raised. Its own error is the cause."""


@register_dataclass
@dataclass(frozen=True)
class UserFunction:
    """A function that may want the environment, whole or by its entries' names, after its other arguments."""

    function: Partial
    role: str = field(metadata={"static": True})
    signature: Signature = field(metadata={"static": True})

    @classmethod
    def wrap(cls, role: str, function: Any, arguments: int, extra: tuple[Any, ...] = ()) -> "UserFunction":
        """`arguments` counts those before the environment: 1 for a function of x. `extra` is SciPy's args."""
        if not callable(function):
            raise InputError(f"{role} must be a function, not {function!r}.")
        for bound in jax.tree.leaves(function) if isinstance(function, Partial) else ():
            if not isinstance(bound, NUMBERS):
                raise InputError(
                    f"{role} binds {bound!r}, but a Partial binds arrays. Use functools.partial."
                )
        if extra:
            return cls(Partial(_ByIdentity(function, extra)), role, Signature())
        partial = function if isinstance(function, Partial) else Partial(_ByIdentity(function))
        return cls(partial, role, Signature.of(function, arguments))

    @property
    def takes_environment(self) -> bool:
        return bool(self.signature.required)

    @property
    def original(self) -> Any:
        """As the user gave it, with any `extra` arguments."""
        inner: Any = self.function.func
        return (inner.function, inner.extra) if isinstance(inner, _ByIdentity) else self.function

    def __call__(self, *arguments: Any, environment: Any) -> Any:
        return self.given(environment)(*arguments)

    def given(self, environment: Any) -> Callable[..., Any]:
        """As a function of its other arguments."""
        positional, keywords = self.signature.arguments(self.role, environment)

        def call(*arguments: Any) -> Any:
            try:
                return self.function(*arguments, *positional, **keywords)
            except InputError:
                raise
            except Exception as error:
                message = f"{self.role} raised {summary_of(error)}"
                raise FunctionFailure(message + self.signature.hint(environment, error)) from error

        return call


@dataclass(frozen=True, eq=False)
class _ByIdentity:
    """JAX compares a pytree's functions, and a callable object's own `==` may be ambiguous or too lax."""

    function: Callable[..., Any]
    extra: tuple[Any, ...] = ()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, *self.extra, **keywords)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _ByIdentity) or [*map(id, self.extra)] != [*map(id, other.extra)]:
            return False
        # Each look-up of a method makes a new object, which is equal but not identical.
        return self.function is other.function or (
            inspect.ismethod(self.function) and self.function == other.function
        )

    def __hash__(self) -> int:
        return hash(type(self.function))
