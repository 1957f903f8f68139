"""Read the cells of one sheet of an Excel workbook.

This calls pandas's engine, openpyxl, itself. `pandas.read_excel` turns errors, merged cells and formulas
without values into the same NaN, and drops the formats that tell one currency from another.
"""

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import is_datetime
from openpyxl.utils.cell import range_boundaries

from jtcell.core.support.checks import InputError, first_line_of, warn
from jtcell.core.support.files import read_bytes
from jtcell.running.spreadsheets.cell_values import UNCOMPUTED, ErrorCell, Origin, text_of
from jtcell.running.spreadsheets.csv_fields import Line, folded, trimmed
from jtcell.running.spreadsheets.file_kinds import SAVE_AS
from jtcell.running.spreadsheets.header import TITLE_ROWS, best_header

Rows = dict[int, dict[int, Any]]  # by row and then by column, both from 1, without the empty cells


class Sheet(NamedTuple):
    origin: Origin
    rows: Rows
    formats: dict[int, dict[int, str]]  # by column and then by row, where there is one
    used: list[int]  # the columns that are not empty

    def lines(self) -> Iterator[Line]:
        """Its rows as a CSV file would have them, with a cell for each column that is used."""
        for number, cells in self.rows.items():
            yield Line(number, [trimmed(text_of(cells.get(column, ""))) for column in self.used])


def read_sheet(path: Path, name: str | None, wanted: Collection[str]) -> Sheet:
    """The sheet of that `name`, or else the visible one whose header names the most `wanted` columns."""
    data = read_bytes(path)
    with _reading(path):
        _check_archive(path, zipfile.ZipFile(io.BytesIO(data)))
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        reader.read()
        sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
        title, *others = _likely(path, sheets, wanted) if name is None else [_named(path, sheets, name)]
        origin = _origin(path, title)
        markup = _Markup(origin, reader, title)
        sheet = _sheet(origin, _rows(origin, sheets[title], markup), markup.merged)
    if others:
        warn(f"{origin} is read, though {others[0]!r} has some of the columns too. --sheet names another.")
    if hidden := sorted(markup.hidden_rows & sheet.rows.keys()):
        warn(f"{origin.at(hidden[0])} is hidden or filtered out. Such rows are read like the others.")
    return sheet


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """openpyxl warns of features that it would not save again, and raises any kind of error on a bad file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = first_line_of(error)[:200] or type(error).__name__
        raise InputError(f"{path} is a workbook that is damaged or cannot be read: {cause}.") from None


def _check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    """No part unpacks to more than the size that the archive lists for it."""
    Origin(str(path)).check_size(unpacked=sum(part.file_size for part in archive.infolist()))
    names = archive.namelist()
    if "content.xml" in names:
        raise InputError(f"{path} is an OpenDocument file, such as .ods. {SAVE_AS}")
    if "xl/workbook.bin" in names:
        raise InputError(f"{path} is a binary workbook, .xlsb. {SAVE_AS}")
    if "[Content_Types].xml" not in names:
        raise InputError(
            f"{path} is an archive, not a workbook. Unpack it first, or save the table as .xlsx."
        )
    for name in names:
        if name.endswith((".xml", ".rels")) and b"<!ENTITY" in archive.read(name).replace(b"\0", b""):
            raise InputError(f"{path} defines XML entities, which could unpack to any size. {SAVE_AS}")


def _origin(path: Path, title: str) -> Origin:
    return Origin(f"{path}, sheet {title!r}", "row")


def _named(path: Path, sheets: Collection[str], name: str) -> str:
    for title in [name] if name in sheets else (each for each in sheets if folded(each) == folded(name)):
        return title
    raise InputError(f"{path} has no sheet {name!r}, only {', '.join(map(repr, sheets))}.")


def _likely(path: Path, sheets: dict[str, Any], wanted: Collection[str]) -> list[str]:
    """The title of the sheet to read, and then of those that name fewer of the `wanted` columns."""
    named = {}
    for title, sheet in sheets.items():
        origin = _origin(path, title)
        if sheet.sheet_state == "visible" and (top := [*islice(_rows(origin, sheet), TITLE_ROWS)]):
            found = best_header([*_sheet(origin, iter(top)).lines()], wanted)
            named[title] = found.named if found else 0
    if not named:
        hidden = [repr(title) for title, sheet in sheets.items() if sheet.sheet_state != "visible"]
        advice = f" Name a hidden one with --sheet: {', '.join(hidden)}." * bool(hidden)
        raise InputError(f"{path} has no visible sheet with any cells.{advice}")
    best = [title for title, count in named.items() if count == max(named.values())]
    if len(best) > 1:
        raise InputError(
            f"{path} has several sheets that may hold the table: {', '.join(map(repr, best))}. "
            "Name one with --sheet."
        )
    return best + [title for title, count in named.items() if count and title not in best]


class _Markup:
    """What openpyxl leaves out when it reads values row by row. Its other mode loads every sheet whole."""

    def __init__(self, origin: Origin, reader: Any, title: str) -> None:
        self.merged: list[Any] = []  # left, top, right and bottom
        self.formulas: set[str] = set()  # such as B2
        self.hidden_rows: set[int] = set()
        # XlsxWriter stores 0 for each formula, and asks Excel to compute them when the file is opened.
        workbook = reader.archive.read(reader.parser.workbook_part_name)
        self.zeros_are_placeholders = bool(re.search(rb'fullCalcOnLoad="(1|true)"', workbook))
        self._cell = ""
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._note
        part = next(link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title)
        text = reader.archive.read(part)
        # Rows that end in a value are counted at once, since a million take long to parse.
        origin.check_size(rows=text.count(b"</v></c></row>") + text.count(b"</is></c></row>") - TITLE_ROWS)
        parser.Parse(text, True)

    def _note(self, tag: str, attributes: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "c":
                self._cell = attributes.get("r", "")
            case "f":
                self.formulas.add(self._cell)
            case "row" if attributes.get("hidden") in ("1", "true"):
                self.hidden_rows.add(int(attributes.get("r", 0)))
            case "mergeCell":
                self.merged.append(range_boundaries(attributes["ref"]))
            case "sheetData" | "extLst":  # data validations have an f too
                self._cell = ""

    def is_uncomputed(self, cell: Any) -> bool:
        """A formula that gave empty text has the type "str"."""
        lacks = (
            cell.data_type != "str" if cell.value is None else self.zeros_are_placeholders and cell.value == 0
        )
        return bool(lacks and self.formulas) and getattr(cell, "coordinate", None) in self.formulas


def _rows(
    origin: Origin, sheet: Any, markup: _Markup | None = None
) -> Iterator[tuple[int, dict[int, tuple[Any, str]]]]:
    """The number of each row that is not blank, with the values and formats of its cells by column."""
    sheet.reset_dimensions()  # some programs state too few, which would cut the table short
    seen = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        origin.check_size(cells=(seen := seen + max(1, len(row))))
        cells = {}
        for column, cell in enumerate(row, 1):
            if markup and markup.is_uncomputed(cell):
                cells[column] = UNCOMPUTED, "General"
            elif cell.value is not None and trimmed(str(cell.value)):
                cells[column] = _value(cell), cell.number_format
        if markup:  # and so the sheet that is read, not one that is glanced at
            origin.check_size(columns=len(cells))
        if cells:
            yield number, cells


def _value(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return ErrorCell(value)
    is_midnight = isinstance(value, datetime.datetime) and value.time() == datetime.time()
    return value.date() if is_midnight and is_datetime(cell.number_format.lower()) == "date" else value


def _sheet(
    origin: Origin, found: Iterator[tuple[int, dict[int, tuple[Any, str]]]], merged: Collection[Any] = ()
) -> Sheet:
    """A value that is `merged` over several rows holds in each of them that is not otherwise blank."""
    rows: Rows = {}
    formats = defaultdict[int, dict[int, str]](dict)
    for number, cells in found:
        rows[number] = {column: value for column, (value, _) in cells.items()}
        for column, (_, number_format) in cells.items():
            if number_format != "General":
                formats[column][number] = number_format
    origin.check_size(cells=sum(bottom - top for _, top, _, bottom in merged))
    for left, top, _, bottom in merged:
        if left in rows.get(top, ()):
            for number in filter(rows.__contains__, range(top + 1, bottom + 1)):
                rows[number][left] = rows[top][left]
                formats[left][number] = formats[left].get(top, "General")
    used = sorted(set[int]().union(*rows.values()))
    origin.check_size(cells=len(rows) * len(used))
    return Sheet(origin, rows, formats, used)
