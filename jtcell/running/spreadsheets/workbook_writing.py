"""Write columns as an Excel workbook, in which text stays text and numbers keep their digits."""

import datetime
import io
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from jtcell.core.support.checks import InputError
from jtcell.running.spreadsheets.cell_values import EXCEL_DIGITS, TIMES, ErrorCell, is_number, text_of

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _FIRST_YEAR = 1_048_576, 16_384, 32_767, 1900  # Excel's limits
_WIDTH = 20  # in characters; Excel shows #### for a date and time in a column of its usual width
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def workbook_bytes(
    names: list[str], columns: Sequence[Sequence[Any]], formats: Sequence[Sequence[str | None]] = ()
) -> bytes:
    """`formats` are the number formats of the cells in the first columns."""
    if len(columns[0]) >= _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise InputError(
            f"a workbook cannot hold {len(columns[0]):,} rows of {len(columns):,} columns below a header. "
            "Write CSV or Parquet."
        )
    check_lengths(names, columns)
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Results")
    sheet.freeze_panes = "A2"
    for number in range(1, len(columns) + 1):
        sheet.column_dimensions[get_column_letter(number)].width = _WIDTH
    sheet.append([_cell(sheet, name) for name in names])
    for number, values in enumerate(zip(*columns, strict=True)):
        row = [_cell(sheet, value) for value in values]
        for cell, column in zip(row, formats, strict=False):
            if column[number]:
                cell.number_format = column[number]
        sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def check_lengths(names: Iterable[str], columns: Iterable[Sequence[Any]]) -> None:
    """openpyxl would cut a long text short without a word."""
    for name, column in zip(names, columns, strict=True):
        if any(len(_escaped(value)) > _LONGEST_TEXT for value in (name, *column) if not is_number(value)):
            raise InputError(
                f"the column {name[:60]!r} has a text of more than the {_LONGEST_TEXT:,} characters "
                "that a workbook's cell can hold. Write CSV or Parquet."
            )


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return WriteOnlyCell(sheet)
    if isinstance(value, bool) or (isinstance(value, TIMES) and _is_excel_time(value)):
        return WriteOnlyCell(sheet, value)
    # Given as text, since openpyxl rounds a float to 16 digits. It also takes "=..." for a formula.
    cell = WriteOnlyCell(sheet, _escaped(value))
    cell.data_type = "n" if _is_excel_number(value) else "e" if isinstance(value, ErrorCell) else "s"
    return cell


def _escaped(value: Any) -> str:
    return _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text_of(value))


def _is_excel_time(value: Any) -> bool:
    is_early = isinstance(value, datetime.date) and value.year < _FIRST_YEAR
    return not is_early and getattr(value, "tzinfo", None) is None


def _is_excel_number(value: Any) -> bool:
    """A long identifier or decimal is not, since it would be rounded."""
    if isinstance(value, float):
        return math.isfinite(value)
    return is_number(value) and Decimal(f"{Decimal(value):.{EXCEL_DIGITS}g}") == value
