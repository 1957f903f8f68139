import datetime
import io
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtcell import InputError
from jtcell.running.spreadsheets import cell_values
from jtcell.running.spreadsheets.environment_table import read_environments
from jtcell.running.spreadsheets.workbook_writing import workbook_bytes

CLEAN = [["time", "demand"], ["a", 1.036], ["b", 4]]
SHEET = "xl/worksheets/sheet1.xml"


def book_of(rows=CLEAN, **others):
    book = openpyxl.Workbook()
    book.active.title = "Data"
    for title, cells in {"Data": rows, **others}.items():
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    return book


def archive_of(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return file.getvalue()


def saved(book, *replacements):
    """With `replacements` in its XML, for what other programs write and openpyxl does not."""
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name).decode().replace(" />", "/>") for name in archive.namelist()}
    for name, old, new in replacements:
        parts[name] = parts[name].replace("<v></v>", "<v/>")
        assert old in parts[name]
        parts[name] = parts[name].replace(old, new)
    return archive_of(parts)


@pytest.fixture
def read(tmp_path):
    def read(contents, name="table.xlsx", **options):
        (tmp_path / name).write_bytes(contents if isinstance(contents, bytes) else saved(contents))
        return read_environments(tmp_path / name, ("demand", "price"), **options)

    return read


@given(
    quarters=st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=4),
    stored_as=st.sampled_from([float, "{:.2f}".format, " ${:,.2f}".format]),
    title=st.sampled_from([[], [["Demand"]], [["Load by hour"], ["Year", 2026], []]]),
    margin=st.integers(0, 2),
    gap=st.integers(0, 1),
    name=st.sampled_from(["table.xlsx", "TABLE.XLSX", "table.xls", "table.csv"]),
)
def test_an_untidy_sheet_gives_the_clean_table(
    tmp_path_factory, quarters, stored_as, title, margin, gap, name
):
    values, path = [each / 4 for each in quarters], tmp_path_factory.mktemp("table") / name
    stamps = [datetime.datetime(2026, 1, 13, hour) for hour in range(len(values))]
    pairs = [("time", " Demand\n(MW)"), *zip(stamps, map(stored_as, values), strict=True)]
    header, *rows = ([*[None] * margin, time, *[None] * gap, demand] for time, demand in pairs)
    path.write_bytes(saved(book_of([*title, header, *[[" "]] * gap, *rows], Empty=[])))
    table = read_environments(path, ["demand"])
    assert table.columns["demand"].tolist() == values
    assert table.values == [stamps, values]


def test_stored_numbers_have_no_decimal_mark_to_doubt(read):
    assert read(book_of(), decimal=",").columns["demand"].tolist() == [1.036, 4]
    assert read(book_of([*CLEAN, ["c", "0,5"]])).columns["demand"].tolist() == [1.036, 4, 0.5]


def test_the_sheet_is_the_visible_one_that_has_the_columns(read):
    book = book_of([["Read me"]], Old=[["demand"], [7]], Plan=CLEAN)
    with pytest.raises(InputError, match=r"several sheets .*: 'Old', 'Plan'\. Name one with --sheet"):
        read(book)
    book["Old"].sheet_state = "hidden"
    assert read(book).columns["demand"].tolist() == [1.036, 4]
    assert read(book, sheet="old").columns["demand"].tolist() == [7]
    with pytest.raises(InputError, match="no sheet 'New', only 'Data', 'Old', 'Plan'"):
        read(book, sheet="New")
    with pytest.warns(UserWarning, match="sheet 'Both' is read, though 'Data' has some of the columns"):
        assert read(book_of(Both=[["demand", "price"], [8, 9]])).columns["demand"].tolist() == [8]


def test_a_merged_value_holds_in_each_of_its_rows(read):
    book = book_of([["time", "Forecast"], [None, "demand", "price"], ["a", 1, 5], ["b", 2], [], ["c", 3, 6]])
    for cells in ("A1:A2", "B1:C1", "C3:C5"):
        book.active.merge_cells(cells)
    table = read(book)
    assert (table.header, table.columns["price"].tolist()) == (["time", "demand", "price"], [5, 5, 6])


def test_hidden_rows_are_read_with_a_warning(read):
    (book := book_of()).active.row_dimensions[3].hidden = True
    with pytest.warns(UserWarning, match="row 3 is hidden"):
        assert read(book).columns["demand"].tolist() == [1.036, 4]


def test_formats_do_not_change_a_number_but_must_agree_on_its_currency(read):
    book = book_of([["demand", "price"], [0.12, 2], [0.5, 3]])
    for cell, shown in {"A2": "0%", "B2": '"$"0.00', "B3": "[$$-409]0.00"}.items():
        book.active[cell].number_format = shown
    assert [each.tolist() for each in read(book).columns.values()] == [[0.12, 0.5], [2, 3]]
    book.active["B3"].number_format = "0.00\\ [$€-407]"
    with pytest.raises(InputError, match=r"row 3: '3' .* is in €, but '2' on row 2 is in \$"):
        read(book).columns["price"]


def test_a_formula_gives_its_stored_value_unless_that_is_a_placeholder(read):
    book, computed = (
        book_of([*CLEAN, ["c", "=B3-4"], [None, '=""']]),
        ("xl/workbook.xml", 'fullCalcOnLoad="1"', ""),
    )
    values = (SHEET, "-4</f><v/>", "-4</f><v>0</v>"), (SHEET, '<c r="B5">', '<c r="B5" t="str">')
    assert read(saved(book, *values, computed)).columns["demand"].tolist() == [1.036, 4, 0]
    with pytest.raises(InputError, match=r"row 4: .* formula without a stored value"):
        read(saved(book, *values)).columns["demand"]


def test_a_sheet_that_understates_its_size_is_read_to_the_end(read):
    assert read(saved(book_of(), (SHEET, "A1:B3", "A1:B2"))).columns["demand"].tolist() == [1.036, 4]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["c", "#DIV/0!"], "'#DIV/0!' in the column 'demand' is an error"),
        (["=A3", "=B3"], "the column 'demand' is a formula without a stored value"),
        (["c", datetime.date(2026, 1, 2)], "'2026-01-02' in the column 'demand' is a date or time"),
        (["c", True], "'True' in the column 'demand' is not a number"),
        (["c"], "the column 'demand' is empty"),
        (["c", "1.036"], "'1.036' in the column 'demand' may have decimals or thousands"),
        (["c", 1, 2], "'2' is in a column that has no name"),
        (["Total", 5.036], "'Total' looks like a summary"),
    ],
)
def test_a_bad_cell_is_refused_with_its_sheet_and_row(read, row, message):
    with pytest.raises(InputError, match=f"table.xlsx, sheet 'Data', row 4: {message}"):
        read(book_of([*CLEAN, row])).columns["demand"]


TALL_MERGE = '<mergeCell ref="A3:A999999"/>'
BAD_FILES = {
    "old format": lambda: b"\xd0\xcf\x11\xe0" + bytes(600),
    "password": lambda: b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"),
    "OpenDocument": lambda: archive_of({"content.xml": ""}),
    "binary workbook": lambda: archive_of({"xl/workbook.bin": ""}),
    "an archive": lambda: archive_of({"table.csv": "demand\n1"}),
    "compressed": lambda: b"\x1f\x8b\x08",
    "web page": lambda: b"<HTML><table>",
    "empty or damaged": lambda: b"",
    "damaged or cannot be read: File is not a zip": lambda: saved(book_of())[:-100],
    "damaged or cannot be read: mismatched tag": lambda: saved(book_of(), (SHEET, "</row>", "")),
    "entities": lambda: saved(book_of(), (SHEET, "<worksheet", '<!DOCTYPE a [<!ENTITY b "c">]><worksheet')),
    "no visible sheet with any cells": lambda: book_of([]),
    "limit of 20 MB": lambda: b"PK\x03\x04" + bytes(20 * 10**6),
    "1,001 columns": lambda: book_of([["demand"] * 1001, [1]]),
    "limit of 5,000,000 cells": lambda: saved(
        book_of(),
        (SHEET, "</sheetData>", f"</sheetData><mergeCells>{TALL_MERGE * 6}</mergeCells>"),
    ),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(BAD_FILES[cause]())


def test_the_limits_apply_to_what_a_workbook_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(cell_values, "MAX_UNPACKED_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(saved(book_of(), (SHEET, "</sheetData>", " " * 10**6 + "</sheetData>")))
    monkeypatch.setattr(cell_values, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read(book_of([*CLEAN, *[[]] * 100, ["c", 5]]))


def test_text_under_a_workbooks_name_is_read_as_text(read):
    assert read(b"time\tdemand\na\t4").columns["demand"].tolist() == [4]


@given(
    numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3),
    text=st.text(st.characters(exclude_categories=["C"]), min_size=1),
)
def test_written_numbers_keep_every_digit_and_text_stays_text(numbers, text):
    texts = ["=1+1", "#N/A", text]
    sheet = openpyxl.load_workbook(io.BytesIO(workbook_bytes(["=A1", "x"], [texts, numbers]))).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(each, "s") for each in ["=A1", *texts]]
    assert [cell.value for cell in sheet["B"]] == ["x", *numbers]


def test_what_excel_cannot_hold_is_written_as_text_or_refused():
    cells = {
        2**60: "1152921504606846976",
        Decimal("0.12345678901234567891"): "0.12345678901234567891",
        Decimal("2.10"): 2.1,
        float("-inf"): "-inf",
        datetime.datetime(2026, 1, 13, tzinfo=datetime.UTC): "2026-01-13 00:00:00+00:00",
        datetime.date(1850, 1, 2): "1850-01-02",
        "a\x07": "a_x0007_",  # as Excel escapes it
    }
    assert pd.read_excel(io.BytesIO(workbook_bytes(["a"], [[*cells]])))["a"].tolist() == [*cells.values()]
    with pytest.raises(InputError, match="'a' has a text of more than the 32,767 characters"):
        workbook_bytes(["a"], [["b" * 32_768]])
    with pytest.raises(InputError, match="cannot hold 1,048,576 rows"):
        workbook_bytes(["a"], [range(2**20)])
