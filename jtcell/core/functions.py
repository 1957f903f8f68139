"""One of the user's functions, and how it is given the environment."""

import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial, register_dataclass

from jtcell.core.checks import InputError

NUMBERS = (Array, np.ndarray, np.generic, numbers.Number)


class FunctionFailure(InputError):
    """A user's function raised. Its own error is the cause."""


class Signature(NamedTuple):
    """A function's parameters after x."""

    positional: tuple[str, ...] = ()  # required, as are the keywords
    keywords: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    texts: frozenset[str] = frozenset()  # the strings in its code, among which are the keys that it reads

    @property
    def required(self) -> tuple[str, ...]:
        return self.positional + self.keywords

    @classmethod
    def of(cls, function: Callable[..., Any], skipped: int) -> "Signature":
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # built-ins need not have a signature
            return cls()
        named = [
            each for each in parameters[skipped:] if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ]
        required = [each for each in named if each.default is each.empty]
        return cls(
            tuple(each.name for each in required if each.kind != each.KEYWORD_ONLY),
            tuple(each.name for each in required if each.kind == each.KEYWORD_ONLY),
            tuple(each.name for each in named if each not in required and each.kind != each.POSITIONAL_ONLY),
            frozenset(_texts(_code(function))),
        )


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
        positional, keywords = self._parts(environment)
        try:
            return self.function(*arguments, *positional, **keywords)
        except InputError:
            raise
        except Exception as error:
            first_line = str(error).partition("\n")[0].rstrip(".")
            message = (
                f"{self.role} raised {type(error).__name__}: {first_line}.{self._hint(environment, error)}"
            )
            raise FunctionFailure(message) from error

    def _parts(self, environment: Any) -> tuple[list[Any], dict[str, Any]]:
        signature = self.signature
        if not self._by_name(environment):
            return [environment] * len(signature.positional), {}
        for name in signature.required:
            if not isinstance(environment, Mapping) or name not in environment:
                found = (
                    f"has only {_listing(environment)}" if isinstance(environment, Mapping) else "has none"
                )
                raise InputError(
                    f"{self.role} takes {', '.join(signature.required)} after x, so the environment must "
                    f"have an entry named {name!r}, and it {found}."
                )
        keywords = [name for name in signature.keywords + signature.optional if name in environment]
        return [environment[name] for name in signature.positional], {
            name: environment[name] for name in keywords
        }

    def _by_name(self, environment: Any) -> bool:
        signature = self.signature
        if signature.keywords or len(signature.positional) != 1:
            return bool(signature.required)
        # hour["demand"] wants the whole row, even if that has an entry called hour.
        return (
            isinstance(environment, Mapping)
            and signature.positional[0] in environment
            and not any(text in environment for text in signature.texts)
        )

    def _hint(self, environment: Any, error: Exception) -> str:
        if not (isinstance(environment, Mapping) and self.takes_environment):
            return ""
        name, holds = self.signature.required[0], f" The environment has {_listing(environment)}"
        if self._by_name(environment):
            misread = "subscriptable" in str(error) or "invalid index to scalar" in str(error)
            return f"{holds}, and the parameter {name!r} is given only the entry of that name." * misread
        if isinstance(error, KeyError):
            return f"{holds}."
        misread = isinstance(error, TypeError) and not any(
            text in environment for text in self.signature.texts
        )
        return f"{holds} but no {name!r}, so that parameter is given all of it." * misread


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


def _code(function: Any) -> CodeType | None:
    """The Python code behind a function, a partial, a method or a callable object."""
    function = inspect.unwrap(function)
    if hasattr(function, "func"):
        return _code(function.func)
    return getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)


def _texts(constant: Any) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, CodeType | tuple):
        for part in constant.co_consts if isinstance(constant, CodeType) else constant:
            yield from _texts(part)


def _listing(environment: Mapping[Any, Any]) -> str:
    return ", ".join(map(repr, environment)) or "nothing"
