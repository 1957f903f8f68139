"""Read a CSV file as spreadsheets save it: any separator, decimal commas, titles and blank rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path

from jtcell.core.checks import InputError, check_name
from jtcell.core.files import read_text

Cell = float | str

_SEPARATORS = ",;\t|"
_ABSENT = {"", "-", "na", "n/a", "#n/a", "nan", "null"}
_SPACING = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(?!\d))")  # between thousands
# The minus sign, and the full-width forms. Not all of NFKC, which would read a footnote's mark as a digit.
_PLAIN = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_FORMS = {
    point: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?", re.I
    )
    for point, group in (".,", ",.")
}


def read_rows(path: Path, known: Collection[str], required: Collection[str]) -> dict[int, dict[str, Cell]]:
    """For each line number, the cells that are not blank, by column. Numbers are floats.

    The header is the first row that names all the `required` columns, and it may name only `known` ones.
    """
    (line, header), *rows = _from_header(path, required)
    spellings = {folded(name): name for name in known}
    names = [name if name in known else spellings.get(folded(name), name) for name in header]
    for name in filter(None, names):
        check_name(f"column in {path}, line {line}:", name, known)
        if names.count(name) > 1:
            raise InputError(f"{path}, line {line}: there are two columns {name!r}.")
    point = _decimal_point(path, rows)
    table = {}
    for line, cells in rows:
        if cells == header or cells[0].startswith("#"):
            continue
        for place, cell in enumerate(cells):
            if cell and not (place < len(names) and names[place]):
                raise InputError(f"{path}, line {line}: {cell!r} is in a column that has no name.")
        filled = {
            name: cell for name, cell in zip(names, cells, strict=False) if cell.casefold() not in _ABSENT
        }
        table[line] = {name: _value(cell, point) for name, cell in filled.items()}
    return table


def folded(name: str) -> str:
    """The same for the ways in which people type one name."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def _from_header(path: Path, required: Collection[str]) -> list[tuple[int, list[str]]]:
    text = read_text(path)
    for separator in _SEPARATORS:
        rows = list(_split(path, text, separator))
        for place, (_, cells) in enumerate(rows):
            if {*map(folded, required)} <= {*map(folded, cells)}:
                return rows[place:]
    raise InputError(f"{path} has no row that names the columns {', '.join(required)}.")


def _split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Is a quotation mark left open?") from None


def _decimal_point(path: Path, rows: list[tuple[int, list[str]]]) -> str:
    """Which of . and , the file uses, judged by the numbers that can be read in only one way."""
    proof: dict[str, tuple[int, str]] = {}
    doubtful = None
    for line, cells in rows:
        for cell in cells:
            points = [point for point, form in _FORMS.items() if form.fullmatch(_bare(cell))]
            if len(points) == 1:
                proof.setdefault(points[0], (line, cell))
            elif points and "," in cell:
                doubtful = doubtful or (line, cell)
    if len(proof) > 1:
        (first, one), (second, other) = sorted(proof.values())
        raise InputError(f"{path} mixes decimal points: {one!r} on line {first}, {other!r} on line {second}.")
    if doubtful and not proof:
        raise InputError(
            f"{path}, line {doubtful[0]}: the comma in {doubtful[1]!r} may mark decimals or thousands. "
            "Write decimals with a point, and thousands with nothing."
        )
    return next(iter(proof), ".")


def _bare(cell: str) -> str:
    return _SPACING.sub("", cell).translate(_PLAIN)


def _value(cell: str, point: str) -> Cell:
    if not _FORMS[point].fullmatch(bare := _bare(cell)):
        return cell
    return float(bare.replace("," if point == "." else ".", "").replace(point, "."))
