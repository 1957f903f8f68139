"""The look of tables in a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table


def plain_console() -> Console:
    return Console(markup=False, emoji=False, highlight=False)  # names stay text


def table_of(columns: Sequence[str | Column], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    return table
