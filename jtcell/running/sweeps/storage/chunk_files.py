"""Records, landscapes and fronts as Parquet files that say what they hold, named by their checksum."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from pyarrow import parquet

from jtcell.analysis.landscape import Landscape
from jtcell.core.engine.record import ARRAYS, CURVE_ARRAYS, FRONT_ARRAYS, Record, arrays_of
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.support.checks import checked_directions
from jtcell.running.sweeps.storage.manifest import FORMAT_VERSION, version_1_token

Populations = Mapping[str, np.ndarray]  # each [dim, points]
Header = dict[str, Any]

_NAME = re.compile(r"\d+-\d+-([0-9a-f]{16})\.parquet")
_CELLS = pyarrow.list_(
    pyarrow.struct({"population": pyarrow.string(), "x": pyarrow.list_(pyarrow.float64())})
)
_BESTS = pyarrow.list_(pyarrow.struct({"population": pyarrow.string(), "f": pyarrow.float64()}))


class Snapshot(NamedTuple):
    """Run 0 of a setting at the end of a period, by population."""

    cells: Populations
    bests: Mapping[str, float]  # in the user's sign; NaN without a feasible member


class Span(NamedTuple):
    """Consecutive runs of one setting."""

    setting: int
    first: int
    runs: int


def name_for(data: bytes, setting: int, first: int = 0) -> str:
    return f"{setting:05}-{first:07}-{_checksum(data)}.parquet"


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.parquet") if _NAME.fullmatch(path.name))


def is_intact(path: Path, data: bytes) -> bool:
    return path.stem.endswith(_checksum(data))


def new_header(tokens: Mapping[int, str]) -> Header:
    """For a file with the settings of these numbers."""
    return {"format_version": FORMAT_VERSION, "tokens": dict(tokens)}


def header_of(data: bytes) -> Header:
    return json.loads(parquet.read_schema(pyarrow.BufferReader(data)).metadata[b"jtcell"])


def spans_in(header: Header) -> list[Span]:
    return [*map(Span._make, header["spans"])]


def tokens_in(header: Header) -> dict[int, str]:
    """Of the file's settings, by the numbers that they have in it."""
    if header["format_version"] > 1:
        return {int(number): token for number, token in header["tokens"].items()}
    numbers = [header["setting"]] if "setting" in header else [span.setting for span in spans_in(header)]
    return {number: version_1_token(header["sweep"], number) for number in numbers}


def renumbered(chunk: bytes, numbers: Mapping[str, int]) -> bytes | None:
    """With only the settings whose tokens have one of the `numbers`, if that leaves any."""
    header, table = header_of(chunk), _decode(chunk, None)
    tokens = {old: token for old, token in tokens_in(header).items() if token in numbers}
    new = {old: numbers[token] for old, token in tokens.items()}
    if not new:
        return None
    settings = np.array([new.get(old, -1) for old in table["setting"].to_pylist()], np.int32)
    kept = table.filter(settings >= 0)
    spans = [span._replace(setting=new[span.setting]) for span in spans_in(header) if span.setting in new]
    return _encode(
        {name: kept[name] for name in kept.column_names}
        | {"setting": pyarrow.array(settings[settings >= 0])},
        new_header({new[old]: token for old, token in tokens.items()})
        | {"versions": header["versions"], "spans": spans},
    )


def encode_chunk(
    header: Header, records: Mapping[Span, Record], snapshots: Mapping[tuple[int, int], Snapshot]
) -> bytes:
    """One row for each run and period. `snapshots` are by setting and period."""
    parts = []
    for span, record in records.items():
        run, period = np.indices(record.best_f.shape, np.int32)
        part = {"setting": np.full_like(run, span.setting), "run": run + span.first, "period": period}
        parts.append(
            {
                name: array.reshape(run.size, *array.shape[2:])
                for name, array in (part | arrays_of(record)).items()
            }
        )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    cells: list[Any] = [None] * len(columns["run"])
    bests = cells.copy()
    for row in np.flatnonzero(columns["run"] == 0):
        seen = snapshots.get((int(columns["setting"][row]), int(columns["period"][row])), Snapshot({}, {}))
        cells[row] = [(name, x) for name, points in seen.cells.items() for x in points.T.tolist()] or None
        bests[row] = list(seen.bests.items()) or None
    arrays = {name: _to_arrow(array) for name, array in columns.items()}
    arrays |= {"cells": pyarrow.array(cells, _CELLS), "bests": pyarrow.array(bests, _BESTS)}
    return _encode(arrays, header | {"spans": list(records)})


def decode_chunk(data: bytes) -> dict[Span, Record]:
    table = _decode(data, ["period", *ARRAYS, *FRONT_ARRAYS, *CURVE_ARRAYS])
    if "first_success" not in table.column_names:  # the first files of this format have no such column
        table = table.append_column("first_success", pyarrow.array(np.full(len(table), -1, np.int32)))
    columns = {name: _to_numpy(table[name]) for name in table.column_names}
    for name, one in {"front_x": "best_x", "front_f": "best_objectives"}.items():
        if name in columns:
            columns[name] = columns[name].reshape(len(table), -1, columns[one].shape[1])
    records, start = {}, 0
    run_ends = np.flatnonzero(np.append(columns.pop("period")[1:], 0) == 0) + 1
    for span in spans_in(header_of(data)):
        shape = span.runs, int(run_ends[run_ends.searchsorted(start, "right")]) - start
        end = start + shape[0] * shape[1]
        parts: dict[str, Any] = {
            name: array[start:end].reshape(*shape, *array.shape[1:]) for name, array in columns.items()
        }
        records[span] = Record(**parts)
        start = end
    return records


def decode_snapshots(data: bytes, column: str) -> list[dict[str, Any]]:
    """For each entry of "cells" or "bests", its setting, period and population, and its x or f."""
    table = _decode(data, ["setting", "period", column]).drop_null()
    return [
        {"setting": row["setting"], "period": row["period"]} | entry
        for row in table.to_pylist()
        for entry in row.get(column, ())
    ]


def encode_samples(header: Header, samples: Populations) -> bytes:
    return _encode({name: _to_arrow(x.T) for name, x in samples.items()}, header)


def decode_samples(data: bytes) -> Populations:
    table = _decode(data, None)
    return {name: _to_numpy(table[name]).T for name in table.column_names}


def encode_landscape(header: Header, landscape: Landscape) -> bytes:
    grids = {
        name: getattr(landscape, name).reshape(len(landscape.periods), -1) for name in ("objective", "excess")
    }
    arrays = {name: _to_arrow(array) for name, array in ({"period": landscape.periods} | grids).items()}
    return _encode(arrays, header | {"bounds": landscape.bounds.tolist(), "shape": landscape.objective.shape})


def decode_landscape(data: bytes) -> Landscape:
    header, table = header_of(data), _decode(data, None)
    grids = (_to_numpy(table[name]).reshape(header["shape"]) for name in ("objective", "excess"))
    return Landscape(_to_numpy(table["period"]), np.array(header["bounds"]), *grids)


def encode_reference_fronts(header: Header, reference_fronts: ReferenceFronts) -> bytes:
    """One row a period. A null is the same as the period before."""

    def column(arrays: Sequence[np.ndarray], kind: Any) -> Any:
        pairs = zip(arrays, [None, *arrays], strict=False)
        return pyarrow.array([None if each is last else each.tolist() for each, last in pairs], kind)

    point = pyarrow.list_(pyarrow.float64())
    columns = {
        "fronts": (reference_fronts.fronts, pyarrow.list_(point)),
        "reference_points": (reference_fronts.reference_points, point),
    }
    return _encode(
        {name: column(*each) for name, each in columns.items() if each[0]},
        header | {"maximize": reference_fronts.maximize},
    )


def decode_reference_fronts(data: bytes) -> ReferenceFronts:
    columns: dict[str, list[Any]] = _decode(data, None).to_pydict()
    for rows in columns.values():
        for period, row in enumerate(rows):
            rows[period] = rows[period - 1] if row is None else np.array(row)
    return ReferenceFronts(checked_directions(header_of(data)["maximize"]), **columns)


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _encode(arrays: dict[str, Any], header: Header) -> bytes:
    sink = pyarrow.BufferOutputStream()
    table = pyarrow.table(arrays, metadata={"jtcell": json.dumps(header)})
    parquet.write_table(table, sink, compression="zstd", use_dictionary=False)
    return sink.getvalue().to_pybytes()


def _decode(data: bytes, columns: list[str] | None) -> Any:
    return parquet.ParquetFile(pyarrow.BufferReader(data)).read(columns, use_threads=False)


def _to_arrow(array: np.ndarray) -> Any:
    """Rows become flat lists, whose length may differ between files."""
    if array.ndim == 1:
        return pyarrow.array(array)
    return pyarrow.ListArray.from_arrays(
        np.arange(0, array.size + 1, array[0].size, dtype=np.int32), array.ravel()
    )


def _to_numpy(column: Any) -> np.ndarray:
    array = column.combine_chunks()
    if pyarrow.types.is_list(array.type):
        return array.flatten().to_numpy().reshape(len(array), -1)
    return array.to_numpy(zero_copy_only=False)
