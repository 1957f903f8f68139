"""Checks of the values in a sweep's description, whose errors say where the fault is."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jtcell.core.support.checks import InputError, check_name
from jtcell.core.support.files import BACKSLASH_HINT, read_text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        escapes = line and "\\" in text.split("\n")[int(line[1]) - 1]
        raise InputError(f"{path} is not valid TOML: {error}.{BACKSLASH_HINT if escapes else ''}") from None


@contextmanager
def within(location: object) -> Iterator[None]:
    """Put `location`, if there is one, before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        if not location:
            raise
        raise InputError(f"{location}: {error}") from error.__cause__


def table(value: Any, keys: Collection[str]) -> dict[str, Any]:
    """`value` as a dict that has only the given keys. A None counts as absent."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of keys and values, not {value!r}.")
    for key in value:
        check_name("key", key, keys)
    return {key: each for key, each in value.items() if each is not None}


def listed(name: str, value: Any, empty: bool = False) -> Collection[Any]:
    """The values of a key that takes one or a list of them. A range stays one, so that it can be counted."""
    single = isinstance(value, str | Mapping) or getattr(value, "ndim", None) == 0
    many = isinstance(value, Collection) and not single
    if isinstance(value, Iterator | set | frozenset):
        raise InputError(f"{name} must be a list, not a {type(value).__name__}.")
    if many and not empty and not len(value):
        raise InputError(f"{name} is an empty list.")
    return value if many else [value]


def names(kind: str, value: Any, known: Collection[str], empty: bool = False) -> list[str]:
    """One or more of the `known` names, each once."""
    for name in (chosen := listed(f"{kind}s", value, empty)):
        check_name(kind, name, known)
    return list(dict.fromkeys(map(str, chosen)))


def text(values: Mapping[str, Any], key: str, default: str = "") -> str:
    value = values.get(key, default)
    if not isinstance(value, str | np.str_):
        raise InputError(f"{key} must be text in quotation marks, not {value!r}.")
    return value.strip() or default
