"""Tell, without calling them, whether the variables that functions read from outside have changed."""

import functools
import inspect
import numbers
import zlib
from collections.abc import Iterator, Mapping
from itertools import islice
from types import CodeType
from typing import Any

import jax
import numpy as np

_DEPTH, _MOST = 6, 10_000  # how far and at how many values to look


def snapshot(functions: Any) -> list[Any]:
    """Equal for as long as the numbers, arrays and texts within reach of `functions` are."""
    return list(islice(_reached(functions, _DEPTH, set()), _MOST))


def _reached(value: Any, depth: int, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, numbers.Number | str | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | jax.Array) or hasattr(value, "iloc"):
        yield _checksum(value)
    elif depth and id(value) not in seen and not inspect.ismodule(value):
        seen.add(id(value))
        for part in _parts(value):
            yield from _reached(part, depth - 1, seen)


def _checksum(array: Any) -> Any:
    if isinstance(array, jax.core.Tracer):
        return None
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    plain = np.asarray(array)
    return plain.shape, zlib.crc32(
        repr(plain.tolist()).encode() if plain.dtype == object else plain.tobytes()
    )


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping | list | tuple):
        return list(islice(value.values() if isinstance(value, Mapping) else value, _MOST))
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if not inspect.isfunction(value):
        return [
            *getattr(value, "__dict__", {}).values(),
            *([type(value).__call__] if callable(value) else []),
        ]
    if (value.__module__ or "").partition(".")[0] in ("jax", "jtcell", "numpy", "scipy"):
        return []
    parts = [value.__globals__.get(name) for name in _names(value.__code__)]
    for cell in value.__closure__ or ():
        try:
            parts.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            parts.append(None)
    return [*parts, *(value.__defaults__ or ())]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
