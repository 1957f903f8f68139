"""Checks of what users pass in, and the one error that they all raise."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np

_SYNONYMS = {"lambda": "correlation", "lambda_": "correlation", "alpha": "stability"}
_OF_A_RUN = ("runs", "periods", "warmup", "evaluations", "seed", "protocol", "precision")

MAX_EVALUATIONS = 100_000_000  # a period, since they are counted in 32 bits


class InputError(ValueError):
    """A name, bound, shape or parameter that jtcell cannot use. The message names it."""


def warn(message: str) -> None:
    """Warn at the line of the user's that called into jtcell."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("jtcell.", "jax.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def first_line_of(error: BaseException) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def summary_of(error: BaseException) -> str:
    """Its type and its first line, to end a message with."""
    return f"{type(error).__name__}: {first_line_of(error)}."


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_name(kind: str, name: object, known: Collection[str]) -> None:
    """Refuse a name that is not among `known`, and suggest the nearest that is."""
    if isinstance(name, str) and name in known:
        return
    folded = {choice.casefold(): choice for choice in known}
    asked = str(name).casefold()
    nearest = [each for each in folded if each.startswith(asked) and len(asked) > 2]
    nearest = nearest or difflib.get_close_matches(_SYNONYMS.get(asked, asked), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    if kind.endswith("parameter") and asked in _OF_A_RUN and asked not in folded:
        hint = f" That is a setting of the run: give {asked}= there, or --{asked}."
    raise InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(known) or '(none)'}.")


def is_traced(value: object) -> bool:
    """Whether `value` holds a tracer, whose number cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_key(value: object) -> bool:
    """Whether `value` is an array of `jax.random` keys, which NumPy cannot hold."""
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


class Accepts(Protocol):
    def check(self, name: str, value: Any) -> Any:
        """The value as it is to be kept, or else an `InputError`."""


@dataclass(frozen=True)
class Range:
    """The finite numbers that a setting accepts.

    Attributes:
        low, high: The least and the greatest.
        whole: Whether it must be a whole number.
        above: Whether `low` itself is refused.
    """

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    above: bool = False

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a finite number"
        if self.low == -math.inf:
            return kind
        if self.high == math.inf:
            return f"{kind} {'above' if self.above else 'of at least'} {self.low:,}"
        if self.above:
            return f"{kind} above {self.low:,} and at most {self.high:,}"
        return f"{kind} from {self.low:,} to {self.high:,}"

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as a Python int or float, so that 1 and 1.0 compile alike."""
        if isinstance(value, jax.core.Tracer):
            raise InputError(f"{name} decides what is compiled, so it cannot be a traced value.")
        if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 and not is_key(value):
            value = value.item()
        if not self._holds(value):
            raise InputError(f"{name} must be {self}, not {' '.join(repr(value).split())}.")
        return int(value) if self.whole else float(value)

    def check_traceable(self, name: str, value: Any) -> Any:
        """As `check`, but let a traced scalar pass."""
        if not isinstance(value, jax.core.Tracer):
            return self.check(name, value)
        if value.ndim:
            raise InputError(f"{name} must be one number, not an array of shape {value.shape}.")
        return value.astype(int if self.whole else float)

    def _holds(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        number: Any = value
        try:
            finite = math.isfinite(number)
        except OverflowError:
            return False
        inside = self.low <= number <= self.high and not (self.above and number == self.low)
        return finite and inside and (not self.whole or number == int(number))


@dataclass(frozen=True)
class OneOf:
    """The names that a setting accepts, in any case."""

    names: tuple[str, ...]

    def check(self, name: str, value: Any) -> str:
        spelled = {each.casefold(): each for each in self.names}.get(str(value).casefold())
        check_name(name, spelled or value, self.names)
        return str(spelled)


@dataclass(frozen=True)
class Flag:
    """True or False, which the command line gives as text."""

    def check(self, name: str, value: Any) -> bool:
        return check_flag(
            name,
            {"true": True, "false": False}.get(value.casefold(), value) if isinstance(value, str) else value,
        )


SEEDS = Range(0, 2**64 - 1, whole=True)
RUNS = Range(1, 10_000_000, whole=True)
RUN_NUMBERS = Range(0, RUNS.high - 1, whole=True)


def checked_directions(maximize: Any) -> bool | tuple[bool, ...]:
    if not (isinstance(maximize, list | tuple) or np.ndim(maximize) == 1) or not len(maximize):
        return check_flag("maximize", maximize)
    flags = tuple(check_flag(f"maximize[{index}]", each) for index, each in enumerate(maximize))
    return flags[0] if len(flags) == 1 else flags
