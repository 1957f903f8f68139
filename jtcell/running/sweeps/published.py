"""Match a table of published figures to a sweep's settings."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from jtcell.analysis.study import MEASURES, Published, Setting
from jtcell.core.checks import InputError, Range, check_name
from jtcell.running.spreadsheets import read_rows
from jtcell.running.sweeps import reading

_REQUIRED = ("algorithm", "problem", "measure", "mean")
_FIGURES = {"mean": Range(), "std": Range(0), "feasible_runs": Range(0, 100)}
_OWN = ("measure", "source", *_FIGURES)


def read_published(path: Path, settings: list[Setting], rows: list[dict[str, Any]]) -> list[Published]:
    """A line is for each setting that has all the values in it. `rows` describes each of `settings`."""
    described = [
        setting.algorithm.parameters | setting.problem.parameters | row
        for setting, row in zip(settings, rows, strict=True)
    ]
    known = dict.fromkeys([*_REQUIRED, *_OWN, *(name for row in described for name in row)])
    by_names = defaultdict(list)
    for number, row in enumerate(described):
        by_names[_folded(row["algorithm"]), _folded(row["problem"])].append(number)

    found: dict[tuple[int, str], tuple[int, Published]] = {}
    for line, cells in read_rows(path, known, _REQUIRED).items():
        with reading.within(f"{path}, line {line}"):
            for name in _REQUIRED:
                if name not in cells:
                    raise InputError(f"{name} is blank.")
            check_name("measure", measure := _folded(cells["measure"]), MEASURES)
            figures: dict[str, Any] = {
                name: kind.check(name, cells[name]) if name in cells else None
                for name, kind in _FIGURES.items()
            }
            wanted = {name: _folded(value) for name, value in cells.items() if name not in _OWN}
            for number in by_names[wanted["algorithm"], wanted["problem"]]:
                if all(_folded(described[number].get(name)) == value for name, value in wanted.items()):
                    figure = Published(number, measure, **figures)
                    earlier, other = found.setdefault((number, measure), (line, figure))
                    if other != figure:
                        raise InputError(f"line {earlier} gives another figure for the same setting.")
    if not found:
        warnings.warn(f"No line of {path} matches a setting of this sweep.", stacklevel=2)
    return [figure for _, (_, figure) in sorted(found.items())]


def _folded(value: Any) -> Any:
    return str(value).casefold() if isinstance(value, str | bool) else value
