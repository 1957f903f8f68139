import datetime
import io
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jtcell import InputError
from jtcell.running.spreadsheets import cell_values
from jtcell.running.spreadsheets.environment_table import read_environments
from jtcell.running.spreadsheets.parquet_writing import parquet_bytes


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        path = tmp_path / "table.dat"
        if isinstance(table, pd.DataFrame):
            table.to_parquet(path)
        else:
            pq.write_table(pa.table(table), path, **options)
        return read_environments(path, ["demand"])

    return read


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pd.array([2, 3], "Int64"), [2, 3]),
        (pd.array([2.1, 3], "float32"), [2.1, 3]),
        (pd.array([True, False], "boolean"), [True, False]),
        ([Decimal("1.036"), Decimal("-3")], [1.036, -3]),
        (pd.Categorical([7.5, 2]), [7.5, 2]),
        (pd.Categorical(["$7.50", "(2)"]), [7.5, -2]),
    ],
)
def test_any_type_of_number_is_read(read, column, expected):
    assert read(pd.DataFrame({"demand": column})).columns["demand"].tolist() == expected


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(2), {}),
        (pd.RangeIndex(6, 10, 2, name="hour"), {"hour": ["6", "8"]}),
        (pd.Index(["a", "b"]), {"index": ["a", "b"]}),
        (pd.period_range("2026-01", periods=2, freq="M", name="month"), {"month": ["2026-01", "2026-02"]}),
        (
            pd.MultiIndex.from_product([["a"], [1, 5]], names=["site", "day"]),
            {"site": ["a", "a"], "day": ["1", "5"]},
        ),
    ],
)
def test_an_index_becomes_the_first_columns(read, index, expected):
    table = read(pd.DataFrame({"demand": [4, 5]}, index))
    assert [*zip(table.header, table.texts, strict=True)] == [*expected.items(), ("demand", ["4", "5"])]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, None], "row 2: the column 'demand' is empty"),
        ([1.5, float("nan")], "row 2: the column 'demand' is empty"),
        ([1.5, float("inf")], "row 2: .* too large"),
        ([[1, 2], [3]], r"row 1: '\[1, 2\]' .* is a list or record"),
        (pa.array([1, 2], pa.timestamp("ns")), "row 1: .* is a date or time"),
        (pa.array([], pa.int8()), "has no rows"),
        (pa.repeat(0, 10**6 + 1), "limit of 1,000,000 rows"),
    ],
)
def test_a_column_without_numbers_is_refused_with_its_row(read, column, message):
    with pytest.raises(InputError, match=message):
        read({"demand": column}).columns["demand"]


@pytest.mark.parametrize("nest", [str, lambda text: [text], lambda text: {"a": text}])
def test_a_repeated_text_counts_each_time_towards_the_limit(read, monkeypatch, nest):
    monkeypatch.setattr(cell_values, "MAX_UNPACKED_BYTES", 10**6)
    assert read({"demand": [1] * 90, "note": [nest("a" * 10**4)] * 90}).header == ["demand", "note"]
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read({"demand": [1] * 110, "note": [nest("a" * 10**4)] * 110}, row_group_size=60)


def test_a_file_that_is_cut_short_is_called_damaged(tmp_path):
    (path := tmp_path / "table.parquet").write_bytes(pd.DataFrame({"demand": [1]}).to_parquet()[:-20])
    with pytest.raises(InputError, match="is a Parquet file that is damaged"):
        read_environments(path)


def test_carried_columns_keep_their_types(read):
    frame = pd.DataFrame(
        {
            "demand": pd.array([2.1, 3], "float32"),
            "count": pd.array([2**60 + 1, None], "Int64"),
            "fee": [Decimal("2.10"), None],
            "site": pd.Categorical(["b", "a"], ["b", "a"], ordered=True),
            "month": pd.period_range("2026-01", periods=2, freq="M"),
            "tags": [{"a": 1}, {"a": 2}],
        },
        pd.DatetimeIndex(["2026-01-13", "2026-01-14 00:00:00.000000001"], name="time", tz="Europe/Zurich"),
    )
    table, rows = read(frame), [0, 1, 1]
    written = pd.read_parquet(
        io.BytesIO(parquet_bytes([*table.header, "x0"], [[5, 6, 7]], table.arrow, rows))
    )
    pd.testing.assert_frame_equal(written, frame.iloc[rows].reset_index().assign(x0=[5, 6, 7]))


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="its Parquet has no string views")
def test_a_type_whose_rows_arrow_cannot_pick_is_carried_too():
    source = pa.table({"site": pa.array(["a", "b"], pa.string_view())})
    assert pq.read_table(pa.py_buffer(parquet_bytes(["site"], [], source, [1, 1, 0])))[
        "site"
    ].to_pylist() == [*"bba"]


def test_cells_of_a_workbook_get_one_type_and_columns_a_name_each():
    day, noon = datetime.date(2026, 1, 2), datetime.datetime(2026, 1, 2, 12)
    data = parquet_bytes(["a", "a", "a_2", "b"], [[1, "b"], [1, 2.5], [day, noon], [10**30, None]])
    assert pq.read_table(pa.py_buffer(data)).to_pydict() == {
        "a": ["1", "b"],
        "a_3": [1, 2.5],
        "a_2": [noon.replace(hour=0), noon],
        "b": [str(10**30), None],
    }
