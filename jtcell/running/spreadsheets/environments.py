"""Read a table with one row a period, whose columns are not known in advance.

Only the functions know which columns they need. So a column that is not all numbers is no error until one
of them reads it, and it is carried through as text.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jtcell.core.checks import InputError, warn
from jtcell.core.files import read_text
from jtcell.core.problem import MAX_PERIODS
from jtcell.core.signatures import MissingEntry
from jtcell.running.spreadsheets.cells import SEPARATORS, Line, decimal_points, folded, numeral, split

MAX_COLUMNS = 1000
_TITLE_ROWS = 100  # in which the header is looked for
_UNIT = re.compile(r"_?(\(.*\)|\[.*\])$")
_TOTALS = re.compile(
    r"(grand )?(totals?|totaal|totale|sum|summe|somme|gesamt|average|mean|mittelwert):?", re.I
)
_TRUTHS = {"true": True, "false": False}


class _NoSuchColumn(MissingEntry, KeyError):
    __str__ = Exception.__str__  # not KeyError's, which quotes


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Columns(Mapping[str, Any]):
    """The numbers of a table or of one row, by name: whatever its case, spaces or unit in brackets."""

    _numbers: dict[str, Any]
    _faults: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # why the others cannot be read
    _names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, name: str) -> Any:
        found = _matches(name, self._names)
        if len(found) > 1:
            raise InputError(f"{name!r} could mean the column {found[0]!r} or the column {found[1]!r}.")
        if not found:
            raise _NoSuchColumn(
                f"the table has no column {name!r}, only {', '.join(map(repr, self._names))}."
            )
        if found[0] not in self._numbers:
            raise MissingEntry(dict(self._faults)[found[0]])
        return self._numbers[found[0]]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self:
            raise AttributeError(f"the table has no column {name!r}")
        return self[name]

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a whole row was used as a number")  # NumPy would compute with its names

    def __contains__(self, name: object) -> bool:
        return bool(_matches(name, self._names))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Table(NamedTuple):
    columns: Columns
    header: list[str]
    texts: list[list[str]]  # a list a column, with numbers as Python writes them


def read_environments(
    path: Path, wanted: Collection[str] = (), *, decimal: str | None = None, encoding: str | None = None
) -> Table:
    """`wanted` are names that the functions may read, which tell the header from the titles above it."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not {decimal!r}.")
    text = read_text(path, encoding=encoding, code_pages=True)
    separator, header = _find_header(path, text, wanted)
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{path} has {len(header.cells):,} columns, and the limit is {MAX_COLUMNS:,}.")
    if text.count("\n") > MAX_PERIODS + _TITLE_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_PERIODS:,} rows.")
    rows = _rows(path, text, separator, header)
    places = [
        place for place, name in enumerate(header.cells) if name or any(row.cells[place] for row in rows)
    ]
    names = [header.cells[place] for place in places]
    columns = [
        _Column(path, header.cells[place], {row.number: row.cells[place] for row in rows}) for place in places
    ]

    # A column that proves nothing about its decimal point follows the others that are read, if they agree.
    read = {name for each in wanted for name in _matches(each, names)}
    proofs = {
        point for column in columns if column.numeric and column.name in read for point in column.proofs
    }
    usual = decimal or (proofs.pop() if len(proofs) == 1 else None)
    numbers, faults, texts = {}, {}, []
    for column in columns:
        try:
            if names.count(column.name) > 1:
                raise InputError(f"{path}, line {header.number}: there are two columns {column.name!r}.")
            numbers[column.name], written = column.read(decimal, usual, separator if len(places) > 1 else "")
        except InputError as error:
            faults[column.name], written = str(error), list(column.cells.values())
        texts.append(written)
    _check_ending(path, rows, numbers)
    if not numbers:
        raise InputError(
            next((faults[name] for each in wanted for name in _matches(each, names)), faults[names[-1]])
        )
    return Table(Columns(numbers, tuple(faults.items()), tuple(dict.fromkeys(names))), names, texts)


class _Column:
    def __init__(self, path: Path, name: str, cells: dict[int, str]) -> None:
        self._path, self.name, self.cells = path, name, cells  # by line
        self._points = {line: decimal_points(cell) for line, cell in cells.items()}
        self.numeric = all(self._points.values())
        self.proofs: dict[str, int] = {}  # the first line that can be read with only this decimal point
        for line, points in self._points.items():
            if len(points) == 1:
                self.proofs.setdefault(points, line)

    def read(self, chosen: str | None, usual: str | None, separator: str) -> tuple[np.ndarray, list[str]]:
        """Its numbers, and their texts."""
        if all(cell.casefold() in _TRUTHS for cell in self.cells.values()):
            return np.array([_TRUTHS[cell.casefold()] for cell in self.cells.values()]), [
                *self.cells.values()
            ]
        for line in (line for line, points in self._points.items() if not points):
            raise self._fault(line, "is not a number" if self.cells[line] else "is empty")
        point, texts = chosen or self._point(usual, separator), []
        for line, cell in self.cells.items():
            if (text := numeral(cell, point)) is None:
                raise self._fault(line, f"is not a number with the decimal point {point!r}")
            if not math.isfinite(float(text)):
                raise self._fault(line, "is too large")
            texts.append(text)
        values = np.array(texts, float)
        whole = (values == values.round()).all() and abs(values).max() < 2**31
        return values.astype(int) if whole else values, texts

    def _point(self, usual: str | None, separator: str) -> str:
        if len(self.proofs) > 1:
            first, second = sorted(self.proofs.values())
            raise self._fault(second, f"has another decimal point than {self.cells[first]!r} on line {first}")
        if point := next(iter(self.proofs), usual):
            return point
        doubtful = [line for line, cell in self.cells.items() if numeral(cell, ".") != numeral(cell, ",")]
        if not doubtful:
            return "."
        if all("," not in self.cells[line] for line in doubtful):
            if separator == ",":
                return "."
            if not separator and len(doubtful) == len(self.cells):
                warn(f"{self._place(doubtful[0])} is read as decimals. If it has thousands, pass --decimal ,")
                return "."
        raise self._fault(
            doubtful[0], "may have decimals or thousands. Pass --decimal . or --decimal , to say which"
        )

    def _place(self, line: int) -> str:
        cell = f"{self.cells[line][:60]!r} in " if self.cells[line] else ""
        return f"{self._path}, line {line}: {cell}the column {self.name!r}"

    def _fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._place(line)} {cause}.")


def _matches(name: object, names: Collection[str]) -> list[str]:
    """The columns that `name` may mean, by the strictest comparison that finds any."""
    if name in names or not isinstance(name, str):
        return [each for each in dict.fromkeys(names) if each == name]
    return [each for each in names if folded(each) == folded(name)] or [
        each for each in names if name and _UNIT.sub("", folded(each)) == folded(name)
    ]


def _find_header(path: Path, text: str, wanted: Collection[str]) -> tuple[str, Line]:
    """The row that names the most `wanted` columns. A tie goes to one above numbers, then the wider."""
    known, candidates = {folded(name) for name in wanted} - {""}, []
    for separator in SEPARATORS:
        rows = list(islice(split(path, text, separator), _TITLE_ROWS))
        for row, (_, below) in pairwise([*rows, Line(0, [])]):
            row.cells[0] = row.cells[0].removeprefix("# ")  # as np.savetxt writes a header
            names = {folded(cell) for cell in row.cells if cell}
            named = len(known & (names | {_UNIT.sub("", name) for name in names}))
            if named or not any(map(decimal_points, row.cells)):
                heads = len(below) == len(row.cells) and any(map(decimal_points, below))
                candidates.append(((named, heads, len(names), -row.number), separator, row))
    if not candidates:
        raise InputError(f"{path} has no row that names its columns.")
    _, separator, header = max(candidates, key=lambda each: each[0])
    # With one column, a comma separates nothing.
    return ";" if len(header.cells) == 1 and separator == "," else separator, header


def _rows(path: Path, text: str, separator: str, header: Line) -> list[Line]:
    """The periods' rows, each as wide as the header."""
    names, rows = [*map(folded, header.cells)], []
    for line, cells in split(path, text, separator):
        remark = cells[0].startswith(("# ", "##")) and any(map(str.isalpha, cells[0]))
        if (
            line <= header.number
            or remark
            or (folded(cells[0]) == names[0] and [*map(folded, cells)] == names)
        ):
            continue
        for place, cell in enumerate(cells[1:], 1):  # pandas leaves its index without a name
            if cell and not (place < len(names) and names[place]):
                raise InputError(f"{path}, line {line}: {cell[:60]!r} is in a column that has no name.")
        if any(cell.count(separator) >= max(1, len(names) - 1) and "\n" in cell for cell in cells):
            raise InputError(
                f"{path}, line {line}: a cell that ends here holds whole rows. Is a quotation mark left open?"
            )
        rows.append(Line(line, (cells + [""] * len(names))[: len(names)]))
    if not rows:
        raise InputError(f"{path} has no rows below its header on line {header.number}.")
    gaps = [row.number + 1 for row, later in pairwise(rows) if later.number > row.number + 1]
    if gaps and len(names) == 1:
        warn(
            f"{path}, line {gaps[0]} is skipped. If a value is missing there, later periods are out of step."
        )
    return rows


def _check_ending(path: Path, rows: list[Line], numbers: dict[str, np.ndarray]) -> None:
    """A row of totals has a label that says so, or has no label and adds up."""
    *others, (line, cells) = rows
    adds_up = len(others) > 1 and any(
        each[-1] and np.isclose(each[:-1].sum(), each[-1], atol=0)
        for each in numbers.values()
        if abs(each).max() < 1e300
    )
    for place, cell in enumerate(cells):
        if (_TOTALS.fullmatch(cell) or (adds_up and not cell)) and all(
            row.cells[place] != cell for row in others
        ):
            label = repr(cell) if cell else "this"
            raise InputError(
                f"{path}, line {line}: {label} looks like a summary, not a period. Delete that row."
            )
