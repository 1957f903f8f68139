"""Tell, without calling them, whether the variables that functions read from outside have changed."""

import dis
import functools
import hashlib
import inspect
import numbers
import sys
import zlib
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from types import CodeType
from typing import Any

import jax
import numpy as np

_DEPTH, _MOST = 12, 10_000  # how far and at how many values to look
_LIBRARIES = {"jax", "jaxlib", "jtcell", "numpy", "scipy", "pandas", *sys.stdlib_module_names} - {
    "types",
    "argparse",
    "__main__",
}


def snapshot(functions: Any) -> list[Any]:
    """Equal for as long as the numbers, arrays and texts within reach of `functions` are."""
    return list(islice(_reached(functions, _DEPTH, set()), _MOST))


def code_and_data(functions: Any) -> tuple[list[bytes], list[Any]]:
    """Digests of the code within reach of `functions`, and their `snapshot`. Both hold in other processes."""
    reached = [*islice(_reached(functions, _DEPTH, set(), code=True), _MOST)]
    code = [each for each in reached if isinstance(each, bytes)]
    return code, [each for each in reached if not isinstance(each, bytes)]


def instructions_of(code: CodeType) -> bytes:
    """A digest of what a function does, whatever its comments, its docstring and its variables' names."""

    def operand(each: dis.Instruction) -> Any:
        if isinstance(each.argval, CodeType):
            return instructions_of(each.argval)
        if each.opcode in dis.haslocal or each.opcode in dis.hasfree:
            return each.arg
        return sorted(map(repr, each.argval)) if isinstance(each.argval, frozenset) else each.argval

    steps = [(each.opname, operand(each)) for each in dis.get_instructions(code) if each.opname != "NOP"]
    return hashlib.sha256(repr(steps).encode()).digest()


def algorithm_snapshot(algorithm: Any) -> tuple[Any, ...]:
    """The `snapshot` of the code of a user's algorithm, and of those that it holds. Ours reads nothing."""
    return (*snapshot(static_parts(algorithm)),)


def static_parts(tree: Any) -> list[Any]:
    """The class of each node, followed by its static fields."""

    def parts(structure: Any) -> Iterator[Any]:
        yield from structure.node_data() or ()
        for child in structure.children():
            yield from parts(child)

    return [*parts(jax.tree.structure(tree))]


def _reached(value: Any, depth: int, seen: set[int], code: bool = False) -> Iterator[Any]:
    if isinstance(value, numbers.Number | str | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | jax.Array) or hasattr(value, "iloc"):
        yield _checksum(value)
    elif depth and id(value) not in seen and not inspect.ismodule(value):
        seen.add(id(value))
        if code and inspect.isfunction(value) and not _is_library(value.__module__):
            yield instructions_of(value.__code__)
        elif code and callable(value):  # a library's, such as np.sum, is known by its name
            yield str(getattr(value, "__name__", "")).encode()
        for part in _parts(value):
            yield from _reached(part, depth - 1, seen, code)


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
    if isinstance(value, set):  # whose order differs between processes
        return sorted(islice(value, _MOST), key=repr)
    if isinstance(value, Mapping | list | tuple | deque):
        return list(islice(value.values() if isinstance(value, Mapping) else value, _MOST))
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    owner = value if inspect.isfunction(value) or inspect.isclass(value) else type(value)
    if _is_library(owner.__module__):
        return [getattr(value, "__wrapped__", None)]
    if inspect.isclass(value):
        return [*(getattr(each, "fget", each) for each in vars(value).values()), *value.__bases__]
    if not inspect.isfunction(value):
        slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
        return [*getattr(value, "__dict__", {}).values(), *slots, owner]
    names = list(_names(value.__code__))
    parts = [value.__globals__.get(name) for name in names]
    for module in [each for each in parts if inspect.ismodule(each) and not _is_library(each.__name__)]:
        parts.extend(vars(module).get(name) for name in names)
    for cell in value.__closure__ or ():
        try:
            parts.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            parts.append(None)
    return [*parts, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
