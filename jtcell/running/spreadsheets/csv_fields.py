"""Cut a file into cells, and tell which of them are numbers."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jtcell.core.support.checks import InputError

SEPARATORS = ",;\t|"
ABSENT = {"", "-", "na", "n/a", "#n/a", "nan", "null"}

_SPACING = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(?!\d))")  # between thousands
# The minus sign, and the full-width forms. Not all of NFKC, which would read a footnote's mark as a digit.
_PLAIN = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_FORMS = {
    point: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?", re.I
    )
    for point, group in (".,", ",.")
}


class Line(NamedTuple):
    number: int  # from 1
    cells: list[str]


def split(path: Path, text: str, separator: str) -> Iterator[Line]:
    """The rows that are not blank, without the spaces around their cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [*map(trimmed, row)]):
                yield Line(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Is a quotation mark left open?") from None


def trimmed(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b")


def narrowed(cell: str) -> str:
    """With ASCII in place of the minus sign and the full-width forms."""
    return cell.translate(_PLAIN)


def folded(name: str) -> str:
    """The same for the ways in which people type one name."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


def decimal_points(cell: str) -> str:
    """Those of . and , with which as the decimal point `cell` is a number."""
    bare = _bare(cell)
    return "".join(point for point, form in _FORMS.items() if form.fullmatch(bare))


def numeral(cell: str, point: str) -> str | None:
    """The number in `cell` as Python writes one, digit for digit; or None if there is none."""
    bare = _bare(cell)
    return (
        bare.replace("," if point == "." else ".", "").replace(point, ".")
        if _FORMS[point].fullmatch(bare)
        else None
    )


def _bare(cell: str) -> str:
    return narrowed(_SPACING.sub("", cell))
