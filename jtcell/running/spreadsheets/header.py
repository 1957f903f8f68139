"""Find the header and the periods among a file's titles, remarks and totals."""

import re
from collections.abc import Collection, Iterable
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jtcell.core.support.checks import InputError, warn
from jtcell.running.spreadsheets.amounts import amount_in
from jtcell.running.spreadsheets.cell_values import Origin, text_of
from jtcell.running.spreadsheets.column_values import UNIT
from jtcell.running.spreadsheets.csv_fields import SEPARATORS, Line, decimal_points, folded, split

TITLE_ROWS = 100  # in which the header is looked for
_TOTALS = re.compile(
    r"(grand )?(totals?|totaal|totale|sum|summe|somme|gesamt|average|mean|mittelwert):?", re.I
)


class Candidate(NamedTuple):
    """A row that may be the header. Of two, the greater is the likelier."""

    named: int  # of the wanted columns
    above_numbers: bool
    width: int
    earliness: int
    row: Line


def best_header(lines: Iterable[Line], wanted: Collection[str]) -> Candidate | None:
    """The row that names the most `wanted` columns. A tie goes to one above numbers, then the wider."""
    known, candidates = {folded(name) for name in wanted} - {""}, []
    for row, (_, below) in pairwise([*islice(lines, TITLE_ROWS), Line(0, [])]):
        row.cells[0] = row.cells[0].removeprefix("# ")  # as np.savetxt writes a header
        names = {folded(cell) for cell in row.cells if cell}
        named = len(known & (names | {UNIT.sub("", name) for name in names}))
        if named or not any(map(decimal_points, row.cells)):
            heads = len(below) == len(row.cells) and any(map(amount_in, below))
            candidates.append(Candidate(named, heads, len(names), -row.number, row))
    return max(candidates, default=None)


def find_header(path: Path, text: str, wanted: Collection[str]) -> tuple[str, Line]:
    """The separator that gives the likeliest header, and that header."""
    found = {each: best for each in SEPARATORS if (best := best_header(split(path, text, each), wanted))}
    if not found:
        raise _no_header(path)
    separator = max(found, key=lambda each: found[each][:-1])
    header = found[separator].row
    # With one column, a comma separates nothing.
    return ";" if len(header.cells) == 1 and separator == "," else separator, header


def sheet_header(origin: Origin, lines: Iterable[Line], wanted: Collection[str]) -> Line:
    if not (best := best_header(lines, wanted)):
        raise _no_header(origin)
    return best.row


def _no_header(origin: Origin | Path) -> InputError:
    return InputError(f"{origin} has no row that names its columns.")


def period_rows(origin: Origin, lines: Iterable[Line], header: Line, separator: str = "") -> list[Line]:
    """The periods' rows, each as wide as the header. Only a text file has a `separator`."""
    names, rows = [*map(folded, header.cells)], []
    for line, cells in lines:
        remark = cells[0].startswith(("# ", "##")) and any(map(str.isalpha, cells[0]))
        if (
            line <= header.number
            or remark
            or (folded(cells[0]) == names[0] and [*map(folded, cells)] == names)
        ):
            continue
        for index, cell in enumerate(cells[1:], 1):  # pandas leaves its index without a name
            if cell and not (index < len(names) and names[index]):
                raise InputError(f"{origin.at(line)}: {cell[:60]!r} is in a column that has no name.")
        if separator and any(
            cell.count(separator) >= max(1, len(names) - 1) and "\n" in cell for cell in cells
        ):
            raise InputError(
                f"{origin.at(line)}: a cell that ends here holds whole rows. Is a quotation mark left open?"
            )
        rows.append(Line(line, (cells + [""] * len(names))[: len(names)]))
    if not rows:
        raise InputError(f"{origin} has no rows below its header on {origin.row_word} {header.number}.")
    gaps = [row.number + 1 for row, later in pairwise(rows) if later.number > row.number + 1]
    if gaps and len(names) == 1:
        warn(f"{origin.at(gaps[0])} is skipped. If a value is missing there, later periods are out of step.")
    return rows


def check_ending(origin: Origin, columns: list[dict[int, Any]], numbers: list[np.ndarray]) -> None:
    """A row of totals has a label that says so, or has no label and adds up. The cells are by line."""
    *others, line = columns[0]
    adds_up = len(others) > 1 and any(
        each[-1] and np.isclose(each[:-1].sum(), each[-1], atol=0)
        for each in numbers
        if abs(each).max() < 1e300
    )
    for cells in columns:
        cell = text_of(cells[line]).strip()
        if (_TOTALS.fullmatch(cell) or (adds_up and not cell)) and all(
            cells[other] != cells[line] for other in others
        ):
            label = repr(cell) if cell else "this"
            raise InputError(
                f"{origin.at(line)}: {label} looks like a summary, not a period. Delete that row."
            )
