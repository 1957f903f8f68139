import ast
import pickle
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import jtcell
from tests import public_names

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "algorithms": {"core"},
    "problems": {"core"},
    "analysis": {"core"},
    "running": {"core", "algorithms", "problems", "analysis"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    imported = set()
    for path in (ROOT / "jtcell" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {f"{prefix}{alias.name}." for alias in node.names}
    layers = {name.split(".")[1] for name in imported if name.startswith("jtcell.")}
    assert layers - {layer} == MAY_IMPORT[layer]


def test_the_public_names_are_those_that_are_promised():
    """After a release lines may only be added, and parameters only at the end of theirs."""
    assert public_names.text() == public_names.FILE.read_text(encoding="utf-8"), "see make public-names"
    assert jtcell.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_type_checkers_see_the_names_that_are_loaded_late():
    tree = ast.parse((ROOT / "jtcell" / "__init__.py").read_text(encoding="utf-8"))
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    homes = {alias.name: node.module for node in block.body for alias in node.names}
    assert sorted(homes) == sorted(jtcell.__all__)
    assert all(getattr(import_module(home), name) is getattr(jtcell, name) for name, home in homes.items())


def test_every_problem_and_algorithm_can_be_pickled():
    for name in jtcell.problems.names():
        problem = jtcell.problems.get(name)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem)).bounds, problem.bounds)
    for algorithm in map(jtcell.algorithms.get, jtcell.algorithms.names()):
        assert pickle.loads(pickle.dumps(algorithm)) == algorithm
