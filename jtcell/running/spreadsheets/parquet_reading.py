"""Read the columns of a Parquet file.

They stay in pandas's engine, Arrow. A data frame would turn integers beside a null into floats.
"""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from jtcell.core.support.checks import InputError, first_line_of
from jtcell.core.support.files import read_bytes
from jtcell.running.spreadsheets.cell_values import Origin
from jtcell.running.spreadsheets.table_column import Column


def read_parquet(path: Path) -> tuple[Origin, list[Column], pa.Table]:
    """The columns, with any index of pandas's first, and the same with the types that the file gives them."""
    origin, data = Origin(str(path), "row"), pa.py_buffer(read_bytes(path))
    pa.array(pd.PeriodIndex([], freq="D").array)  # teaches Arrow pandas's periods, or it reads them as counts
    try:
        file = pq.ParquetFile(data)
        _check_size(origin, data, file.metadata)
        table = _with_index_first(file.read())
        cells = [_cells(column) for column in table.columns]
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        cause = first_line_of(error)[:200]
        raise InputError(f"{path} is a Parquet file that is damaged or cannot be read: {cause}.") from None
    if not (table.num_rows and table.num_columns):
        raise InputError(f"{path} has no rows.")
    named = zip(table.column_names, cells, strict=True)
    return origin, [Column(origin, name, dict(enumerate(each, 1))) for name, each in named], table


def _check_size(origin: Origin, data: pa.Buffer, metadata: Any) -> None:
    origin.check_size(rows=metadata.num_rows, columns=metadata.num_columns)
    groups = [
        [*map(metadata.row_group(number).column, range(metadata.num_columns))]
        for number in range(metadata.num_row_groups)
    ]
    chunks = [(metadata.schema.column(index), chunk) for group in groups for index, chunk in enumerate(group)]
    size = sum(max(chunk.total_uncompressed_size, field.length * chunk.num_values) for field, chunk in chunks)
    origin.check_size(cells=sum(chunk.num_values for _, chunk in chunks), unpacked=size)
    # A dictionary stores a text once, however often it is repeated. So measure it before it is expanded.
    for number, group in enumerate(groups):
        paths = [
            chunk.path_in_schema
            for chunk in group
            if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page
        ]
        packed = pq.ParquetFile(data, metadata=metadata, read_dictionary=paths).read_row_group(number, paths)
        size += sum(_expanded_size(array) for column in packed.columns for array in column.chunks)
        origin.check_size(unpacked=size)


def _expanded_size(array: Any) -> int:
    if isinstance(array, pa.DictionaryArray):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if isinstance(array, pa.StructArray):
        return sum(map(_expanded_size, array.flatten()))
    return _expanded_size(array.values) if pa.types.is_nested(array.type) else 0


def _with_index_first(table: pa.Table) -> pa.Table:
    """pandas stores an index last, or only as a range. One that merely numbers the rows is left out."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    for level in reversed(index):
        if isinstance(level, str) and level in table.column_names:
            name = level.replace("__index_level_0__", "index").strip("_") if level.startswith("__") else level
            table = table.drop_columns([level]).add_column(0, name, table[level])
        elif isinstance(level, dict) and level["name"] is not None:
            numbers = range(level["start"], level["stop"], level["step"])
            # The range outlives rows that another program has dropped, and pandas then ignores it too.
            if len(numbers) == table.num_rows and str(level["name"]) not in table.column_names:
                table = table.add_column(0, str(level["name"]), pa.array(numbers))
    return table


def _cells(column: Any) -> list[Any]:
    """With empty text for a null or NaN."""
    if column.type in (pa.float16(), pa.float32()):  # 2.1 stays 2.1, as in a CSV file
        values = column.to_numpy().astype(str).astype(float).tolist()
    elif getattr(column.type, "extension_name", "").startswith("pandas."):
        values = [None if pd.isna(each) else str(each) for each in column.to_pandas()]
    else:
        try:
            values = column.to_pylist()
        except (OverflowError, ValueError):  # a time that Python cannot hold
            values = column.cast(pa.string()).to_pylist()
    return ["" if each is None or each != each else each for each in values]
