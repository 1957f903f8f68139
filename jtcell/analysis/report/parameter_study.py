"""Rank the settings of an algorithm whose parameters vary, and work out how much each parameter matters."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jtcell.analysis import rank_tests, sign_flips
from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.setting_selection import Selection, grouped
from jtcell.analysis.study import plain_text

MOST_VALUES = 1000  # of all parameters together, since the fit takes the cube of that


class Effect(NamedTuple):
    values: list[str]
    ranks: np.ndarray  # [runs, values]
    share: float  # of the variance of the ranks
    p_value: float
    holm_p_value: float
    worse: np.ndarray  # for each value, whether it is shown to be worse than the best

    @property
    def matters(self) -> bool:
        return self.holm_p_value < LEVEL

    @property
    def best_values(self) -> list[str]:
        """The best, and then those that cannot be told from it."""
        return [
            self.values[each]
            for each in np.argsort(self.ranks.mean(0), kind="stable")
            if not self.worse[each]
        ]


@dataclass(frozen=True)
class ParameterStudy:
    """Settings are ranked against each other within each run of each case.

    Runs with one number share a random stream across settings and cases. So only those with different numbers
    are independent, and the tests take each number's mean ranks over the cases as one observation.
    """

    algorithm: str
    variants: list[dict[str, Any]]  # the `variant` and the parameters of each, best first
    cases: list[list[int]]  # the settings of each, in the same order
    measures: list[str]
    ranks: np.ndarray  # [runs, variants], as means over the cases
    squares: float  # the sum of squares of one run's ranks in one case, on average
    left_out: int  # stored runs that some other setting or case has no partner for

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.variants[0] if name != "variant"]

    @property
    def places(self) -> dict[int, int]:
        """In the ranking, by setting."""
        return {setting: place for case in self.cases for place, setting in enumerate(case)}

    @property
    def is_testable(self) -> bool:
        return sign_flips.least_p_value(len(self.ranks)) < LEVEL

    @property
    def are_effects_testable(self) -> bool:
        return sign_flips.least_p_value(len(self.ranks)) * sum(map(bool, self.effects.values())) < LEVEL

    @property
    def has_too_many_values(self) -> bool:
        return sum(len(values) for values, _ in self._levels.values()) > MOST_VALUES

    @property
    def is_balanced(self) -> bool:
        """Whether the values of any two parameters meet equally often, as in a full grid."""
        for (first, one), (second, other) in itertools.combinations(self._levels.values(), 2):
            meetings = Counter(zip(one.tolist(), other.tolist(), strict=True))
            if len(meetings) < len(first) * len(second) or len(set(meetings.values())) > 1:
                return False
        return True

    @property
    def standing(self) -> np.ndarray:
        """Each variant's place from 1, which those with the same mean rank share."""
        return stats.rankdata(self.ranks.mean(0).round(9), "min").astype(int)

    @functools.cached_property
    def p_values(self) -> np.ndarray:
        """Of each variant against the best."""
        return sign_flips.against_the_best(self.ranks)

    @functools.cached_property
    def effects(self) -> dict[str, Effect | None]:
        """The largest first. A parameter whose effect cannot be told from the others' has None."""
        if self.has_too_many_values:
            return {}
        codes = {name: own for name, (_, own) in self._levels.items()}
        fits = {
            name: fit
            for name, own in codes.items()
            if (
                fit := sign_flips.main_effect(
                    self.ranks, own, [codes[each] for each in codes if each != name]
                )
            )
        }
        corrected = dict(zip(fits, rank_tests.holm([fit.p_value for fit in fits.values()]), strict=True))
        effects: dict[str, Effect | None] = {}
        for name, fit in sorted(fits.items(), key=lambda item: -item[1].squares):
            worse = (sign_flips.against_the_best(fit.scores) < LEVEL) & (corrected[name] < LEVEL)
            share = fit.squares / self.squares if self.squares else 0.0
            effects[name] = Effect(
                self._levels[name][0], fit.scores, share, fit.p_value, corrected[name], worse
            )
        return effects | {name: None for name in codes if name not in fits}

    @functools.cached_property
    def _levels(self) -> dict[str, tuple[list[str], np.ndarray]]:
        """For each parameter its values in order, and the number of each variant's."""
        levels = {}
        for name in self.parameters:
            own = [variant[name] for variant in self.variants]
            values = sorted(
                set(own), key=lambda each: (0, each) if isinstance(each, int | float) else (1, str(each))
            )
            numbers = {value: number for number, value in enumerate(values)}
            levels[name] = (
                [plain_text(each) or "none" for each in values],
                np.array([numbers[each] for each in own]),
            )
        return levels


def parameter_studies(
    evidence: Evidence, selection: Selection, measures: Sequence[str]
) -> list[ParameterStudy]:
    """One for each algorithm with several settings on a case. A case uses the first measure that it has."""
    found = (
        _study(evidence, selection, members, measures) for members in selection.groups(["algorithm"]).values()
    )
    return [study for study in found if study]


def pooled_studies(evidence: Evidence, studies: Sequence[ParameterStudy]) -> Iterator[ParameterStudy]:
    """Where several grids try the same settings of an algorithm on different cases, the study of them all."""
    for same in grouped(
        studies, lambda study: frozenset(each["variant"] for each in study.variants)
    ).values():
        selection = evidence.select(sorted({setting for study in same for setting in study.places}))
        measures = list(dict.fromkeys(measure for study in same for measure in study.measures))
        if len(selection.settings) > max(len(study.places) for study in same):
            yield from parameter_studies(evidence, selection, measures)


def unbalanced_remark(studies: Sequence[ParameterStudy]) -> str:
    names = dict.fromkeys(study.algorithm for study in studies if not study.is_balanced)
    return (
        f" The settings of {', '.join(names)} are not a full grid. Each effect is adjusted for the others as "
        "if they added up, so it may not hold for combinations that were not run, and the shares do not add "
        "up."
    ) * bool(names)


def _study(
    evidence: Evidence, selection: Selection, members: list[int], measures: Sequence[str]
) -> ParameterStudy | None:
    measured = [
        ({selection.rows[each]["variant"]: each for each in case}, measure)
        for case in selection.groups(selection.case_columns, members).values()
        if len(case) > 1 and (measure := evidence.first_measure(case, measures))
    ]
    if not measured:
        return None
    # Mean ranks compare only if every variant has the same cases. This keeps the most settings that do.
    candidates = dict.fromkeys(frozenset(case) for case, _ in measured)
    kept = max(candidates, key=lambda names: len(names) * sum(names <= case.keys() for case, _ in measured))
    whole = [(case, measure) for case, measure in measured if kept <= case.keys()]
    names = [name for name in whole[0][0] if name in kept]
    cases = [[case[name] for name in names] for case, _ in whole]
    runs = functools.reduce(np.intersect1d, (evidence.sample(each, "run") for case in cases for each in case))
    if not len(runs):
        return None

    total, squares = np.zeros((len(runs), len(names))), 0.0
    for case, (_, measure) in zip(cases, whole, strict=True):
        standings = zip(case, evidence.standings(case, measure), strict=True)
        ranks = stats.rankdata(
            [own[np.isin(evidence.sample(each, "run"), runs)] for each, own in standings], axis=0
        ).T
        total += ranks
        squares += ranks.var(1).mean() * len(names) / len(cases)
    order = np.argsort(total.sum(0), kind="stable")
    columns = ["variant", *selection.varying(selection.algorithm_columns, cases[0])]
    return ParameterStudy(
        algorithm=selection.rows[members[0]]["algorithm"],
        variants=[{name: selection.rows[cases[0][each]][name] for name in columns} for each in order],
        cases=[[case[each] for each in order] for case in cases],
        measures=list(dict.fromkeys(measure for _, measure in whole)),
        ranks=total[:, order] / len(cases),
        squares=squares,
        left_out=sum(evidence.summary[each]["runs"] for each in members) - total.size * len(cases),
    )
