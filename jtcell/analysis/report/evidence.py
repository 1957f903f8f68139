"""A sweep's runs, arranged for the report's tables and figures."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from pandas import Categorical, DataFrame

from jtcell.analysis.report.setting_selection import Selection
from jtcell.analysis.report.tables import listed
from jtcell.analysis.study import MEASURES, plain_text
from jtcell.analysis.sweep_result import SweepResult, run_measures_of, source_of
from jtcell.core.engine.record import disproofs

LEVEL = 0.05  # of significance, in every test
_HIGHER_IS_BETTER = ("rr", "arr", "success_rate", "mean_hypervolume", "coverage_scope", "mean_front_size")
_RECONSTRUCTION = re.compile(r"(\S+) is a reconstruction, not its authors' program\.")


class Evidence:
    def __init__(self, results: SweepResult) -> None:
        self.results, self.study = results, source_of(results).study
        self._runs = run_measures_of(results)
        self._rows = self._runs.groupby("setting").indices
        self.summary = {row["setting"]: row for row in results.summary.to_dict("records")}
        self.published = {(each.setting, each.measure): each for each in self.study.layout.published}

    def select(self, settings: Iterable[int]) -> Selection:
        """Those of `settings` that have runs."""
        return Selection(self.study, filter(self._rows.__contains__, settings))

    def sample(self, setting: int, measure: str) -> np.ndarray:
        return self._runs[measure].to_numpy()[self._rows[setting]]

    def sign(self, setting: int, measure: str) -> int:
        """Turns a measure into one for which lower is better."""
        return (
            -1
            if measure in _HIGHER_IS_BETTER or (measure == "best_f" and self.study.settings[setting].maximize)
            else 1
        )

    def standings(self, settings: Sequence[int], measure: str) -> list[np.ndarray]:
        """For each setting, the ranks of its runs among those of all `settings`. Lower is better.

        A period that finds nothing adds nothing to most measures, so a run that missed more periods comes
        later whatever its value.
        """
        samples = [self.sample(each, measure) for each in settings]
        losses = np.nan_to_num(self.sign(settings[0], measure) * np.concatenate(samples), nan=np.inf)
        missed = np.concatenate([self.sample(each, "missed_periods") for each in settings])
        order = missed * len(losses) + np.unique(losses, return_inverse=True)[1]
        return np.split(order, np.cumsum([*map(len, samples)])[:-1])

    def doubted_problems(self) -> list[str]:
        """Those of the user's own problems whose optimum a run has disproved."""
        own = {number: each for number, each in enumerate(self.study.settings) if each.fingerprint}
        return sorted(
            {
                self.study.layout.labels[number][1]
                for number, _, record in source_of(self.results).records(own)
                if len(disproofs(record, -1 if own[number].maximize else 1))
            }
        )

    def notes(self, algorithms: Iterable[int], problems: Iterable[int]) -> str:
        """Those of some settings' algorithms, and of some settings' problems."""
        layout = self.study.layout
        labels = [("algorithm", layout.labels[each][0]) for each in algorithms]
        labels += [("problem", layout.labels[each][1]) for each in problems]
        notes = list(
            dict.fromkeys(filter(None, (layout.notes.get(kind, {}).get(each) for kind, each in labels)))
        )
        # Rivals all say the same of themselves, and a caption needs it only once.
        alike = {note: found[1] for note in notes if (found := _RECONSTRUCTION.fullmatch(note))}
        if len(alike) > 1:
            names = listed([*alike.values()], len(alike))
            notes = [note for note in notes if note not in alike]
            notes.insert(0, f"{names} are reconstructions, not their authors' programs.")
        return " ".join(notes)

    def feasibility_remark(self, settings: Iterable[int]) -> str:
        missed = any(self.summary[each]["feasible_runs"] < 100 for each in settings)
        return (
            " A run that found nothing feasible in more periods ranks as worse, whatever its value." * missed
        )

    def has(self, settings: Iterable[int], measure: str) -> bool:
        """Whether any run of `settings` has a value of `measure`."""
        return any(np.isfinite(self.summary[setting][f"{measure}_mean"]) for setting in settings)

    def first_measure(self, settings: Sequence[int], measures: Iterable[str]) -> str | None:
        return next((measure for measure in measures if self.has(settings, measure)), None)

    def has_fronts(self, settings: Iterable[int]) -> bool:
        return self.has(settings, "mean_front_size")

    def usual_measures(self, selection: Selection) -> list[str]:
        """The errors where optima are known, and the best value where they are not. Likewise for fronts."""
        wanted: dict[str, None] = {}
        for members in selection.groups(["problem"]).values():
            if self.has_fronts(members):
                known = [name for name in ("mean_igd", "mean_hypervolume") if self.has(members, name)]
                wanted |= dict.fromkeys(known or ["coverage_density", "coverage_scope"])
            else:
                known = ["offline_error", "error_before_change"] * self.has(members, "arr")
                wanted |= dict.fromkeys(known or ["best_f"])
        return [name for name in MEASURES if name in wanted]

    def runs(self, selection: Selection, settings: list[int], categories: Iterable[str] = ()) -> DataFrame:
        """The runs of `settings`. The columns in `categories` know all the values in the selection."""
        rows = [self._rows[setting] for setting in settings]
        described = DataFrame([selection.rows[setting] for setting in settings], dtype=object)
        for column in categories:
            levels = dict.fromkeys(plain_text(value) for (value,) in selection.groups([column]))
            described[column] = Categorical(described[column].map(plain_text), list(levels))
        described = described.loc[described.index.repeat([*map(len, rows)])].reset_index(drop=True)
        return described.join(self._runs.take(np.concatenate(rows)).reset_index(drop=True))
