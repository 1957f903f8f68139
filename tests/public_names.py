"""The public interface as text. `make public-names` writes it to public_names.txt, which a test holds."""

import dataclasses
import inspect
from pathlib import Path

import typer

import jtcell
from jtcell.building import Algorithm
from jtcell.cli.commands import app

FILE = Path(__file__).with_name("public_names.txt")


def parameters(function):
    """Their names and kinds, without types or defaults."""
    bare = [
        each.replace(annotation=each.empty, default=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


def members(kind):
    """Without those that it has from Python, or from another public class."""
    inherited = {
        name
        for base in (Algorithm, jtcell.Record, tuple, Exception)
        if kind is not base and issubclass(kind, base)
        for name in names_of(base)
    }
    for name in sorted(names_of(kind) - inherited):
        member = getattr(kind, name, None)
        yield name + (parameters(member) if callable(member) and inspect.isroutine(member) else "")


def names_of(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for name in [*dir(kind), *fields] if not name.startswith("_")}


def lines(module=jtcell):
    for name in module.__all__:
        found, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(found):
            yield from lines(found)
        elif not inspect.isclass(found):
            yield path + parameters(found)
        elif module is not jtcell and name in jtcell.__all__:
            yield path
        else:
            made = inspect.isfunction(found.__init__) and not dataclasses.is_dataclass(found)
            yield path + (parameters(found.__init__) if made else "")
            yield from (f"    {member}" for member in members(found))


def text():
    commands = [
        " ".join(
            ["jtcell", name, *(flag for each in command.params for flag in each.opts + each.secondary_opts)]
        )
        for name, command in typer.main.get_command(app).commands.items()
    ]
    return "\n".join([*lines(), *commands]) + "\n"


if __name__ == "__main__":
    FILE.write_text(text(), encoding="utf-8")
