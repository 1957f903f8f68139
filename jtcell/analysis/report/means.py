"""The table of a grid's means: a row for each case, and a column for each algorithm."""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np
from pandas import DataFrame, Series

from jtcell.analysis import rank_tests
from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.setting_selection import Selection
from jtcell.analysis.report.table_entries import Entry, quoted_form, scope, spread
from jtcell.analysis.report.tables import Cell, Heading, Table, listed, p_text
from jtcell.analysis.study import FRONT_MEASURES, MEASURES, Grid, Published, plain_text

_MOST_CHARACTERS = 130  # across the algorithms' columns; with more, each algorithm gets rows of its own
_CELL = 16  # characters
_EXTREMES, _FAILURES = "†", "‡"
_REASONS = {
    _EXTREMES: "The mark goes against the means ({}): the test ranks the runs, so a few extreme ones sway it "
    "less than they sway a mean.",
    _FAILURES: "Failures decide, not the means ({}): the test ranks last the runs that missed more periods "
    "or have no value, and bold goes first by the median number of missed periods.",
}


def means_table(evidence: Evidence, grid: Grid, selection: Selection, measure: str) -> Table:
    applying = {
        each
        for case in selection.groups(selection.case_columns).values()
        if _applies(evidence, case, measure)
        for each in case
    }
    if not applying:
        return Table("", "", [], [], [])
    # An algorithm that has only other cases gets no column.
    selection = evidence.select(each for each in selection.settings if each in applying)
    variants = [variant for (variant,) in selection.groups(["variant"])]
    shown = ["problem", *selection.varying(selection.case_columns[1:])]
    cases = [
        case_entries(evidence, selection, members, measure)
        for members in selection.groups(selection.case_columns).values()
    ]
    quoted = {variant for case in cases for variant, entry in case.items() if entry.published}
    form = quoted_form(evidence)

    def keys(case: dict[str, Entry]) -> list[Cell]:
        return [
            Cell(plain_text(value)) for value in selection.values(next(iter(case.values())).setting, shown)
        ]

    def cells(entry: Entry | None, beside_published: bool) -> list[Cell]:
        return [entry.cell() if entry else Cell(""), *[Cell(_quotation(entry, form))] * beside_published]

    headings, footer = [*map(Heading, shown)], []
    whole = [case for case in cases if len(case) == len(variants)]
    ranks = _mean_ranks(whole) if len(variants) > 1 and len(whole) > 1 else {}
    totals = _totals(cases, ranks)
    if (
        sum(max(len(variant), _CELL) + _CELL // 2 * (variant in quoted) for variant in variants)
        > _MOST_CHARACTERS
    ):
        headings += [Heading("algorithm", "prose"), Heading(MEASURES[measure], "mean")]
        headings += [Heading("published", "published")] * bool(quoted)
        footer = [
            [*map(Cell, [title, *[""] * (len(shown) - 1), name, text, *[""] * bool(quoted)])]
            for title, texts in totals.items()
            for name, text in texts.items()
            if text
        ]
        rows = [
            [*keys(case), Cell(name), *cells(each, bool(quoted))]
            for case in cases
            for name, each in case.items()
        ]
    else:
        for variant in variants:
            headings += [
                Heading(variant, "mean"),
                *[Heading("published", "published")] * (variant in quoted),
            ]
        rows = [
            [
                *keys(case),
                *(cell for variant in variants for cell in cells(case.get(variant), variant in quoted)),
            ]
            for case in cases
        ]
        for title, texts in totals.items():
            own = (each for name in variants for each in [Cell(texts[name]), *[Cell("")] * (name in quoted)])
            footer.append([Cell(title), *[Cell("")] * (len(shown) - 1), *own])

    data = [
        selection.rows[entry.setting] | entry.data | {"friedman_rank": ranks.get(variant)}
        for case in cases
        for variant, entry in case.items()
    ]
    caption = _caption(evidence, grid, selection, measure, shown, cases)
    caption += _friedman(whole) if ranks else ""
    return Table(
        f"{grid.title} {MEASURES[measure]}", caption, headings, rows, data, footer, selection.settings
    )


def _applies(evidence: Evidence, members: list[int], measure: str) -> bool:
    """Whether a case has a value of `measure`, or lacks one only because nothing feasible was found."""
    if evidence.has(members, measure):
        return True
    if evidence.has_fronts(members):
        return measure in FRONT_MEASURES and all(
            evidence.summary[each]["feasible_runs"] < 100 for each in members
        )
    return measure == "best_f" or (evidence.has(members, "arr") and measure not in FRONT_MEASURES)


def case_entries(
    evidence: Evidence, selection: Selection, members: list[int], measure: str
) -> dict[str, Entry]:
    """By variant. Each is tested against the selection's first variant, if the case has that."""
    reference = selection.rows[selection.settings[0]]["variant"]
    entries = {selection.rows[each]["variant"]: Entry(evidence, each, measure) for each in members}
    if len(entries) < 2:
        return entries
    least = min(entry.order for entry in entries.values())
    for entry, standings in zip(entries.values(), evidence.standings(members, measure), strict=True):
        entry.best = entry.order == least and not math.isnan(entry.mean)
        entry.standings = Series(standings, entry.standings.index)
        entry.dagger = _FAILURES * (entry.loss < least[1])  # the better mean is not bold
    if reference in entries:
        samples = {variant: entry.standings for variant, entry in entries.items()}
        for variant, test in rank_tests.rank_sums(samples, reference).to_dict("index").items():
            entry = entries[variant]
            entry.test = test
            entry.mark = "=" if test["holm_p_value"] >= LEVEL else "+" if test["a12"] < 0.5 else "-"
            entry.dagger = entry.dagger or _disagreement(evidence, entry, entries[reference])
    return entries


def _disagreement(evidence: Evidence, entry: Entry, reference: Entry) -> str:
    """The dagger that says why a mark favours the one of the two that the means or the bold type do not."""
    if entry.mark == "=":
        return ""
    winner, loser = (entry, reference) if entry.mark == "+" else (reference, entry)
    if winner.loss < loser.loss:
        return _FAILURES * loser.best
    sign = evidence.sign(entry.setting, entry.measure)
    first, second = (sign * evidence.sample(each.setting, each.measure) for each in (winner, loser))
    first, second = first[~np.isnan(first)], second[~np.isnan(second)]
    by_values_alone = len(first) and len(second) and rank_tests.rank_sum(first, second)[1] < 0.5
    return _EXTREMES if by_values_alone else _FAILURES


def _mean_ranks(cases: list[dict[str, Entry]]) -> dict[str, float]:
    orders = sorted({entry.order for case in cases for entry in case.values()})
    ranks = {order: index for index, order in enumerate(orders)}
    table = DataFrame([{variant: ranks[entry.order] for variant, entry in case.items()} for case in cases])
    return table.rank(axis=1).mean().to_dict()


def _friedman(cases: list[dict[str, Entry]]) -> str:
    """The blocks are runs, since the cases share their random numbers and so are not independent."""
    ranks = [DataFrame({name: each.standings for name, each in case.items()}).rank(axis=1) for case in cases]
    totals = functools.reduce(operator.add, ranks).dropna()
    if len(totals) < 2:
        return ""
    text = p_text(rank_tests.friedman(totals).p_value)
    return f" Friedman's test of each run's mean ranks: p {text if '<' in text else f'= {text}'}."


def _totals(cases: list[dict[str, Entry]], ranks: dict[str, float]) -> dict[str, dict[str, str]]:
    if not ranks:
        return {}
    marks = {variant: [case[variant].mark for case in cases if variant in case] for variant in ranks}
    counts = {
        name: " / ".join(str(own.count(mark)) for mark in "+=-") * any(own) for name, own in marks.items()
    }
    return {"+ / = / -": counts, "mean rank": {name: f"{rank:.2f}" for name, rank in ranks.items()}}


def _caption(
    evidence: Evidence,
    grid: Grid,
    selection: Selection,
    measure: str,
    shown: list[str],
    cases: list[dict[str, Entry]],
) -> str:
    entries = [entry for case in cases for entry in case.values()]
    one = {entry.runs for entry in entries} == {1}
    subject = f"The {MEASURES[measure]} of" if one else f"Mean {MEASURES[measure]} (deviation) over"
    sentences = [f"{subject} {scope(evidence, grid, selection, shown, entries)}."]
    if any(entry.best for entry in entries):
        lowest = (
            min(case.values(), key=lambda each: (each.loss, each.order)) for case in cases if len(case) > 1
        )
        passed_over = any(not entry.best and entry.loss < math.inf for entry in lowest)
        sentences.append(f"The best mean is bold{f', unless it has a {_FAILURES}' * passed_over}.")
    if any(entry.mark for entry in entries):
        reference = selection.rows[selection.settings[0]]["variant"]
        sentences.append(
            f"+ is better than {reference}, - is worse and = is neither (rank-sum tests with Holm's "
            f"correction in each case, at {LEVEL:.0%})."
        )
    shares = [getattr(each, "feasible_runs", None) for entry in entries for each in (entry, entry.published)]
    if any(share is not None and share < 100 for share in shares):
        sentences.append(
            "Square brackets give the share of runs that were feasible in every period, if not all."
            + " A period that found nothing feasible is left out of the mean."
            * (measure in ("error_before_change", "best_f", "mean_igd", "coverage_density", "coverage_scope"))
            + evidence.feasibility_remark(entry.setting for entry in entries)
        )
    for dagger, reason in _REASONS.items():
        flagged = [entry for entry in entries if entry.dagger == dagger]
        if rows := list(dict.fromkeys(selection.phrase(entry.setting, shown) for entry in flagged)):
            sentences.append(f"{dagger} {reason.format(listed(rows, 3, '; '))}")
    return " ".join(sentences)


def _quotation(entry: Entry | None, form: Callable[[float], str]) -> str:
    figure: Published | None = entry.published if entry else None
    if figure is None:
        return ""
    return spread(figure.mean, figure.std, figure.feasible_runs, form(figure.mean), form(figure.std or 0))
