"""A table of the report, and its forms as CSV, Markdown and LaTeX. What users typed stays text in each."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jtcell.analysis.study import printable
from jtcell.core.support.files import csv_text

_LONG = 40  # rows, beyond which a LaTeX table may break across pages
_PROSE = 50  # characters, beyond which a LaTeX column wraps
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~#!@:]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    # After the \\ that ends a row these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# pdfLaTeX has these in formulas only. Its Greek lacks the letters that look Latin.
_SYMBOLS = {"\u2212": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "∞": r"\infty"} | {
    letter: "\\"
    + (str.title if letter.isupper() else str.lower)(
        unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    )
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_LATEX |= {character: rf"\ensuremath{{{command}}}" for character, command in _SYMBOLS.items()}


class Cell(NamedTuple):
    text: str
    mark: str = ""  # "+", "-" or "="
    bold: bool = False


class Heading(NamedTuple):
    text: str
    kind: str = "name"  # or "number", "mean", "published" or "prose"


@dataclass(frozen=True)
class Table:
    name: str  # from which its files' names are made
    caption: str
    headings: list[Heading]
    rows: list[list[Cell]]
    data: list[dict[str, Any]]  # the numbers behind it, unrounded
    footer: list[list[Cell]] = field(default_factory=list)
    settings: Sequence[int] = ()  # those that it shows, whose notes it carries
    has_algorithms: bool = True  # or else it shows only the settings' problems
    unfolded: int | None = None  # how many rows the page shows until it is asked for the rest


def to_csv(table: Table) -> str:
    columns = list(dict.fromkeys(name for row in table.data for name in row))
    return csv_text(columns, ([row.get(name) for name in columns] for row in table.data))


def to_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", printable(text))

    def line(cells: list[Cell]) -> str:
        texts = (f"**{escaped(cell.text)}**" if cell.bold else escaped(cell.text) for cell in cells)
        marked = (f"{text} {cell.mark}".strip() for text, cell in zip(texts, cells, strict=True))
        return f"| {' | '.join(marked)} |"

    rule = "".join("|---:" if each.kind == "number" else "|---" for each in table.headings) + "|"
    lines = [line([Cell(each.text) for each in table.headings]), rule, *map(line, table.rows + table.footer)]
    return "\n".join([*lines, "", f"Table: {escaped(table.caption)}", ""])


def to_latex(table: Table) -> str:
    """For \\input, with the packages booktabs, longtable and adjustbox."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in printable(text)).replace(
            "--", "-{}-"
        )

    def entry(cell: Cell) -> str:
        text = rf"\textbf{{{escaped(cell.text)}}}" if cell.bold else escaped(cell.text)
        return f"{text}$^{{{cell.mark}}}$" if cell.mark else text

    def lines(rows: list[list[Cell]]) -> list[str]:
        return [" & ".join(map(entry, cells)) + r" \\" for cells in rows]

    def column(index: int, heading: Heading) -> str:
        if heading.kind == "prose" and any(len(cells[index].text) > _PROSE for cells in table.rows):
            return r"p{0.3\linewidth}"
        return "r" if heading.kind == "number" else "l"

    columns = "".join(column(*each) for each in enumerate(table.headings))
    caption = rf"\caption{{{escaped(table.caption)}}}"
    head = [r"\toprule", *lines([[Cell(each.text) for each in table.headings]]), r"\midrule"]
    body = [*lines(table.rows), *[r"\midrule"] * bool(table.footer), *lines(table.footer), r"\bottomrule"]
    if len(table.rows) > _LONG:
        opening = [
            r"{\scriptsize\setlength{\tabcolsep}{3pt}",
            # It cannot be scaled down, so a wide one reaches equally into both margins.
            r"\setlength{\LTleft}{-5cm plus 1fill}\setlength{\LTright}{-5cm plus 1fill}",
            rf"\begin{{longtable}}{{{columns}}}",
            caption + r" \\",
        ]
        parts = [*opening, *head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}}"]
    else:
        opening = [
            r"\begin{table}",
            r"\centering\small",
            caption + r"\smallskip",
            r"\begin{adjustbox}{max width=\linewidth}",
        ]
        closing = [r"\end{tabular}", r"\end{adjustbox}", r"\end{table}"]
        parts = [*opening, rf"\begin{{tabular}}{{{columns}}}", *head, *body, *closing]
    return "\n".join([r"% Needs \usepackage{booktabs,longtable,adjustbox}", *parts, ""])


def p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def listed(texts: Sequence[str], most: int = 6, joint: str = ", ") -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1:,} more"]
    return f"{joint.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else "".join(texts)


def counted(counts: Sequence[int], noun: str) -> str:
    """Such as "one run", "50 runs" or "8 to 50 runs"."""
    least, most = min(counts), max(counts)
    return f"one {noun}" if least == most == 1 else f"{least:,} to " * (least < most) + f"{most:,} {noun}s"
