"""What a cell may hold besides text, and how a message names its place."""

import datetime
import json
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from jtcell.core.modelling.definition import MAX_PERIODS
from jtcell.core.support.checks import InputError

MAX_COLUMNS = 1000
# Of a workbook or Parquet file, since compression lets a small file hold more than memory does.
MAX_CELLS = 5_000_000
MAX_UNPACKED_BYTES = 100 * 10**6
EXCEL_DIGITS = 15  # to which it rounds a number

TIMES = (datetime.date, datetime.time, datetime.timedelta)


@dataclass(frozen=True)
class Origin:
    """A file, or one sheet of a workbook."""

    name: str
    row_word: str = "line"

    def __str__(self) -> str:
        return self.name

    def at(self, number: int) -> str:
        return f"{self.name}, {self.row_word} {number}"

    def check_size(self, *, rows: int = 0, columns: int = 0, cells: int = 0, unpacked: int = 0) -> None:
        if columns > MAX_COLUMNS:
            raise InputError(f"{self} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}.")
        if rows > MAX_PERIODS:
            raise InputError(f"{self} has more than the limit of {MAX_PERIODS:,} rows.")
        if cells > MAX_CELLS:
            raise InputError(f"{self} has more than the limit of {MAX_CELLS:,} cells, counting empty ones.")
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(f"{self} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB.")


@dataclass(frozen=True)
class ErrorCell:
    """One of Excel's errors, such as #DIV/0!, which text may resemble."""

    code: str

    def __str__(self) -> str:
        return self.code


UNCOMPUTED = ErrorCell("#N/A (formula)")  # a formula whose value the file does not store


def is_number(cell: Any) -> bool:
    return type(cell) in (float, int, Decimal)


def text_of(cell: Any) -> str:
    """As a CSV file would have it."""
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def why_no_number(cell: Any) -> str:
    if cell is UNCOMPUTED:
        return "is a formula without a stored value. Open the workbook in a spreadsheet program, and save it"
    if isinstance(cell, ErrorCell):
        return "is an error, not a number"
    if isinstance(cell, TIMES):
        return "is a date or time, not a number"
    if isinstance(cell, list | dict):
        return "is a list or record, not a number"
    return "is not a number" if text_of(cell).strip() else "is empty"
