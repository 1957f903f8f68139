"""The entries of `algorithms` and `problems`: names, tables of parameters, functions and objects."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jtcell.algorithms import Detector, describe
from jtcell.algorithms.lookup import as_algorithm
from jtcell.analysis.study import Choice
from jtcell.core.modelling.problem import Problem, definition_of
from jtcell.core.support.checks import InputError, check_name, is_traced
from jtcell.core.support.registry import Registry
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.running.arguments import REGISTRIES, as_problem
from jtcell.running.cases import plain
from jtcell.running.sweeps import reading
from jtcell.running.sweeps.python_files import PythonFiles, names_a_file


class Variant(NamedTuple):
    """An algorithm or a problem with one value for each parameter."""

    item: Any
    choice: Choice
    label: str
    named: tuple[str, ...]  # the parameters that the user set
    built_in: bool  # whether its name and parameters say all there is to say about it
    reference: str = ""  # such as "file.py:name", if it was given so

    @property
    def names(self) -> list[str]:
        """By which the user may call it. The first is its label."""
        return [*dict.fromkeys(filter(None, [self.label, self.choice.name, self.reference]))]


class Entry(NamedTuple):
    kind: str
    sources: Collection[Any]
    label: str
    values: dict[str, Collection[Any]]  # by parameter
    periods: Collection[Any] | None
    problems: Collection[Any] | None  # the names or labels of the only ones that an algorithm is put to

    @classmethod
    def read(cls, kind: str, entry: Any) -> "Entry":
        values = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        if "name" not in values:
            keys = ", ".join(map(repr, values)) or "nothing"
            raise InputError(f"each table in {kind}s needs the key 'name', and one has only {keys}.")
        sources, label = reading.listed("name", values.pop("name")), reading.text(values, "label")
        if label and len(sources) > 1:
            raise InputError(
                f"the label {label!r} is given to {len(sources)} {kind}s. Give each its own table."
            )
        own = {key: values.pop(key, None) for key in _own_keys(kind)}
        periods, problems = (
            None if own.get(key) is None else reading.listed(key, own[key]) for key in ("periods", "problems")
        )
        lists = {key: reading.listed(key, value) for key, value in values.items()}
        return cls(kind, sources, label, lists, periods, problems)

    @property
    def size(self) -> int:
        return len(self.sources) * math.prod(map(len, self.values.values()))

    def variants(self, files: PythonFiles) -> Iterator[Variant]:
        for source, *values in itertools.product(self.sources, *self.values.values()):
            given = {key: _unwrapped(value) for key, value in zip(self.values, values, strict=True)}
            if names_a_file(source) and source not in REGISTRIES[self.kind]:
                found = files.find(self.kind, source)
                variant = _variant(self.kind, found.source, given, self.label or found.label)
                yield variant._replace(reference=source)
            else:
                yield _variant(self.kind, source, given, self.label)


def _variant(kind: str, source: Any, given: dict[str, Any], label: str) -> Variant:
    registry, checked = REGISTRIES[kind], as_algorithm if kind == "algorithm" else as_problem
    if is_traced(source):
        raise InputError("jtcell.sweep cannot be called under jit or vmap.")
    if isinstance(source, Algorithm | Problem):
        checked(source)
    if isinstance(source, Problem):
        if origin := definition_of(source).origin:
            return _variant(kind, origin[0], origin[1] | given, label)
        for parameter in given:
            check_name(f"key for {source.name}", parameter, _own_keys(kind))
        return Variant(source, Choice(label or source.name, {}), label or source.name, (), False)
    if isinstance(source, Detector):
        name, parameters = describe(source)
        if name is None:
            raise InputError(
                f"to sweep {source.title}, register that algorithm with jtcell.algorithms.register."
            )
        defaults = registry.defaults(name)
        changed = {key: each for key, each in parameters.items() if _stored(each) != _stored(defaults[key])}
        return _variant(kind, name, changed | given, label)
    if isinstance(source, Algorithm):
        fields = {field: getattr(source, field.name) for field in dataclasses.fields(source)}
        changed = {
            field.name: each for field, each in fields.items() if _stored(each) != _stored(field.default)
        }
        return _variant(kind, type(source), changed | given, label)

    if callable(source):
        name = next((name for name in registry.names() if registry.factory(name) is source), None)
        if name is None:
            name, registry = label or getattr(source, "__name__", kind), Registry(kind)
            registry.register(name, source)
    else:
        name = source
    defaults, factory = registry.defaults(name), registry.factory(name)
    for parameter in given:
        check_name(f"{name} parameter", parameter, [*defaults, *_own_keys(kind)])
    with reading.within(name):
        item = checked(registry.get(name, **given))
    values = {key: getattr(item, key) for key in defaults} if type(item) is factory else defaults | given
    choice = Choice(name, {key: _stored(value) for key, value in values.items()})
    return Variant(item, choice, label or name, tuple(given), registry.is_built_in(name))


def _own_keys(kind: str) -> list[str]:
    return ["name", "label", "periods" if kind == "problem" else "problems"]


def _unwrapped(value: Any) -> Any:
    return (
        value.item() if isinstance(value, np.generic | np.ndarray | jax.Array) and not value.ndim else value
    )


def _stored(value: Any) -> Any:
    """A parameter as JSON can hold it: itself if it is plain, and otherwise a short digest."""
    value = _unwrapped(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(value):
        if isinstance(leaf, str | int | float) or hasattr(leaf, "dtype"):
            digest.update(plain(leaf).tobytes())
        else:
            digest.update(getattr(leaf, "__qualname__", type(leaf).__qualname__).encode())
    return f"{getattr(value, '__name__', type(value).__name__)} {digest.hexdigest()[:8]}"
