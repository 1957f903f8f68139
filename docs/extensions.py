"""What the site adds to the pages: a table of contents, equations, and the generated reference."""

import dataclasses
import importlib
import inspect
import re
import subprocess
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging

import jtcell
from jtcell.building import Algorithm, Context, Evaluation, Random

_GENERATED = re.compile(r"<!-- generated: (\S+) -->")
# The converter leaves these to be spaced as if each stood between two operands, or were a variable.
_MATH_SPACING = {
    r"<mi>(ln|log|exp|sin|cos|tan)</mi>": r'<mo lspace="0.15em" rspace="0.1em">\1</mo>',
    r'<mo stretchy="false">(&#x0007C;)': r'<mo stretchy="false" lspace="0.05em" rspace="0.05em">\1',
    r"((?:&#x00028;|&#x0003D;|\[)</mo>)<mo>(&#x02212;)": r'\1<mo form="prefix">\2',
    r"<mi>(&#x000B1;)</mi>": r"<mo>\1</mo>",
    r"<msup>(<mi>\w</mi>)(<mi>&#x02032;</mi>)</msup>": r"\1\2",  # a prime is already raised
}
_LEADING = [
    "minimize",
    "Solution",
    "Problem",
    "Tracker",
    "AskTell",
    "run",
    "Result",
    "Record",
    "sweep",
    "load",
]
_MADE_FOR_USERS = [
    jtcell.Record,
    jtcell.Result,
    jtcell.Solution,
    jtcell.SweepResult,
    Context,
    Evaluation,
    Random,
]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _add_parameters)
    app.connect("autodoc-skip-member", _is_tuple_field)
    app.connect("autodoc-process-signature", _shorten_signature)
    return {"parallel_read_safe": True}


def _write_math(translator: Any, node: nodes.Element) -> None:
    """As MathML, which browsers show without a script from the network."""
    block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if block else "inline")
    for pattern, replacement in _MATH_SPACING.items():
        markup = re.sub(pattern, replacement, markup)
    if unknown := re.findall(r">(\\[a-zA-Z]+)<", markup):
        logging.getLogger(__name__).warning(f"unknown in an equation: {unknown}", location=node)
    translator.body.append(f'<div class="math">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def _complete_page(_: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] += "".join(_contents(source[0]))
    source[0] = _GENERATED.sub(lambda match: _generated(match[1]), source[0])


def _contents(index: str) -> Iterator[str]:
    """The sidebar has the headings of the front page, and the pages that its tables list."""
    for section in index.split("\n## ")[1:]:
        if pages := re.findall(r"^\| \[([^]]+)\]\((\S+)\.md\)", section, re.M):
            entries = "".join(f"{title} <{page}>\n" for title, page in pages)
            yield f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{entries}```\n"


def _generated(subject: str) -> str:
    if subject == "commands":
        return _commands()
    return f"```{{eval-rst}}\n{''.join(_directives(importlib.import_module(subject)))}```"


def _commands() -> str:
    command = [sys.executable, "-m", "typer", "jtcell.cli.commands", "utils", "docs", "--name", "jtcell"]
    text = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    return text[text.index("\n## ") :]


def _directives(module: ModuleType) -> Iterator[str]:
    """The most used names come first. Algorithms stand only in their own module."""
    yield f".. currentmodule:: {module.__name__}\n\n"
    others = sorted(module.__all__, key=lambda name: (name[0].isupper(), name.lower()))
    for name in dict.fromkeys(name for name in _LEADING + others if name in others):
        member = getattr(module, name)
        if inspect.ismodule(member) or (module is jtcell and name in jtcell.algorithms.__all__):
            continue
        if not inspect.isclass(member):
            yield f".. autofunction:: {name}\n\n"
        elif _is_algorithm(member):
            yield f".. autoclass:: {name}\n\n"
        else:
            yield f".. autoclass:: {name}\n   :members:\n\n"


def _is_algorithm(member: Any) -> bool:
    return inspect.isclass(member) and issubclass(member, Algorithm) and member is not Algorithm


def _add_parameters(_: Sphinx, __: str, ___: str, member: Any, ____: Any, lines: list[str]) -> None:
    """An algorithm describes its parameters where it declares them."""
    if not _is_algorithm(member):
        return
    lines += ["", ".. list-table::", "   :header-rows: 1", "", "   * - Parameter", "     - Default"]
    lines += ["     - Meaning"]
    for field in dataclasses.fields(member):
        if meaning := field.metadata.get("meaning"):
            text = re.sub(r"([*|])", r"\\\1", meaning[0].upper() + meaning[1:])
            lines += [f"   * - ``{field.name}``", f"     - ``{field.default!r}``", f"     - {text}"]
    lines.append("")


def _shorten_signature(_: Sphinx, __: str, ___: str, member: Any, *____: Any) -> tuple[str, None] | None:
    if _is_algorithm(member):
        return "(algorithm, **parameters)" if member is jtcell.Detector else "(**parameters)", None
    return ("", None) if member in _MADE_FOR_USERS else None


def _is_tuple_field(_: Sphinx, __: str, ___: str, member: Any, *____: Any) -> bool | None:
    """Its class's docstring describes it, and its own is only a number."""
    return str(getattr(member, "__doc__", "")).startswith("Alias for field number") or None
