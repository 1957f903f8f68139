import json
import shutil
import sys
from pathlib import Path

import pytest

import jtcell
from jtcell import InputError
from jtcell.running.sweeps.plan import make_plan

MINE = """
import jtcell
from tests.toys import Climber
from weights import WEIGHT

class Mine(Climber):
    size = 4

tuned = Mine(reach=0.3)
jtcell.algorithms.register("registered", Mine)

def built(width=2):
    return Mine(size=width + WEIGHT)
"""
PLANT = """
import jtcell

problem = jtcell.Problem(lambda x: (x[0] - 0.25) ** 2, [(0, 1)])

def shifted(shift=0.5):
    return jtcell.Problem(lambda x: (x[0] - shift) ** 2, [(0, 1)])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    registry = jtcell.algorithms.REGISTRY
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))
    Path("code").mkdir()
    for name, text in {"mine": MINE, "plant": PLANT, "weights": "WEIGHT = 1"}.items():
        Path(f"code/{name}.py").write_text(text)


def planned(algorithms="bca", problems="g24_1"):
    return make_plan({"algorithms": algorithms, "problems": problems}, Path("code")).cells


def test_a_class_an_instance_and_a_function_each_name_an_algorithm():
    entries = [{"name": "mine.py:Mine", "reach": 0.1}, "mine.py:tuned", {"name": "mine.py:built", "width": 5}]
    cells = planned([*entries, "mine.py:Mine+detector"])
    assert [cell.algorithm.label for cell in cells] == ["Mine", "tuned", "built", "Mine+detector"]
    assert [(cell.algorithm.item.size, cell.algorithm.item.reach) for cell in cells[:3]] == [
        (4, 0.1),
        (4, 0.3),
        (6, 0.2),
    ]
    assert isinstance(cells[3].algorithm.item, jtcell.Detector)


def test_a_problem_is_named_after_its_file_or_function():
    cells = planned(problems=["plant.py", {"name": "plant.py:shifted", "shift": [0.1, 0.2]}])
    assert [cell.problem.label for cell in cells] == ["plant", "shifted", "shifted"]


def test_an_edit_to_a_neighbour_is_read_in_the_same_process():
    assert planned("mine.py:built")[0].algorithm.item.size == 3
    Path("code/weights.py").write_text("WEIGHT = 2")
    assert planned("mine.py:built")[0].algorithm.item.size == 4


def test_two_folders_each_have_their_own_neighbours():
    shutil.copytree("code", "other")
    Path("other/weights.py").write_text("WEIGHT = 7")
    entries = [{"name": f"../{name}/mine.py:built", "label": name} for name in ("code", "other")]
    assert [cell.algorithm.item.size for cell in planned(entries)] == [3, 9]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py", "name the algorithm, as in mine.py:Mine"),
        ("mine.py:Min", "Did you mean 'Mine'"),
        ("mine.py:WEIGHT", "WEIGHT in code.mine.py must be a subclass of jtcell.building.Algorithm"),
        ("plant.py:shifted", "shifted in code.plant.py must be a subclass"),
        ("absent.py:Mine", "there is no Python file code.absent.py"),
    ],
)
def test_a_wrong_reference_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        planned(name)


@pytest.mark.parametrize(
    "line",
    [
        'published = "data\\figures.csv"',
        'published = "C:\\Users\\me\\published.csv"',
        'published = "data\\x.csv"',
        'problems = "code\\broken.py:problem"',
    ],
)
def test_a_backslash_in_a_path_gets_a_hint(call, line):
    problems = 'problems = "g24_1"' * ("problems" not in line)
    Path("study.toml").write_text(f'algorithms = "bca"\n{line}\n{problems}')
    status, _, error = call("sweep study.toml --out results")
    assert (status, error.strip().isprintable()) == (2, True)
    assert "a backslash within" in error


def test_the_command_line_takes_an_algorithm_from_a_file_and_a_count_with_an_exponent(call):
    line = "run code/mine.py:Mine code/plant.py:shifted --set reach=0.5 --set shift=0.1"
    summary = json.loads(call(f"{line} --evaluations 1.5e2 --curve-points 3 --json")[1])
    assert (summary["curve_evaluations"], summary["curve"][0][0][-1:]) == (
        [50, 100, 150],
        summary["best"]["f"],
    )
    assert (summary["evaluations"], summary["algorithm_parameters"]) == (150, {"size": 4, "reach": 0.5})
    assert summary["best"]["x"][0] == pytest.approx([0.1], abs=0.01)


def test_a_problem_alone_gets_the_default_solver(call, monkeypatch):
    def run(algorithm, problem, **_):
        raise InputError(f"{type(algorithm).__name__} in {problem.dimension}")

    monkeypatch.setattr(jtcell, "run", run)
    assert "MemeticTCell in 1" in call("run code/plant.py:problem")[2]
    assert "MemeticTCell in 2" in call("run g24_4")[2]
    assert "name a problem too, as in jtcell run dctc g24_4" in call("run dctc")[2]


@pytest.mark.parametrize("text", ["1.5", "1e-1", "many", "nan", "inf", "1e999999999"])
def test_a_count_that_is_not_whole_is_refused(call, text):
    status, _, error = call(f"run dctc g24_4 --evaluations {text}")
    assert (status, "is not a whole number" in error) == (2, True)
