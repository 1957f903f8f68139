import ast
import tomllib
from pathlib import Path

import pytest

import jtcell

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


def test_the_public_names():
    assert jtcell.__all__ == [
        "DCMMIOA",
        "DCTC",
        "DTC",
        "AskTell",
        "Detector",
        "EvaluationError",
        "Front",
        "InputError",
        "MemeticTCell",
        "Problem",
        "Record",
        "Result",
        "Solution",
        "SweepResult",
        "TCell",
        "Tracker",
        "algorithms",
        "evolve",
        "indicators",
        "jit",
        "load",
        "minimize",
        "plots",
        "problems",
        "run",
        "statistics",
        "sweep",
    ]
    assert all(hasattr(jtcell, name) for name in jtcell.__all__)
    assert jtcell.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
