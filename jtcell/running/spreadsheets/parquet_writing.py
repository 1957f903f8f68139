"""Write columns as a Parquet file."""

import datetime
import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from jtcell.running.spreadsheets.cell_values import ErrorCell, text_of


def parquet_bytes(
    names: list[str],
    columns: Sequence[Sequence[Any]],
    source: pa.Table | None = None,
    rows: Sequence[int] = (),
) -> bytes:
    """Those `rows` of the `source`'s columns come before the other `columns`, and keep their types."""
    names = _distinct(names)
    carried = [] if source is None else [_taken(column, rows) for column in source.columns]
    table = pa.table([*carried, *map(_array, columns)], names=names)
    if source is not None and (described := source.schema.pandas_metadata):
        # This is how pandas tells its nullable types. What was its index is now a column.
        renamed = dict(zip(source.column_names, names, strict=False))
        kept = [
            each | dict.fromkeys(("name", "field_name"), renamed[each["field_name"]])
            for each in described.get("columns", ())
            if each.get("field_name") in renamed
        ]
        described |= {"columns": kept, "index_columns": [], "column_indexes": []}
        table = table.replace_schema_metadata({"pandas": json.dumps(described)})
    pq.write_table(table, sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def _taken(column: pa.ChunkedArray, rows: Sequence[int]) -> Any:
    try:
        return column.take(rows)
    except pa.ArrowNotImplementedError:  # as for string views
        return pa.concat_arrays([chunk for row in rows for chunk in column.slice(row, 1).chunks])


def _distinct(names: list[str]) -> list[str]:
    """pandas cannot read a file in which two columns share a name."""
    taken, found = set(names), dict[str, None]()
    for name in names:
        new, count = name, 1
        while new in found or (count > 1 and new in taken):
            new = f"{name}_{(count := count + 1)}"
        found[new] = None
    return [*found]


def _array(values: Sequence[Any]) -> pa.Array:
    """A column has one type, so one that mixes several becomes text."""
    types = {type(value) for value in values if value is not None}
    if types == {datetime.date, datetime.datetime}:
        return pa.array([value and datetime.datetime.fromisoformat(value.isoformat()) for value in values])
    if (len(types) == 1 and ErrorCell not in types) or types == {int, float}:
        try:
            return pa.array(values)
        except (OverflowError, pa.ArrowInvalid):  # an integer that the type cannot hold
            pass
    return pa.array([None if value is None else text_of(value) for value in values], pa.string())
