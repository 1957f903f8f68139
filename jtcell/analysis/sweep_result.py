"""The results of a sweep as tidy tables."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
import pandas
from pandas import DataFrame

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.result import period_columns
from jtcell.analysis.study import FACTORS, KINDS, MEASURES, Study, describe
from jtcell.core.engine.record import Record
from jtcell.core.fronts.reference_fronts import INDICATORS
from jtcell.core.support.checks import InputError, Range

_RUN_COLUMNS = (
    *MEASURES,
    *(
        "always_feasible",
        "missed_periods",
        "empty_periods",
        "unscored_share",
        "charged",
        "candidates",
        "nonfinite",
    ),
)
_PERIOD_COLUMNS = (
    *("best_f", "optimum", "error", "feasible", "violation", "empty_period", "measured"),
    *("charged", "candidates", "nonfinite"),
)
RESERVED_COLUMNS = {  # here and in the report's tables
    *("setting", "run", "period", "runs", "feasible_runs", "variant", *KINDS, *FACTORS),
    *("measure", "mean", "std", "p_value", "holm_p_value", "a12", "verdict", "friedman_rank", "source"),
    *("factor", "statistic", "first", "second", "difference", "parameters", "lower", "published"),
    *("best", "worst", "median", "note", "lower_limit", "upper_limit", "covered", *INDICATORS),
    *("place", "cases", "mean_rank"),
    *(*_RUN_COLUMNS, *_PERIOD_COLUMNS, *(f"{name}_{part}" for name in MEASURES for part in ("mean", "std"))),
}


class Source(Protocol):
    """Where the results are kept. It also brings the report's writer, which itself reads a `SweepResult`."""

    folder: Path
    report_folder: Path  # unless the user names another
    study: Study
    versions: list[dict[str, str]]

    @property
    def stored_runs(self) -> int: ...

    @property
    def missing_runs(self) -> int: ...

    def runs_of(self, setting: int) -> int: ...

    def records(self, settings: Collection[int]) -> Iterator[tuple[int, int, Record]]: ...

    def snapshots(self, setting: int, column: str) -> list[dict[str, Any]]: ...

    def operator_samples(self, setting: int) -> Mapping[str, np.ndarray]: ...

    def landscape(self, setting: int) -> Landscape | None: ...

    def write_report(self, results: "SweepResult", folder: Path, pdf: bool) -> Path: ...


class SweepResult:
    """What `jtcell.sweep` and `jtcell.load` return. Each table is read from the folder when first used.

    Every table starts with the columns of `settings`.

    Attributes:
        folder: Where the results are. Of several folders, the first.
        computed_runs: How many runs the call that returned this had to compute.
        set_aside: The folders to which that call moved earlier runs. `jtcell.load` opens each.
    """

    def __init__(self, source: Source, computed_runs: int = 0, set_aside: Sequence[Path] = ()) -> None:
        self._source, self.folder, self.computed_runs = source, source.folder, computed_runs
        self.set_aside = list(set_aside)

    @property
    def complete(self) -> bool:
        """Whether every run that was asked for is stored."""
        return not self._source.missing_runs

    @property
    def versions(self) -> list[dict[str, str]]:
        """Each combination of software versions and device that computed some of the runs."""
        return [dict(each) for each in self._source.versions]

    @property
    def notes(self) -> list[str]:
        """What should be said wherever these results are shown."""
        study = self._source.study
        return study.layout.notes_on(filter(self._source.runs_of, range(len(study.settings))))

    @property
    def settings(self) -> DataFrame:
        """One row a setting: its number, algorithm, problem, parameters, periods, budget and so on."""
        study = self._source.study
        pairs = enumerate(zip(study.settings, study.layout.labels, strict=True))
        return DataFrame(
            [{"setting": number} | describe(*pair, study.layout.columns) for number, pair in pairs]
        )

    @property
    def summary(self) -> DataFrame:
        """One row a setting, with each measure's mean and sample deviation over the runs that have one."""
        groups = self._runs.groupby("setting")
        columns = {"runs": groups.size(), "feasible_runs": 100 * groups["always_feasible"].mean()}
        columns["empty_periods"] = groups["empty_periods"].max()
        columns["unscored_share"] = groups["unscored_share"].mean()
        for name in MEASURES:
            columns |= {f"{name}_mean": groups[name].mean(), f"{name}_std": groups[name].std()}
        return self._described(DataFrame(columns).reset_index())

    @cached_property
    def runs(self) -> DataFrame:
        """One row a run, with its measures. `best_f` is the mean of its periods' best feasible values."""
        return self._described(self._runs)

    @cached_property
    def periods(self) -> DataFrame:
        """One row for each run and period, with its best point in x0, x1, ... This one can be large."""
        return self._described(self._table(_period_columns, ["run", "period"], _PERIOD_COLUMNS))

    def record(self, setting: int) -> Record:
        """All that is stored of one setting, in arrays of shape [runs, periods] as `jtcell.run` gives."""
        parts = sorted(self._source.records([checked_setting(self, setting)]), key=lambda part: part[1])
        if not parts:
            raise InputError(f"no run of setting {setting} is stored yet.")
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *(record for _, _, record in parts))

    def cells(self, setting: int) -> DataFrame:
        """For a problem of two variables, where run 0 has its populations at the end of each period."""
        cells = self._source.snapshots(checked_setting(self, setting), "cells")
        rows = [(cell["period"], cell["population"], *cell["x"]) for cell in cells]
        return DataFrame(rows, columns=["period", "population", "x0", "x1"])

    def population_bests(self, setting: int) -> DataFrame:
        """For DCTC and DTC, the best feasible value `f` in each population of run 0 before each change."""
        rows = self._source.snapshots(checked_setting(self, setting), "bests")
        return DataFrame(rows, columns=["period", "population", "f"])

    def report(self, out: str | os.PathLike[str] | None = None, *, pdf: bool = False) -> Path:
        """Write `report.html`, with `tables/` and `figures/` beside it, and return its path.

        Args:
            out: The folder to write to; by default the sweep's own, or `joined` in the first of several.
            pdf: Whether to save the figures as PDF as well as SVG.
        """
        folder = self._source.report_folder if out is None else Path(out).expanduser()
        return self._source.write_report(self, folder, pdf)

    def __repr__(self) -> str:
        study, missing = self._source.study, self._source.missing_runs
        state = f", missing_runs={missing}" if missing else ""
        text = f"SweepResult({str(self.folder)!r}, settings={len(study.settings)}, runs={study.runs}{state})"
        return "\n".join([text, *self.notes])

    @cached_property
    def _runs(self) -> DataFrame:
        return self._table(_run_columns, ["run"], _RUN_COLUMNS)

    def _table(
        self, columns_of: Callable[[Record], dict[str, Any]], keys: list[str], names: Collection[str]
    ) -> DataFrame:
        """Sorted, so that it does not depend on how the runs were cut into chunks."""
        parts = {}
        for setting, first, record in self._source.records(range(len(self._source.study.settings))):
            columns = columns_of(record)
            columns |= {"setting": np.full_like(columns["run"], setting), "run": columns["run"] + first}
            parts[setting, first] = columns
        if not parts:
            return DataFrame({name: np.zeros(0, int) for name in ["setting", *keys, *names]})
        ordered = [parts[key] for key in sorted(parts)]
        every_name = dict.fromkeys(["setting", *keys, *names, *(name for part in ordered for name in part)])
        return DataFrame(
            {
                name: np.concatenate([part.get(name, np.full(len(part["run"]), np.nan)) for part in ordered])
                for name in every_name
            }
        )

    def _described(self, table: DataFrame) -> DataFrame:
        settings = self.settings.take(table["setting"]).reset_index(drop=True)
        described = pandas.concat([settings, table.drop(columns="setting")], axis=1)
        described.attrs["notes"] = self.notes
        return described


def source_of(results: SweepResult) -> Source:
    return results._source


def run_measures_of(results: SweepResult) -> DataFrame:
    """Its table of runs, without the columns that describe each setting."""
    return results._runs


def checked_setting(results: SweepResult, setting: Any) -> int:
    return Range(0, len(results._source.study.settings) - 1, whole=True).check("setting", setting)


def _run_columns(record: Record) -> dict[str, Any]:
    attributes = {name: name for name in (*MEASURES, "unscored_share")} | {"best_f": "mean_best_f"}
    measures = {name: getattr(record, attribute) for name, attribute in attributes.items()}
    counts = {"missed_periods": record.measured & ~record.feasible}
    counts |= {"empty_periods": record.empty, "charged": record.evaluations}
    counts |= {"candidates": record.candidates, "nonfinite": record.nonfinite}
    return (
        {"run": np.arange(len(record.best_f)), "always_feasible": record.always_feasible}
        | {name: values.astype(float) for name, values in measures.items()}
        | {name: values.sum(-1, dtype=np.int64) for name, values in counts.items()}
    )


def _period_columns(record: Record) -> dict[str, Any]:
    columns = period_columns(record)
    columns["charged"] = columns.pop("evaluations")  # in a sweep's tables that is the budget
    return columns
