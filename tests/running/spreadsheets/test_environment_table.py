import csv
import io
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtcell import InputError
from jtcell.running.spreadsheets.environment_table import read_environments


def read(folder, text, saved_as="utf-8", wanted=("demand", "price"), **options):
    (folder / "table.csv").write_bytes(text.encode(saved_as))
    return read_environments(folder / "table.csv", wanted, **options)


@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=4),
    form=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Demand"]], [["Load, by hour; in MW", "", ""], ["Year", "2026"], []]]),
    untidy=st.booleans(),
    wanted=st.sampled_from([(), ("demand",)]),
)
def test_what_a_spreadsheet_saves_gives_the_clean_table(
    tmp_path_factory, values, form, encoding, newline, title, untidy, wanted
):
    (separator, point), values, pad = form, [0.5, *values], " " * untidy
    stamps = [f"{day}.12.2026 08:00, Zürich" for day in range(len(values))]
    rows = [
        [stamp + pad, pad + repr(value).replace(".", point)]
        for stamp, value in zip(stamps, values, strict=True)
    ]
    table = [*title, ["time", f"demand{pad}"], rows[0], *[[], ["", ""]] * untidy, *rows[1:]]
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=newline).writerows(table)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        found = read(tmp_path_factory.mktemp("table"), text.getvalue(), encoding, wanted)
    assert ["Windows-1252" in str(each.message) for each in warned] == [True] * (encoding == "cp1252")
    assert found.columns["demand"].tolist() == values
    assert (found.header, found.texts) == (["time", "demand"], [stamps, [*map(repr, values)]])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("demand\n410,5\n1.036", {}, [410.5, 1036]),
        ("demand;price\n1.036;0,5", {}, [1036]),
        ("demand;price\n1.036;0.5", {}, [1.036]),
        ("hour,demand\n1,1.036", {}, [1.036]),
        ("hour;demand\n1;1.036", {"decimal": ","}, [1036]),
        ("# demand,price\n4,5", {}, [4]),
        ("time,demand\na,1\nb,2\nc,3", {}, [1, 2, 3]),
        ("time;demand\n12.30;410,5", {}, [410.5]),
        ("hour;Demand (MW)\n1;\u22124", {}, [-4]),
        (",demand\n0,5\n# a remark\n,demand\n1,6", {}, [5, 6]),
        ("id,demand,note,note\n#1,5,n/a\n#2,6,7,8", {}, [5, 6]),
        ("sep=;\nhour;demand;\n1;TRUE;\n2;false;", {}, [True, False]),
    ],
)
def test_numbers_are_read_as_the_file_shows(tmp_path, text, options, expected):
    assert read(tmp_path, text, **options).columns["demand"].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "hour;demand\n1;950\n2;1.036",
            "line 3: '1.036' in the column 'demand' may have decimals or thousands",
        ),
        ("demand\n950\n1.036", "line 3: .* --decimal"),
        ('hour,demand\n1,"1,036"', "line 2: .* --decimal"),
        ("hour;demand\n1;0,5\n2;2.5", "line 3: '2.5' .* another decimal point than '0,5' on line 2"),
        ("hour,demand\n1,410,5", "line 2: '5' is in a column that has no name"),
        ("hour,demand\n1,4\n2,", "line 3: the column 'demand' is empty"),
        ("hour,demand\n1,4\n2", "line 3: the column 'demand' is empty"),
        ("hour,demand\nh,MW\n1,4", "line 2: 'MW' in the column 'demand' is not a number"),
        ("hour,demand\n1,#N/A", "line 2: '#N/A' .* not a number"),
        ("hour,demand\n1,1e999", "line 2: '1e999' .* too large"),
        ("hour,demand,demand\n1,2,3", "line 1: there are two columns 'demand'"),
        ("DEMAND,Demand\n1,2", "could mean the column 'DEMAND' or the column 'Demand'"),
        ("hour,demand\n1,4\nTotal,4", "line 3: 'Total' looks like a summary"),
        ('demand,note\n1,"a\n2,b\n3,c', "line 4: .* quotation mark"),
        ("time,demand\na,1\nb,2.5\n,3.5", "line 4: this looks like a summary"),
        ("time;demand\n6.30;1.036\n7.30;980", "line 2: '1.036' .* decimals or thousands"),
        ("hour,demand\n", "no rows below its header on line 1"),
        ("1,410\n2,435", "no row that names its columns"),
        ("", "no row that names its columns"),
        ("PK\x03\x04", "is a workbook that is damaged"),
        ("demand" + ",a" * 1000, "1,001 columns, and the limit is 1,000"),
        pytest.param("demand" + "\n1" * 1_100_000, "limit of 1,000,000 rows", id="long"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text).columns["demand"]


@pytest.mark.parametrize(
    ("site", "code_page"), [("Москва", "cp1251"), ("Αθήνα", "cp1253"), ("東京都", "cp932")]
)
def test_another_code_page_matters_only_where_its_text_is_read(tmp_path, site, code_page):
    text = f"site,Demand ({site})\n{site},1"
    with pytest.warns(UserWarning, match=r"line 1: the byte .* garbled .* --encoding"):
        assert read(tmp_path, text, code_page).columns["demand"].tolist() == [1]
    with pytest.raises(InputError, match=r"line 1: the byte .* --encoding"):
        read(tmp_path, text, code_page, wanted=["demand", site])
    assert read(tmp_path, text, code_page, encoding=code_page).texts[0] == [site]


def test_half_a_character_is_not_taken_for_a_bar(tmp_path):
    with pytest.raises(InputError, match="--encoding"):
        read(tmp_path, "site|price|demand\n東京都ポ1|2", "cp932")


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="a pipe has no path here")
def test_a_pipe_loses_no_bytes_to_the_look_at_its_format():
    source, sink = os.pipe()
    with open(source, "rb"):
        with open(sink, "wb") as file:
            file.write(b"demand\n4")
        assert read_environments(Path(f"/dev/fd/{source}")).columns["demand"].tolist() == [4]


def test_a_gap_in_a_lone_column_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="line 3 is skipped"):
        assert read(tmp_path, "demand\n120\n\n180\n\n").columns.demand.tolist() == [120, 180]
