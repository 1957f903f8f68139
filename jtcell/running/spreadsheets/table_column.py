"""One column of a table: its numbers for the functions, and its cells for the output file."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from jtcell.core.support.checks import InputError, warn
from jtcell.running.spreadsheets.amounts import PERCENT, Amount, amount_in, currency_shown_by
from jtcell.running.spreadsheets.cell_values import (
    EXCEL_DIGITS,
    UNCOMPUTED,
    Origin,
    is_number,
    text_of,
    why_no_number,
)
from jtcell.running.spreadsheets.csv_fields import numeral, trimmed

_TRUTHS = {"true": True, "false": False}
_IDENTIFIER = re.compile(rf"0\d|\+\d+$|\d{{{EXCEL_DIGITS + 1},}}$")  # which a number would not keep


class Column:
    def __init__(
        self, origin: Origin, name: str, cells: dict[int, Any], formats: Mapping[int, str] | None = None
    ) -> None:
        """`cells` and a workbook's number `formats` are by line. An empty cell is empty text."""
        self._origin, self.name, self.cells, self.formats = origin, name, cells, formats or {}
        self._amounts: dict[int, Amount] = {}  # of the cells that are text
        self._numerals: dict[int, str] = {}  # the same as Python writes them, once they are read
        self._first_non_number: int | None = None
        self._truths = False
        self.proofs: dict[str, int] = {}  # the first line that can be read with only this decimal point
        for line, cell in cells.items():
            if isinstance(cell, str) and (amount := amount_in(trimmed(cell))):
                self._amounts[line] = amount
                if len(amount.points) == 1:
                    self.proofs.setdefault(amount.points, line)
            elif not is_number(cell):
                self._first_non_number, self.proofs = line, {}
                break

    @property
    def has_amounts(self) -> bool:
        """Whether some text in it is more than a plain number."""
        return any(amount.number != trimmed(self.cells[line]) for line, amount in self._amounts.items())

    def read(self, chosen: str | None, usual: str | None, separator: str | None) -> np.ndarray:
        """Its numbers, with the decimal point that was `chosen`, or that it proves, or the `usual` one.

        `separator` is empty in a text file of one column, and None in a file that is not text.
        """
        if all(_truth(cell) is not None for cell in self.cells.values()):
            self._truths = True
            return np.array([*map(_truth, self.cells.values())])
        if (line := self._first_non_number) is not None:
            raise self._fault(line, why_no_number(self.cells[line]))
        self._check_units()
        point, numerals = chosen or self._point(usual, separator), {}
        for line, (number, unit, _) in self._amounts.items():
            if (text := numeral(number, point)) is None:
                raise self._fault(line, f"is not a number with the decimal point {point!r}")
            numerals[line] = _hundredth(text) if unit == PERCENT else text
        # Through text, since float() of a huge integer raises.
        values = np.array([float(numerals.get(line) or str(cell)) for line, cell in self.cells.items()])
        for index in np.flatnonzero(~np.isfinite(values)):
            raise self._fault([*self.cells][index], "is too large")
        self._numerals = numerals
        whole = (values == values.round()).all() and abs(values).max() < 2**31
        return values.astype(int) if whole else values

    def texts(self, converted: bool) -> list[str]:
        """Its cells for a CSV file. If `converted`, numbers that were read are as Python writes them."""
        numerals = self._numerals if converted else {}
        return [
            numerals.get(line) or ("" if cell is UNCOMPUTED else text_of(cell))
            for line, cell in self.cells.items()
        ]

    def values(self, converted: bool) -> list[Any]:
        """Its cells for a file that has types, with None for an empty one."""
        if converted and self._truths:
            return [*map(_truth, self.cells.values())]
        numerals = (
            self._numerals if converted and not any(map(_IDENTIFIER.match, self._numerals.values())) else {}
        )
        return [
            _number(numerals[line])
            if line in numerals
            else None
            if cell is UNCOMPUTED or cell == ""
            else cell
            for line, cell in self.cells.items()
        ]

    def _check_units(self) -> None:
        """A bare number may stand among amounts of one currency, but among percentages it is ambiguous."""
        if not (self.formats or any(amount.unit for amount in self._amounts.values())):
            return
        units: dict[str, int] = {}
        for line, cell in self.cells.items():
            shown = self.formats.get(line, "")
            number, unit, _ = self._amounts.get(line) or (cell, currency_shown_by(shown), "")
            if unit or (PERCENT not in shown and str(number).strip("0.,")):
                units.setdefault(unit, line)
        if PERCENT not in units:
            units.pop("", None)
        if len(units) > 1:
            (one, first), (other, second), *_ = units.items()
            raise self._fault(
                second,
                f"is {f'in {other}' if other else 'a bare number'}, but {self._other(first)} is "
                f"{f'in {one}' if one else 'a bare number'}. Give the whole column in one unit",
            )

    def _point(self, usual: str | None, separator: str | None) -> str:
        if len(self.proofs) > 1:
            first, second = sorted(self.proofs.values())
            raise self._fault(second, f"has another decimal point than {self._other(first)}")
        if point := next(iter(self.proofs), usual):
            return point
        doubtful = [
            line
            for line, (number, _, _) in self._amounts.items()
            if numeral(number, ".") != numeral(number, ",")
        ]
        if not doubtful:
            return "."
        if all("," not in self.cells[line] for line in doubtful):
            if separator == ",":
                return "."
            if separator == "" and len(doubtful) == len(self.cells):
                warn(f"{self._place(doubtful[0])} is read as decimals. If it has thousands, pass --decimal ,")
                return "."
        raise self._fault(
            doubtful[0], "may have decimals or thousands. Pass --decimal . or --decimal , to say which"
        )

    def _other(self, line: int) -> str:
        return f"{text_of(self.cells[line])!r} on {self._origin.row_word} {line}"

    def _place(self, line: int) -> str:
        text = "" if self.cells[line] is UNCOMPUTED else text_of(self.cells[line]).strip()
        return f"{self._origin.at(line)}: {f'{text[:60]!r} in ' if text else ''}the column {self.name!r}"

    def _fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._place(line)} {cause}.")


def _truth(cell: Any) -> bool | None:
    return _TRUTHS.get(trimmed(text_of(cell)).casefold())


def _hundredth(text: str) -> str:
    """In decimals, since 1.1 / 100 is not the float nearest to 0.011."""
    return repr(float(Decimal(repr(float(text))) / 100)) if math.isfinite(float(text)) else text


def _number(text: str) -> int | float:
    return int(text) if text.lstrip("+-").isdigit() and len(text) <= EXCEL_DIGITS else float(text)
