"""Copies of the user's functions and data for other processes, and digests of such copies."""

import dis
import hashlib
import importlib.util
import io
import marshal
import random
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from jtcell.running.surroundings import instructions_of

_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
# What differs between processes and folders: cloudpickle's identifiers of classes, and paths of sources.
_INCIDENTAL = re.compile(r"[0-9a-f]{32}|.*\.pyc?")


class _Copier(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # with its file's name, so that a traceback can show its lines
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class _Digester(cloudpickle.Pickler):
    """What it writes cannot be loaded."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return instructions_of(value) + b"".join(_imported_sources(value))
        if isinstance(value, set | frozenset):
            return repr(sorted(map(repr, value))).encode()
        if isinstance(value, str):  # as bytes, since whether equal texts are one object is an accident
            return b"" if _INCIDENTAL.fullmatch(value) else value.encode(errors="replace")
        return b"" if isinstance(value, _GENERATORS) else None

    def reducer_override(self, value: Any) -> Any:
        """What cannot be copied, such as a lock or a handle, counts by its type alone."""
        reduced = super().reducer_override(value)
        if (
            reduced is NotImplemented
            and not isinstance(value, type | FunctionType)
            and type(value) not in self.dispatch_table
        ):
            try:
                return value.__reduce_ex__(self.proto)
            except Exception:
                return str, (type(value).__name__,)
        return reduced


def copy_of(value: Any) -> bytes:
    """A pickle that has the user's own modules as they stand in memory. On disk they may differ by now."""
    with _own_modules_by_value():
        _Copier(file := io.BytesIO()).dump(value)
    return file.getvalue()


def digest_of_copy(value: Any) -> str:
    """Of all that `copy_of` would send but the states of random generators, or nothing if it cannot."""
    digest = hashlib.sha256()
    try:
        with _own_modules_by_value():
            _Digester(SimpleNamespace(write=digest.update)).dump(value)
    except Exception:  # pickling calls the user's own methods
        return ""
    return digest.hexdigest()


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in [*sys.modules.items()]
        if type(module) is ModuleType
        and name == module.__name__
        and name not in registered
        and _is_own(name, vars(module).get("__file__"))
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@cache
def _is_own(name: str, file: str | None) -> bool:
    """Whether it is a top-level module that the user may edit, and not an installed one."""
    if not (file and file.endswith(".py")) or "." in name or name in ("jtcell", "__main__"):
        return False
    homes = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    installed = {"site-packages", "dist-packages"} & {*Path(file).parts}
    return not installed and not any(map(Path(file).is_relative_to, homes))


def _imported_sources(code: CodeType) -> Iterator[bytes]:
    """Digests of the user's own files that a function imports only when it is called."""
    for each in dis.get_instructions(code):
        if isinstance(each.argval, CodeType):
            yield from _imported_sources(each.argval)
        elif each.opname == "IMPORT_NAME":
            with suppress(ImportError, ValueError, OSError):
                found = importlib.util.find_spec(name := each.argval.partition(".")[0])
                if found and _is_own(name, found.origin):
                    path = Path(str(found.origin))
                    files = sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]
                    yield from (hashlib.sha256(file.read_bytes()).digest() for file in files)
