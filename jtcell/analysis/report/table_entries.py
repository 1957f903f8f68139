"""What the tables of a grid say of one setting, and how they write its numbers."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from pandas import Series

from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.setting_selection import Selection
from jtcell.analysis.report.tables import Cell, counted
from jtcell.analysis.study import FACTORS, Grid

_VERDICTS = {"+": "better", "-": "worse", "=": "same", "": None}


class Entry:
    """One algorithm on one case."""

    def __init__(self, evidence: Evidence, setting: int, measure: str) -> None:
        summary = evidence.summary[setting]
        self.setting, self.measure, self.mark, self.best = setting, measure, "", False
        self.dagger = ""  # which points to why its mark or the bold type goes against the means
        self.mean, self.std = summary[f"{measure}_mean"], summary[f"{measure}_std"]
        self.runs, self.feasible_runs = summary["runs"], summary["feasible_runs"]
        self.loss = math.inf if math.isnan(self.mean) else evidence.sign(setting, measure) * self.mean
        self.order = float(np.median(evidence.sample(setting, "missed_periods"))), self.loss
        self.standings = Series(0, evidence.sample(setting, "run"))  # of its runs within the case
        self.published = evidence.published.get((setting, measure))
        self.test: dict[str, Any] = dict.fromkeys(["p_value", "holm_p_value", "a12"])

    @property
    def data(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("measure", "runs", "mean", "std", "feasible_runs")}
        quoted = {
            f"published_{name}": getattr(self.published, name, None)
            for name in ("mean", "std", "feasible_runs")
        }
        return own | self.test | {"verdict": _VERDICTS[self.mark]} | quoted

    @property
    def form(self) -> str:
        size = abs(self.mean)
        # By the least size. A large mean keeps its decimals if the runs differ only there.
        forms = {1e9: ".3e", 100: ".3f" if self.std < 1 else ".1f", 0.01: ".3f", 0.001: ".4f"}
        return next((form for least, form in forms.items() if size >= least), ".1e" if size else ".3f")

    def cell(self) -> Cell:
        return Cell(
            spread(self.mean, self.std, self.feasible_runs, self.form) + self.dagger, self.mark, self.best
        )


def scope(
    evidence: Evidence, grid: Grid, selection: Selection, shown: list[str], entries: list[Entry]
) -> str:
    """Such as "50 runs; periods = 10", with what is the same in every row and not `shown`."""
    columns = evidence.study.layout.columns
    named = [name for name, each in columns.items() if [each.kind, each.parameter] in grid.named]
    fixed = [name for name in (*named, *FACTORS) if not selection.varying([name]) and name not in shown]
    constants = selection.phrase(selection.settings[0], fixed)
    return counted([entry.runs for entry in entries] or [0], "run") + f"; {constants}" * bool(constants)


def percent(share: float) -> str:
    return f"{math.floor(share * 10 + 1e-6) / 10:g}%"  # never rounded up to 100


def quoted_form(evidence: Evidence) -> Callable[[float], str]:
    """For each published figure: as given, or with the zeros that a table of few decimals must have had."""
    usual = max((_decimals(each.mean) for each in evidence.published.values()), default=0)
    return lambda value: (
        f".{max(usual * (usual <= 4 and abs(value) < 1000), _decimals(value))}f"
        if _decimals(value) <= 10
        else "g"
    )


def _decimals(value: float) -> int:
    return len(np.format_float_positional(value).partition(".")[2])


def spread(mean: float, std: float | None, feasible_runs: float | None, form: str, std_form: str = "") -> str:
    def text(value: float, form: str = form) -> str:
        return re.sub(r"e\+?(-?)0?", r"e\1", format(value, form))

    parts = ["n/a" if math.isnan(mean) else text(mean)]
    if std is not None and not math.isnan(std):
        parts.append(f"({text(std, std_form or form)})")
    if feasible_runs is not None and feasible_runs < 100:
        parts.append(f"[{percent(feasible_runs)}]")
    return " ".join(parts)
