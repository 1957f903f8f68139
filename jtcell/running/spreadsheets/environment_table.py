"""Read a table with one row a period, whose columns are not known in advance.

Only the functions know which columns they need. So a column that is not all numbers is no error until one
of them reads it, and it is carried through as it is.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from jtcell.core.support.checks import InputError
from jtcell.core.support.files import read_text
from jtcell.running.spreadsheets.cell_values import Origin
from jtcell.running.spreadsheets.column_values import Columns, matches
from jtcell.running.spreadsheets.csv_fields import Line, split
from jtcell.running.spreadsheets.file_kinds import kind_of
from jtcell.running.spreadsheets.header import (
    TITLE_ROWS,
    check_ending,
    find_header,
    period_rows,
    sheet_header,
)
from jtcell.running.spreadsheets.table_column import Column


class Table(NamedTuple):
    columns: Columns
    carried: list[Column]  # all of the file's, in order
    converted: set[str]  # the names of those in which text that is a number is written as one
    arrow: Any = None  # the same columns with their own types, if the file is Parquet

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.carried]

    @property
    def texts(self) -> list[list[str]]:
        """A list a column, for a CSV file."""
        return [column.texts(column.name in self.converted) for column in self.carried]

    @property
    def values(self) -> list[list[Any]]:
        """The same for a file that has types."""
        return [column.values(column.name in self.converted) for column in self.carried]


class _Found(NamedTuple):
    """What a file of any format holds."""

    origin: Origin
    heading: str  # where the columns are named
    columns: list[Column]
    separator: str | None = None  # None if the file is not text
    arrow: Any = None


def read_environments(
    path: Path,
    wanted: Collection[str] = (),
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """`wanted` are names that the functions may read, which tell the header from the titles above it."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not {decimal!r}.")
    kind = kind_of(path)
    if sheet is not None and kind != "workbook" and path.is_file():
        raise InputError(f"--sheet names a sheet of a workbook, and {path} is not one.")
    if kind == "text":
        return _table(_from_text(path, wanted, encoding), wanted, decimal)
    return _table(
        _from_workbook(path, wanted, sheet) if kind == "workbook" else _from_parquet(path), wanted, decimal
    )


def _from_text(path: Path, wanted: Collection[str], encoding: str | None) -> _Found:
    # Numbers and ASCII names are the same in every code page.
    text = read_text(path, encoding=encoding, code_pages=True, may_garble=all(map(str.isascii, wanted)))
    origin = Origin(str(path))
    separator, header = find_header(path, text, wanted)
    origin.check_size(columns=len(header.cells), rows=text.count("\n") - TITLE_ROWS)
    rows = period_rows(origin, split(path, text, separator), header, separator)
    columns = [
        Column(origin, header.cells[index], {row.number: row.cells[index] for row in rows})
        for index in _in_use(header, rows)
    ]
    return _Found(origin, origin.at(header.number), columns, separator)


def _from_workbook(path: Path, wanted: Collection[str], name: str | None) -> _Found:
    from jtcell.running.spreadsheets.workbook_reading import read_sheet  # slow to import

    sheet = read_sheet(path, name, wanted)
    origin, header = sheet.origin, sheet_header(sheet.origin, sheet.lines(), wanted)
    origin.check_size(columns=len(header.cells), rows=len(sheet.rows) - TITLE_ROWS)
    rows, columns = period_rows(origin, sheet.lines(), header), []
    for index in _in_use(header, rows):
        place = sheet.used[index]
        cells = {row.number: sheet.rows[row.number].get(place, "") for row in rows}
        columns.append(Column(origin, header.cells[index], cells, sheet.formats.get(place)))
    return _Found(origin, origin.at(header.number), columns)


def _from_parquet(path: Path) -> _Found:
    from jtcell.running.spreadsheets.parquet_reading import read_parquet  # slow to import

    origin, columns, arrow = read_parquet(path)
    return _Found(origin, str(origin), columns, arrow=arrow)


def _in_use(header: Line, rows: list[Line]) -> list[int]:
    return [index for index, name in enumerate(header.cells) if name or any(row.cells[index] for row in rows)]


def _table(found: _Found, wanted: Collection[str], decimal: str | None) -> Table:
    columns, names = found.columns, [column.name for column in found.columns]
    read = {name for each in wanted for name in matches(each, names)}
    # A column that proves nothing about its decimal point follows the others that are read, if they agree.
    proofs = {point for column in columns if column.name in read for point in column.proofs}
    usual = decimal or (proofs.pop() if len(proofs) == 1 else None)
    separator = found.separator and (found.separator if len(columns) > 1 else "")
    numbers, faults = {}, {}
    for column in columns:
        try:
            if names.count(column.name) > 1:
                raise InputError(f"{found.heading}: there are two columns {column.name!r}.")
            numbers[column.name] = column.read(decimal, usual, separator)
        except InputError as error:
            faults[column.name] = str(error)
    # What merely looks like an amount, such as a footnote's (1), is left as it is unless it is read.
    plain = read | {column.name for column in columns if not column.has_amounts}
    check_ending(
        found.origin, [column.cells for column in columns], [numbers[name] for name in plain & {*numbers}]
    )
    if not numbers:
        raise InputError(
            next((faults[name] for each in wanted for name in matches(each, names)), faults[names[-1]])
        )
    by_name = Columns(numbers, tuple(faults.items()), tuple(dict.fromkeys(names)))
    return Table(by_name, columns, read if found.separator is None else plain, found.arrow)
