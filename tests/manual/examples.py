"""Run the examples on a page of the manual, and compare what they print with what the page shows.

A block of `python` or `sh` is an example, and the `output` block after it shows what it prints. A block that
names a file, after its language or in a first-line comment, is written to that file.
"""

import contextlib
import io
import re
import runpy
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

from tests.command_line import exit_status
from tests.paths import ROOT

DOCS = ROOT / "docs"
ANIMATION = DOCS / "images/tracking.gif"  # which a script in experiments/ draws
CONTINUES = {DOCS / "guide/reports.md": DOCS / "guide/sweeps.md"}  # the page whose files this one uses
# The whole paper takes minutes. Its plan is still read and checked in full.
PAPER = "experiments/dctc.toml"
SMALLER = {PAPER: [str(ROOT / PAPER), "--runs", "1", "--only", "riga-elit", "--no-report"]}
NOT_RUN = ("text", "math", "console")
SET_UP = re.compile(r"pip install ['\"]?\.")
_BLOCK = re.compile(r"^```(\w*) ?(.*?)\n(.*?)^```$", re.M | re.S)
_DECIMAL = re.compile(r"(-?\d+\.\d*(?:e[-+]?\d+)?|-?\d+e[-+]?\d+)")
# Other processors and versions of JAX round differently, which can send a run another way.
_RELATIVE, _ABSOLUTE = 0.02, 1e-6


class Block(NamedTuple):
    language: str
    file: str
    text: str
    span: tuple[int, int]  # of the text in its page


class Outcome(NamedTuple):
    example: Block
    printed: str
    shown: Block | None


def pages():
    every = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
    return [page for page in every if any(block.language in ("python", "sh") for block in blocks(page))]


def blocks(page):
    for match in _BLOCK.finditer(page.read_text("utf-8")):
        language, name, text = match.groups()
        yield Block(language, name or "".join(re.findall(r"\A# (\w+\.\w+)\n", text)), text, match.span(3))


def follow(page):
    """Run each example in the current folder, and yield its outcome."""
    names, every = {"__name__": "__main__"}, [*blocks(page)]
    for block, following in zip(every, [*every[1:], None], strict=True):
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.language in ("python", "sh"):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if block.language == "python":
                    exec(block.text, names)
                else:
                    for line in block.text.splitlines():
                        _run_line(line)
            shown = following if following and following.language == "output" else None
            yield Outcome(block, printed.getvalue(), shown)
        else:
            assert block.language in ("output", *NOT_RUN), f"no test knows what to do with {block}"


def pictures(page):
    """Those that the page shows. One of its examples must save a file of each name."""
    shown = [page.parent / path for path in re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text("utf-8"))]
    return [picture for picture in shown if picture.resolve() != ANIMATION.resolve()]


def agrees(shown, printed):
    """Whether they are the same, but for spacing and slight differences in decimals.

    In what is shown, `...` stands for any text.
    """
    parts = _DECIMAL.split(_tidied(shown))
    texts = [re.escape(part).replace(r"\.\.\.", ".*?").replace(r"\ ", " ?") for part in parts[::2]]
    match = re.fullmatch(r"(-?[\d.]+(?:e[-+]?\d+)?)".join(texts), _tidied(printed))
    return bool(match) and all(map(_is_near, parts[1::2], match.groups()))


def _is_near(shown, printed):
    digits, _, exponent = shown.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])) * (not digits.endswith("."))
    allowed = max(1.01 * last_digit, _RELATIVE * abs(float(shown)), _ABSOLUTE)
    return abs(float(shown) - float(printed)) <= allowed


def _tidied(text):
    """A table's rules are as long as its numbers are wide."""
    return " ".join(re.sub(r"([─━-])\1{2,}", r"\1\1\1", text).split())


def _run_line(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "jtcell":
        smaller = [part for word in arguments for part in SMALLER.get(word, [word])]
        if smaller == arguments:
            _run_command(arguments)
        else:
            with contextlib.redirect_stdout(io.StringIO()):  # which is not what the page's command prints
                _run_command(smaller)
    elif program == "python":
        runpy.run_path(str(ROOT / arguments[0]))["main"](arguments[1:])
    elif program == "cat":
        print(Path(*arguments).read_text("utf-8"), end="")
    elif program == "make":  # which is what runs these tests
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    else:
        assert SET_UP.match(line), f"no test knows how to run {line}"


def _run_command(arguments):
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        status = exit_status(arguments)
    assert (status, errors.getvalue()) == (0, ""), f"{arguments} ended with {status}: {errors.getvalue()}"
