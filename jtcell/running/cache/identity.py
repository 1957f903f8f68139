"""Tell jtcell's own code apart without tracing it, as it stands in memory and not as it stands on disk.

So a module that was edited after it was imported, or patched, never shares a key with the original. What
other code computes may rest on anything, such as a file or another package, and only a trace shows it.
"""

import enum
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jtcell.core.support.registry import Registry

# Those whose versions are part of every key.
_LIBRARIES = {"jax", "jaxlib", "numpy", *sys.stdlib_module_names} - {"__main__"}
_PLAIN = (type(None), type(Ellipsis), bool, int, float, complex, str, bytes, range, slice)
_CODE = (type, types.FunctionType, types.ModuleType)
_INERT = ("typing", "collections", "_collections")  # annotations, and the fields of named tuples


class _Foreign(Exception):
    pass


def identity_of(*values: Any) -> bytes | None:
    """A digest of all the code and data within reach of `values`, or None if any of that code is not ours."""
    try:
        return hashlib.sha256(",".join(_words_for(values)).encode()).digest()
    except _Foreign:
        return None


def without_numbers(tree: Any) -> Any:
    """With the type and shape of each leaf, which is all that a program knows of its arguments."""
    return jax.tree.map(lambda leaf: f"{leaf.dtype}{leaf.shape}", tree)


def _words_for(root: Any) -> Iterator[str]:
    numbers: dict[int, tuple[int, Any]] = {}  # with each value, so that its id is not used again
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if type(value) in _PLAIN:
            yield repr(value)
        elif id(value) in numbers:
            yield f"@{numbers[id(value)][0]}"
        else:
            # Only code is numbered. Whether equal data are one object or two is an accident.
            if isinstance(value, _CODE):
                numbers[id(value)] = len(numbers), value
            parts = [*_parts(value)]
            yield f"{type(value).__name__}({len(parts)})"
            waiting += parts


def _parts(value: Any) -> Iterator[Any]:
    kind = type(value)
    if isinstance(value, types.FunctionType) and _is_ours(value.__globals__.get("__name__")):
        yield from _of_function(value)
    elif isinstance(value, type | types.ModuleType):
        yield from _of_namespace(value)
    elif isinstance(value, tuple | list):
        yield from (kind, *value)
    elif isinstance(value, dict | types.MappingProxyType):
        yield from (kind, *value.items())
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, enum.Enum):
        yield from (kind, value.name, value.value)
    elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        yield from (str(value.dtype), repr(value.shape), hashlib.sha256(value.tobytes()).digest())
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, property | functools.cached_property):
        yield value.fget if isinstance(value, property) else value.func
    elif isinstance(value, Registry):  # it is read while algorithms are built, never while they are traced
        yield kind
    elif _is_ours(kind.__module__) and not isinstance(value, str):
        yield from (kind, vars(value))
    elif isinstance(value, np.dtype | types.UnionType | types.GenericAlias) or kind.__module__ in _INERT:
        yield str(value).partition(" at 0x")[0]
    else:
        yield from _of_library(value)


def _of_function(function: types.FunctionType) -> Iterator[Any]:
    digest, names = _code(function.__code__)
    yield from (digest, function.__defaults__, function.__kwdefaults__)
    yield from (function.__globals__[name] for name in names if name in function.__globals__)
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _of_namespace(owner: Any) -> Iterator[Any]:
    """A class or a module."""
    home = owner.__module__ if isinstance(owner, type) else owner.__name__
    yield f"{home}.{owner.__name__}"
    if _is_library(home):
        return
    if not _is_ours(home):
        raise _Foreign
    yield from getattr(owner, "__bases__", ())
    for name, member in [*vars(owner).items()]:
        if name.startswith("__") or name == "_abc_impl" or issubclass(type(owner), enum.EnumType):
            function = inspect.unwrap(member) if callable(member) else None
            if not inspect.isfunction(function) or _is_generated(function):
                continue
        yield from (name, member)


def _of_library(value: Any) -> Iterator[Any]:
    """One of its own functions, or one that it has wrapped, as `jax.jit` does."""
    if hasattr(value, "__wrapped__"):
        yield value.__wrapped__
        return
    name = str(getattr(value, "__qualname__", None) or getattr(value, "__name__", "<none>"))
    home = getattr(value, "__globals__", {}).get("__name__") or getattr(value, "__module__", None)
    holder = getattr(value, "__self__", None)
    stateless = "<" not in name and (holder is None or isinstance(holder, types.ModuleType))
    if not (stateless and callable(value) and _is_library(home or type(value).__module__)):
        raise _Foreign
    yield f"{home}.{name}"


@functools.cache
def _code(code: types.CodeType) -> tuple[bytes, tuple[str, ...]]:
    """A digest, and the names that it or any function within it may read."""
    inner = [_code(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    constants = [
        sorted(map(repr, each)) if isinstance(each, frozenset) else each
        for each in code.co_consts
        if not isinstance(each, types.CodeType)
    ]
    facts = (code.co_code, code.co_names, code.co_varnames, constants, [digest for digest, _ in inner])
    names = dict.fromkeys([*code.co_names, *(name for _, own in inner for name in own)])
    return hashlib.sha256(repr(facts).encode()).digest(), (*names,)


def _is_generated(function: types.FunctionType) -> bool:
    """Whether Python put this method into its class, as into a dataclass."""
    return function.__code__.co_filename.startswith("<") or _is_library(function.__globals__.get("__name__"))


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == "jtcell"


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
