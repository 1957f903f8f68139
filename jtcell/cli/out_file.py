"""The file that `--out` names: CSV, an Excel workbook or Parquet.

The writers of the last two are slow to import, so they are imported where they are needed.
"""

import contextlib
import os
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import Any

from jtcell.core.support.checks import InputError, warn
from jtcell.core.support.files import csv_text, write_whole, writing
from jtcell.running.spreadsheets.cell_values import UNCOMPUTED
from jtcell.running.spreadsheets.csv_fields import decimal_points
from jtcell.running.spreadsheets.environment_table import Table
from jtcell.running.spreadsheets.file_kinds import Kind, kind_to_write


def check_out(out: Path, inputs: list[Path]) -> None:
    """Before the work, so that none is lost."""
    if out.is_dir():
        raise InputError(f"--out must name a file, and {out} is a folder.")
    kind_to_write(out)
    for path in inputs:
        if out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"--out would overwrite {path}. Name another file.")
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {out}: {folder} is not a folder that you may write to.")


def check_fits(out: Path, table: Table) -> None:
    """Also before the work."""
    for column in table.carried:
        if any(cell is UNCOMPUTED for cell in column.cells.values()) and column.name not in table.converted:
            warn(f"the column {column.name!r} has formulas without stored values, which {out} leaves empty.")
    if kind_to_write(out) == "workbook":
        from jtcell.running.spreadsheets.workbook_writing import check_lengths

        check_lengths(table.header, table.values)


def partial_file(out: Path, environments: Path | None) -> Path:
    """Where the finished periods of a failed run go, which is never the table that they came from."""
    path = out.with_name(f"{out.stem}.partial{out.suffix}")
    is_input = environments and path.resolve() == environments.resolve()
    return partial_file(path, None) if is_input else path


def write_decisions(out: Path, columns: dict[str, list[Any]], table: Table | None) -> None:
    """After the columns of the `table` of environments, or else the period's number."""
    try:
        with writing(out):  # openpyxl uses temporary files
            data = _contents(kind_to_write(out), columns, table)
        write_whole(out, data)
    except Exception:
        _keep_as_csv(out, _contents("text", columns, table))
        raise


def _keep_as_csv(out: Path, data: bytes) -> None:
    """A run may have taken hours, and Windows cannot replace a file that Excel has open."""
    for folder in (out.parent, None):
        with contextlib.suppress(OSError):
            handle, name = tempfile.mkstemp(".csv", f"{out.stem}.", folder)
            os.close(handle)
            try:
                write_whole(Path(name), data)
            except OSError:
                os.unlink(name)
                raise
            print(f"jtcell: {out} could not be written, so the results are in {name}", file=sys.stderr)
            return


def _contents(kind: Kind, columns: dict[str, list[Any]], table: Table | None) -> bytes:
    periods = columns["period"]
    results = {name: column for name, column in columns.items() if name != "period" or not table}
    names = [f"input_{name}" if name in results else name for name in (table.header if table else ())]
    names += results

    def carried(cells: list[list[Any]]) -> list[list[Any]]:
        return [[column[period] for period in periods] for column in cells]

    if kind == "text":
        texts = [[*map(_as_cell, column)] for column in carried(table.texts if table else [])]
        return csv_text(names, zip(*texts, *results.values(), strict=True)).encode()
    if kind == "parquet":
        from jtcell.running.spreadsheets.parquet_writing import parquet_bytes

        if table and table.arrow is not None:
            return parquet_bytes(names, [*results.values()], table.arrow, periods)
        return parquet_bytes(names, [*carried(table.values if table else []), *results.values()])
    from jtcell.running.spreadsheets.workbook_writing import workbook_bytes

    formats = [[*map(column.formats.get, column.cells)] for column in (table.carried if table else ())]
    return workbook_bytes(
        names, [*carried(table.values if table else []), *results.values()], carried(formats)
    )


def _as_cell(text: str) -> str | Decimal:
    """A negative number must not be defused as a formula is."""
    plain = text.startswith("-") and text.isascii() and "." in decimal_points(text) and not {*text} & {*", '"}
    return Decimal(text) if plain else text
