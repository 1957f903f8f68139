"""A table's numbers as the user's functions see them."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax

from jtcell.core.modelling.signatures import MissingEntry
from jtcell.core.support.checks import InputError
from jtcell.running.spreadsheets.csv_fields import folded

UNIT = re.compile(r"_?(\(.*\)|\[.*\])$")
_AS_NUMBER = "a whole row was used as a number"


class _NoSuchColumn(MissingEntry, KeyError):
    __str__ = Exception.__str__  # not KeyError's, which quotes


class _NoSuchAttribute(MissingEntry, AttributeError):
    pass


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Columns(Mapping[str, Any]):
    """The numbers of a table or of one row, by name: whatever its case, spaces or unit in brackets."""

    _numbers: dict[str, Any]
    _faults: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # why the others cannot be read
    _names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, name: str) -> Any:
        found = matches(name, self._names)
        if len(found) > 1:
            raise InputError(f"{name!r} could mean the column {found[0]!r} or the column {found[1]!r}.")
        if not found:
            raise _NoSuchColumn(self._lacks(name))
        if found[0] not in self._numbers:
            raise MissingEntry(dict(self._faults)[found[0]])
        return self._numbers[found[0]]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(f"the table has no column {name!r}")
        if name not in self:
            raise _NoSuchAttribute(self._lacks(name))
        return self[name]

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError(_AS_NUMBER)  # NumPy would compute with its names

    def __contains__(self, name: object) -> bool:
        return bool(matches(name, self._names))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _lacks(self, name: str) -> str:
        return f"the table has no column {name!r}, only {', '.join(map(repr, self._names))}."


def took_row_for_number(error: BaseException | None) -> bool:
    """Whether a function's `error` comes of a parameter that names no column, and so got the whole row."""
    return isinstance(error, TypeError) and bool(
        re.search(rf"{_AS_NUMBER}|\b{Columns.__name__}\b", str(error))
    )


def matches(name: object, names: Collection[str]) -> list[str]:
    """The columns that `name` may mean, by the strictest comparison that finds any."""
    if name in names or not isinstance(name, str):
        return [each for each in dict.fromkeys(names) if each == name]
    return [each for each in names if folded(each) == folded(name)] or [
        each for each in names if name and UNIT.sub("", folded(each)) == folded(name)
    ]
