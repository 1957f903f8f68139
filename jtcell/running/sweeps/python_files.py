"""`file.py:name`: a problem or an algorithm from a file of the user's."""

import functools
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from jtcell.algorithms.detector import SUFFIX, with_detector
from jtcell.core.modelling.problem import Problem
from jtcell.core.support.checks import InputError, check_name
from jtcell.core.support.files import path_hint, visible
from jtcell.core.support.registry import Registry
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.running.arguments import REGISTRIES

_CLASSES: dict[str, type] = {"problem": Problem, "algorithm": Algorithm}
_WANTED = {
    "problem": "a jtcell.Problem, or a function that returns one. An objective needs its bounds too, as in "
    "problem = jtcell.Problem(cost, [(0, 1), (0, 1)])",
    "algorithm": "a subclass of jtcell.building.Algorithm, an instance, or a function that returns one",
}
_loaded: dict[str, ModuleType] = {}  # the users' files, and the neighbours that they imported


class Found(NamedTuple):
    source: Any  # a problem, an algorithm, or what builds one
    label: str


def names_a_file(name: object) -> bool:
    return isinstance(name, str) and (name.removesuffix(SUFFIX).endswith(".py") or ":" in name)


def file_of(reference: str) -> str:
    reference = reference.removesuffix(SUFFIX)
    return reference if reference.endswith(".py") else reference.rpartition(":")[0]


class PythonFiles:
    """Runs each file once, as it now stands on disk. Its code is sent to workers, which need no copy."""

    def __init__(self, home: Path = Path()) -> None:
        """`home` is where a relative path starts."""
        self._home = home
        self._folder: Path | None = None  # of the latest file that was run
        self._modules: dict[Path, ModuleType] = {}

    def registry_for(self, kind: str, name: str) -> Registry[Any]:
        """One that knows `name`, whether or not that is a file's."""
        if not names_a_file(name):
            return REGISTRIES[kind]
        registry: Registry[Any] = Registry(kind)
        registry.register(name, _as_factory(self.find(kind, name).source))
        return registry

    def find(self, kind: str, reference: str) -> Found:
        file = file_of(reference)
        path, name = self._home / Path(file).expanduser(), reference.removesuffix(SUFFIX)[len(file) + 1 :]
        module = self._module(path)
        defined = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        fitting = [key for key, value in defined.items() if _is_one(kind, value, module)]
        if not name and len(fitting) != 1:
            raise InputError(f"name the {kind}, as in {file}:{(fitting or [kind])[0]}.")
        name, functions = name or fitting[0], [key for key, value in defined.items() if callable(value)]
        check_name(
            f"name in {file}:", name, [name] if name in defined else dict.fromkeys(fitting + functions)
        )
        source = _checked(kind, path, name, defined[name])
        label = path.stem if name == kind else name
        if isinstance(source, Problem) and source.name != "problem":
            label = source.name
        if kind == "algorithm" and reference.endswith(SUFFIX):
            return Found(with_detector(_as_factory(source)), label + SUFFIX)
        return Found(source, label)

    def _module(self, path: Path) -> ModuleType:
        if not path.is_file():
            raise InputError(f"there is no Python file {visible(path)}.{path_hint(path)}")
        if (place := path.resolve()) not in self._modules:
            if place.parent != self._folder:  # another folder's modules may have the same names
                _forget_loaded()
                self._folder = place.parent
            self._modules[place] = self._run(path, place)
        return self._modules[place]

    def _run(self, path: Path, place: Path) -> ModuleType:
        for module in _loaded.values():
            if Path(module.__file__ or "") == place:
                return module
        name = path.stem
        while name in sys.modules:
            name = f"_{name}"
        module = ModuleType(name)
        module.__file__ = str(place)
        with _neighbours_noted(place.parent), _errors_located(path):
            sys.modules[name] = module
            exec(compile(place.read_bytes(), place, "exec", dont_inherit=True), vars(module))
        return module


def _is_one(kind: str, value: Any, module: ModuleType) -> bool:
    """Whether the file need not be asked which it means. A class that it only imports is not meant."""
    if isinstance(value, type):
        return kind == "algorithm" and issubclass(value, Algorithm) and value.__module__ == module.__name__
    return isinstance(value, _CLASSES[kind])


def _checked(kind: str, path: Path, name: str, found: Any) -> Any:
    wanted = _CLASSES[kind]
    if isinstance(found, wanted) or (isinstance(found, type) and issubclass(found, wanted)):
        return found
    wrong = InputError(f"{name} in {path} must be {_WANTED[kind]}.")
    if not callable(found) or isinstance(found, type) or [*inspect.signature(found).parameters][:1] == ["x"]:
        raise wrong

    @functools.wraps(found)
    def build(**parameters: Any) -> Any:
        with _errors_located(path):
            built = found(**parameters)
        if not isinstance(built, wanted):
            raise wrong
        return built

    return build


def _as_factory(source: Any) -> Callable[..., Any]:
    return (lambda: source) if isinstance(source, Problem | Algorithm) else source


def _forget_loaded() -> None:
    import cloudpickle  # here, so that a command without such a file does not wait for it

    while _loaded:
        name, module = _loaded.popitem()
        if name in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.unregister_pickle_by_value(module)
        if sys.modules.get(name) is module:
            del sys.modules[name]


@contextmanager
def _neighbours_noted(folder: Path) -> Iterator[None]:
    """As a script does, a file can import the modules beside it."""
    import cloudpickle

    before, caching = set(sys.modules), sys.dont_write_bytecode
    sys.path[:] = [str(folder), *(each for each in sys.path if each != str(folder))]
    sys.dont_write_bytecode = True  # Python's cache overlooks an edit that is made within the second
    try:
        yield
    finally:
        sys.dont_write_bytecode = caching
        for name in set(sys.modules) - before:
            top, module = name.partition(".")[0], sys.modules[name]
            place = Path(getattr(module, "__file__", None) or "")
            beside = place.parent == folder or place.is_relative_to(folder / top)
            if beside and place.suffix == ".py" and top not in before:
                _loaded[name] = module
                cloudpickle.register_pickle_by_value(module)


@contextmanager
def _errors_located(path: Path) -> Iterator[None]:
    """Word an error in the user's file by its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).resolve() == path.resolve()]
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {cause}") from error
