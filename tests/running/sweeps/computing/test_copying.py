"""What is sent to workers, and which edits to a function on the host are seen."""

import importlib
import pickle
import re
import sys
from pathlib import Path

import pytest

from jtcell.running.sweeps.computing.copying import copy_of
from jtcell.running.sweeps.plan import make_plan
from jtcell.running.sweeps.storage.manifest import Verdict, verdict_on

HEAD = "import functools, pathlib, jtcell, numpy as np, scipy.interpolate, scipy.sparse, scipy.stats\n"
TAIL = "\nproblem = jtcell.Problem(lambda x: cost(x), [(0, 1)], traceable=False)"
EDITABLE = {  # at the @
    "spline": "cost = scipy.interpolate.CubicSpline([0, 1, 2], [0, @, 0])",
    "distribution": "cost = scipy.stats.norm(@).pdf",
    "sparse": "matrix = scipy.sparse.csr_array([[@]])\ncost = lambda x: matrix.dot(x)",
    "keyword": "def cost(x, *, price=@): return price * x",
    "path": "file = pathlib.Path('day@.txt')\ncost = lambda x: file.read_text()",
    "vectorised": "cost = np.vectorize(lambda x: x + @)",
    "key": "prices = {@: 0}\ncost = lambda x: max(prices)",
    "late": "many, last = [*range(20_000)], @\ncost = lambda x: len(many) + last",
    "property": "class A:\n @functools.cached_property\n def b(self): return @\ncost = lambda x: A().b",
    "beside a lock": "held = (__import__('threading').Lock(), np.poly1d([@]))\ncost = lambda x: held[1](x)",
    "package": "import parts.price\ncost = lambda x: parts.price.of(x)",
    "inner import": "def cost(x):\n from parts.price import of\n return of(x)",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("parts").mkdir()
    Path("parts/__init__.py").touch()


def stamp_with(source, number):
    Path("plant.py").write_text(HEAD + re.sub("@(?!f)", str(number), source) + TAIL)
    Path("parts/price.py").write_text(f"def of(x): return {number} * x")
    return make_plan({"algorithms": "bca", "problems": "plant.py"}).cells[0].stamp


@pytest.mark.parametrize("source", EDITABLE.values(), ids=EDITABLE)
def test_an_edit_is_seen_wherever_it_is_and_reading_the_file_again_is_none(source):
    first, again, edited = (stamp_with(source, number) for number in (1, 1, 2))
    assert verdict_on(first, again) is Verdict.SAME
    assert verdict_on(first, edited) is not Verdict.SAME


def test_a_docstring_and_names_are_no_change_to_the_code():
    sources = "def cost(x): return 2 * x", 'def cost(point):\n """Twice."""\n return 2 * point'
    assert len({stamp_with(source, 1).problem for source in sources}) == 1


def test_a_module_is_sent_as_it_stands_in_memory(monkeypatch, tmp_path):
    Path("simulator.py").write_text("OFFSET = 1\ndef cost(x): return x + OFFSET")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("simulator")
    module.OFFSET = 500
    try:
        copy = copy_of(module.cost)
    finally:
        del sys.modules["simulator"]
    assert pickle.loads(copy)(0) == 500
