import csv
import json
import sys
from pathlib import Path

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
        ("200", "200 --out best.xlsx", "--out writes CSV"),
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
    assert status != 0
    assert message in error


def test_whole_numbers_in_a_table_neither_overflow_nor_fail_to_index(call):
    Path("demand.csv").write_text("hour,demand\n0,2\n1,100000")
    for name, expected in {"power": [32, 1e25], "indexed": [5, 7]}.items():
        output = call(f"{RUN.replace('problem', name)} --json")[1]
        assert json.loads(output)["best"]["f"] == pytest.approx(expected)
