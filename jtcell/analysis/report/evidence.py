"""A sweep's runs, arranged for the report's tables and figures."""

from collections.abc import Iterable

import numpy as np
from pandas import Categorical, DataFrame

from jtcell.analysis.report.selection import Selection
from jtcell.analysis.study import plain_text
from jtcell.analysis.sweep_result import SweepResult

LEVEL = 0.05  # of significance, in every test


class Evidence:
    def __init__(self, results: SweepResult) -> None:
        self.results, self.study = results, results._source.study
        self._runs = results._runs
        self._places = self._runs.groupby("setting").indices
        self.summary = {row["setting"]: row for row in results.summary.to_dict("records")}
        self.published = {(each.setting, each.measure): each for each in self.study.layout.published}

    def select(self, settings: Iterable[int]) -> Selection:
        """Those of `settings` that have runs."""
        return Selection(self.study, filter(self._places.__contains__, settings))

    def sample(self, setting: int, measure: str) -> np.ndarray:
        return self._runs[measure].to_numpy()[self._places[setting]]

    def sign(self, setting: int, measure: str) -> int:
        """Turns a measure into one for which lower is better."""
        return (
            -1
            if measure in ("rr", "arr") or (measure == "best_f" and self.study.settings[setting].maximize)
            else 1
        )

    def losses(self, setting: int, measure: str) -> np.ndarray:
        return self.sign(setting, measure) * self.sample(setting, measure)

    def has(self, settings: Iterable[int], measure: str) -> bool:
        """Whether any run of `settings` has a value of `measure`."""
        return any(np.isfinite(self.summary[setting][f"{measure}_mean"]) for setting in settings)

    def usual_measures(self, selection: Selection) -> list[str]:
        """The errors where optima are known, and the best value where they are not."""
        known = [self.has(members, "arr") for members in selection.groups(["problem"]).values()]
        return ["offline_error", "error_before_change"] * any(known) + ["best_f"] * (not all(known))

    def runs(self, selection: Selection, settings: list[int], categories: Iterable[str] = ()) -> DataFrame:
        """The runs of `settings`. The columns in `categories` know all the values in the selection."""
        places = [self._places[setting] for setting in settings]
        described = DataFrame([selection.rows[setting] for setting in settings], dtype=object)
        for column in categories:
            levels = dict.fromkeys(plain_text(value) for (value,) in selection.groups([column]))
            described[column] = Categorical(described[column].map(plain_text), list(levels))
        described = described.loc[described.index.repeat([*map(len, places)])].reset_index(drop=True)
        return described.join(self._runs.take(np.concatenate(places)).reset_index(drop=True))
