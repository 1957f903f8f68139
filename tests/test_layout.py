"""The rules of docs/develop/architecture.md, read from the source."""

import ast
import graphlib
from collections import Counter

import pytest

from tests.paths import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in sorted(ROOT.glob("jtcell/**/*.py"))
}
CORE = ["support", "xla", "toolkit", "fronts", "modelling", "tracing", "engine"]
MAY_IMPORT = {f"core.{name}": [f"core.{each}" for each in CORE[:n]] for n, name in enumerate(CORE)} | {
    "algorithms": ["core"],
    "problems": ["core"],
    "analysis": ["core"],
    "running": ["core", "algorithms", "problems", "analysis"],
}
# Of named tuples, os, JAX and loky.
NOT_OURS = {"_replace", "_fields", "_asdict", "_make", "_exit", "_backends", "_MAX_MEMORY_LEAK_SIZE"}
NOT_OURS |= {"_lowering"}
MOST_MODULES = 14


def imports(sources):
    """For each module, those of the `sources` that it imports, within functions too."""

    def imported_by(text):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, "a relative import would be missed"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in sources else node.module for name in names)

    return {name: set(imported_by(text)) & set(sources) for name, text in sources.items()}


def circle(sources):
    try:
        graphlib.TopologicalSorter(imports(sources)).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def foreign_privates(text):
    """The private names that a module uses and does not define. A subclass may use its base's."""
    nodes, own, used = [*ast.walk(ast.parse(text))], set(), set()
    for node in nodes:
        match node:
            case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                own.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=context):
                own |= {name} if isinstance(context, ast.Store) else set()
            case ast.Attribute(value=ast.Call(func=ast.Name(id="super"))):
                pass
            case ast.Attribute(attr=name) | ast.alias(name=name):
                used.add(name)
            case ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(value=name), *_]):
                used.add(name)
    return {name for name in used - own - NOT_OURS if name.startswith("_") and not name.endswith("__")}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    allowed = tuple(f"jtcell.{name}." for name in [folder, *MAY_IMPORT[folder]])
    own = {name: found for name, found in imports(SOURCES).items() if f"{name}.".startswith(allowed[0])}
    assert len(own) > 1
    for name, found in own.items():
        assert {each for each in found - {"jtcell.core"} if not f"{each}.".startswith(allowed)} == set(), name


def test_no_modules_import_each_other_in_a_circle():
    assert circle(SOURCES) == set()


def test_a_circle_is_seen_within_a_folder_and_through_a_function():
    sources = {"p": "from p.a import x", "p.a": "from p import b", "p.b": "def f():\n    from p import x"}
    assert circle(sources) == {"p", "p.a", "p.b"}


def test_no_module_reads_the_private_names_of_another():
    assert {name: found for name, text in SOURCES.items() if (found := foreign_privates(text))} == {}


def test_a_private_name_is_seen_however_it_is_read():
    text = "from a import _b\nx._c\ngetattr(x, '_d')\nself._e\ndef _f(): x._f"
    assert foreign_privates(text) == {"_b", "_c", "_d"}


def test_no_two_modules_share_a_name():
    names = Counter(path.name for path in ROOT.glob("jtcell/**/[!_]*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_is_crowded():
    tops = ("jtcell", "tests", "benchmarks", "experiments")
    sizes = Counter(path.parent for top in tops for path in ROOT.glob(f"{top}/**/[!_]*.py"))
    assert [folder for folder, count in sizes.items() if count > MOST_MODULES] == []


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert {str(each) for each in folders if not (ROOT / "jtcell" / each).is_dir()} == {
        "experiments",
        "manual",
    }
