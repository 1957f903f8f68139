"""Read a table with one row a period, whose columns are not known in advance.

Only the functions know which columns they need. So a column that is not all numbers is no error until one
of them reads it, and it is carried through as text.
"""

import math
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jtcell.core.modelling.definition import MAX_PERIODS
from jtcell.core.support.checks import InputError, warn
from jtcell.core.support.files import read_text
from jtcell.running.spreadsheets.column_values import Columns, matches
from jtcell.running.spreadsheets.csv_fields import decimal_points, numeral
from jtcell.running.spreadsheets.header import TITLE_ROWS, check_ending, find_header, period_rows

MAX_COLUMNS = 1000
_TRUTHS = {"true": True, "false": False}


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
    separator, header = find_header(path, text, wanted)
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{path} has {len(header.cells):,} columns, and the limit is {MAX_COLUMNS:,}.")
    if text.count("\n") > MAX_PERIODS + TITLE_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_PERIODS:,} rows.")
    rows = period_rows(path, text, separator, header)
    indices = [
        index for index, name in enumerate(header.cells) if name or any(row.cells[index] for row in rows)
    ]
    names = [header.cells[index] for index in indices]
    columns = [
        _Column(path, header.cells[index], {row.number: row.cells[index] for row in rows})
        for index in indices
    ]

    # A column that proves nothing about its decimal point follows the others that are read, if they agree.
    read = {name for each in wanted for name in matches(each, names)}
    proofs = {
        point for column in columns if column.numeric and column.name in read for point in column.proofs
    }
    usual = decimal or (proofs.pop() if len(proofs) == 1 else None)
    numbers, faults, texts = {}, {}, []
    for column in columns:
        try:
            if names.count(column.name) > 1:
                raise InputError(f"{path}, line {header.number}: there are two columns {column.name!r}.")
            numbers[column.name], written = column.read(decimal, usual, separator if len(indices) > 1 else "")
        except InputError as error:
            faults[column.name], written = str(error), list(column.cells.values())
        texts.append(written)
    check_ending(path, rows, numbers)
    if not numbers:
        raise InputError(
            next((faults[name] for each in wanted for name in matches(each, names)), faults[names[-1]])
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
