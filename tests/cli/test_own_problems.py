import csv
import datetime
import json
import sys
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import jtcell
from tests.toys import Climber

pytestmark = pytest.mark.slow
SOURCE = """
import jtcell

def cost(x, price):
    return price * x[0] ** 2 + x[1]

def shortfall(x, hour):
    return hour["demand"] - x[0] - x[1]

problem = jtcell.Problem(cost, [(0, 20), (0, 20)], inequalities=shortfall, integers=[1])

def simulated(limit=99):
    print("starting")

    def simulate(x, demand):
        if demand > limit:
            raise RuntimeError("no convergence")
        return float(abs(x[0] - demand))

    return jtcell.Problem(simulate, [(0, 20)], traceable=False)

def broken():
    return jtcell.Problem(cost, [(1, 0)])

power = jtcell.Problem(lambda x, demand: demand**5 + 0 * x[0], [(0, 1)])
indexed = jtcell.Problem(lambda x, hour: [5, 7][hour] + 0 * x[0], [(0, 1)], traceable=False)
dotted = jtcell.Problem(lambda x, row: row.price * x[0], [(0, 1)])
faulty = jtcell.Problem(lambda x, row: len(row.price), [(0, 1)])
timed = jtcell.Problem(lambda x, t: t * x[0], [(0, 1)], traceable=False)
listed = jtcell.Problem(lambda x, price: price * x[0], [(0, 1)], environments=[1, 2], traceable=False)
"""
CLEAN = "time,hour,demand,price,x0\n13.01. 08:00,8,4.5,1.25,007\n13.01. 09:00,9,50,-0.5,=Zürich\n"
EXCEL = "Plan;;;;\r\n\r\n" + CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25 ").replace(
    "\n", "\r\n"
)
RUN = "run climber plant.py:problem --environments demand.csv --evaluations 200"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("plant.py").write_text(SOURCE)
    Path("demand.csv").write_text(CLEAN, encoding="utf-8")


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def test_each_row_gets_its_best_point_and_keeps_its_other_columns(call):
    status, output, _ = call(f"{RUN} --out results/best.csv")
    first, second = rows("results/best.csv")
    assert status == 0
    assert [*first][:6] == ["time", "hour", "demand", "price", "input_x0", "best_f"]
    assert [*first.values()][:5] == ["13.01. 08:00", "8", "4.5", "1.25", "007"]
    assert (second["price"], second["input_x0"]) == ("-0.5", "'=Zürich")
    x = float(first["x0"]), int(first["x1"])
    assert float(first["best_f"]) == pytest.approx(1.25 * x[0] ** 2 + x[1])
    assert (sum(x) >= 4.5, first["feasible"], first["evaluations"]) == (True, "True", "200")
    assert (second["feasible"], second["violation"], second["x0"], second["x1"]) == (
        "False",
        "10.0",
        "20.0",
        "20",
    )
    assert "No feasible point was found in 1 period" in output

    Path("demand.csv").write_bytes(EXCEL.encode("utf-16"))
    call(f"{RUN} --out again.csv")
    assert Path("again.csv").read_bytes() == Path("results/best.csv").read_bytes()


def test_a_function_builds_the_problem_and_several_runs_give_their_best(call):
    line = "run climber plant.py:simulated --environments demand.csv --set limit=60 --evaluations 20 --runs 3"
    _, output, error = call(f"{line} --json")
    posed = jtcell.Problem(lambda x, e: abs(x[0] - e), [(0, 20)], environments=[4.5, 50], traceable=False)
    expected = jtcell.run(Climber(), posed, runs=3, evaluations=20)
    assert json.loads(output)["best"]["f"] == expected.best_f.min(0).tolist()
    assert error == "starting\n"


def test_a_failing_simulator_shows_its_line_and_loses_no_finished_period(call):
    line = "run climber plant.py:simulated --environments demand.csv --set limit=10 --evaluations 20"
    status, _, error = call(f"{line} --out best.csv")
    assert (status, Path("best.csv").exists()) == (1, False)
    assert 'plant.py", line 17, in simulate' in error
    assert "RuntimeError: no convergence. That was at x = [" in error
    assert [row["demand"] for row in rows("best.partial.csv")] == ["4.5"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("plant.py", "plan.py", "there is no Python file plan.py"),
        (":problem", ":problme", "Did you mean 'problem'?"),
        (":problem", ":cost", "cost in plant.py must be a jtcell.Problem"),
        (":problem", ":broken", "plant.py, line 23: bounds[0] is reversed"),
        ("plant.py:problem", "g24_4", "--environments is for a problem of your own"),
        ("demand.csv", "absent.csv", "cannot read absent.csv"),
        ("200", "200 --out demand.csv", "--out would overwrite demand.csv"),
        ("200", "200 --out plant.py", "--out would overwrite plant.py"),
        ("200", "200 --out best.XLS", "Name it best.xlsx"),
        ("200", "200 --sheet Plan", "demand.csv is not one"),
        ("--environments demand.csv", "--sheet Plan", "--environments names none"),
        ("200", "200 --out .", "is a folder"),
        ("200", "200 --out plant.py/best.csv", "cannot write"),
        ("200", "200 --periods 3", "has only 2 rows"),
        ("200", "200 --encoding klingon", "unknown encoding 'klingon'"),
        (
            "200",
            "200 --decimal ,",
            "line 2: '1.25' in the column 'price' is not a number with the decimal point ','",
        ),
    ],
)
def test_bad_input_gets_one_line_and_status_2(call, old, new, message):
    status, output, error = call(RUN.replace(old, new))
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert message in error


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,hour,demand,other,x0", "'other', 'x0' but no 'price'"),
        ("time,h,other,price,x0", "no column 'demand', only 'time', 'h', 'other'"),
        ("time,hour,other,price,x0", "no column 'demand', only 'time', 'hour', 'other'"),
    ],
)
def test_a_missing_column_is_named_beside_those_that_are_there(call, header, message):
    Path("demand.csv").write_text(f"{header}\nnoon,8,4.5,1.25,7", encoding="utf-8")
    status, _, error = call(RUN)
    assert status == 2
    assert message in error


def test_a_missing_attribute_is_bad_input_but_a_fault_in_the_function_is_not(call):
    assert call(RUN.replace("problem", "faulty"))[0] == 1
    Path("demand.csv").write_text("demand\n4")
    status, _, error = call(RUN.replace("problem", "dotted"))
    assert (status, "no column 'price', only 'demand'" in error) == (2, True)


@pytest.mark.parametrize(("name", "noted"), [("simulated", True), ("timed", False), ("listed", False)])
def test_period_numbers_in_place_of_a_table_are_pointed_out(call, name, noted):
    with warnings.catch_warnings(action="always"):
        status, _, error = call(f"run climber plant.py:{name} --evaluations 20 --periods 2")
    assert (status, "gets the period's number, 0, 1, 2, ..., as 'demand'" in error) == (0, noted)


SIMULATED = "run climber plant.py:simulated --evaluations 20 --environments"


def test_every_format_in_and_out_gives_the_same_results(call):
    frame = pd.DataFrame({"code": ["007", "012"], "open": [True, False], "hour": [8, 9], "demand": [4.5, 50]})
    frame.to_csv("in.csv", index=False)
    frame.to_excel("in.xlsx", index=False)
    frame.to_parquet("in.parquet")
    call(f"{SIMULATED} in.csv --out clean.csv")
    expected = pd.read_csv("clean.csv", converters={"code": str, "best_f": float, "x0": float}).to_dict(
        "list"
    )
    assert expected.items() >= frame.to_dict("list").items()
    for source in ("in.csv", "in.xlsx", "in.parquet"):
        for out in ("best.XLSX", "best.parquet", "best.csv"):
            assert call(f"{SIMULATED} {source} --out {out}")[0] == 0
        assert pd.read_excel("best.XLSX", dtype=object).to_dict("list") == expected
        assert pd.read_parquet("best.parquet").to_dict("list") == expected
        assert rows("best.csv")[0] == rows("clean.csv")[0]


def test_finished_periods_do_not_replace_the_table_that_they_came_from(call):
    Path("demand.csv").rename("best.partial.csv")
    call(f"{SIMULATED} best.partial.csv --set limit=10 --out best.csv")
    assert (len(rows("best.partial.csv")), len(rows("best.partial.partial.csv"))) == (2, 1)


def test_a_partial_workbook_keeps_the_types_and_formats_of_its_cells(call):
    book, day = openpyxl.Workbook(), datetime.datetime(2026, 1, 13)
    for row in (
        ["day", "share", "error", "sum", "demand"],
        [day, 0.25, "#N/A", "=1+1", "$4.50"],
        [day, 1, 2, 3, 50],
    ):
        book.active.append(row)
    book.active["A2"].number_format, book.active["B2"].number_format = "dd.mm.yyyy", "0%"
    book.save("in.xlsx")
    with warnings.catch_warnings(action="always"):
        status, _, error = call(f"{SIMULATED} in.xlsx --set limit=10 --out best.xlsx")
    assert (status, "'sum' has formulas without stored values" in error) == (1, True)
    _, row = openpyxl.load_workbook("best.partial.xlsx").active.rows
    assert [(cell.value, cell.data_type, cell.number_format) for cell in row[:5]] == [
        (day, "d", "dd.mm.yyyy"),
        (0.25, "n", "0%"),
        ("#N/A", "e", "General"),
        (None, "n", "General"),
        (4.5, "n", "General"),
    ]


@pytest.mark.parametrize(("limit", "periods", "cause"), [(99, 2, "cannot write"), (10, 1, "no convergence")])
def test_results_that_cannot_be_written_are_kept_in_another_file(call, monkeypatch, limit, periods, cause):
    def replace(source, target, original=Path.replace):
        if Path(target).suffix == ".xlsx":
            raise PermissionError(13, "Permission denied")
        return original(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    Path("best.xlsx").write_text("open in Excel")
    status, _, error = call(f"{SIMULATED} demand.csv --set limit={limit} --out best.xlsx")
    (kept,) = Path().glob("best.*.csv")
    assert (status, len(rows(kept)), Path("best.xlsx").read_text()) == (1, periods, "open in Excel")
    assert kept.name in error
    assert cause in error.splitlines()[-1]


def test_whole_numbers_in_a_table_neither_overflow_nor_fail_to_index(call):
    Path("demand.csv").write_text("hour,demand\n0,2\n1,100000")
    for name, expected in {"power": [32, 1e25], "indexed": [5, 7]}.items():
        output = call(f"{RUN.replace('problem', name)} --json")[1]
        assert json.loads(output)["best"]["f"] == pytest.approx(expected)
