"""Tables of whether a factor matters, and of whether two problems differ."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from jtcell.analysis import rank_tests
from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.setting_selection import Selection, grouped
from jtcell.analysis.report.tables import Cell, Heading, Table, listed, p_text
from jtcell.analysis.study import MEASURES, Comparison, plain_text

_MOST_LEVELS = 50  # beyond this there are too many pairs to compare


class Match(NamedTuple):
    """Settings of two problems that agree in all that varies for both."""

    problems: list[str]
    parameters: list[str]  # the columns that tell the pairs in one group apart, or their two sides
    unmatched: list[str]  # the columns in which the two sides of some pair differ
    groups: list[list[tuple[int, int]]]  # by algorithm, budget and protocol


def factor_table(
    evidence: Evidence, comparison: Comparison, selection: Selection, measure: str
) -> Table | None:
    tests = [
        (factor, levels)
        for factor in comparison.vary
        for levels in _levels(selection, factor, comparison.across)
    ]
    tests = [(factor, levels) for factor, levels in tests if evidence.has(levels.values(), measure)]
    if not tests:
        return None
    columns = [*["variant"] * len(selection.varying(["variant"])), "problem", *selection.case_factors()]

    def held(factor: str, levels: dict[Any, int], column: str) -> Any:
        """The value that a test holds fixed, unless it is one that this problem never varies."""
        first, *_ = members = list(levels.values())
        if column == "variant" and factor in selection.algorithm_columns:
            return selection.variant(first, without=factor)
        peers = by_problem[selection.values(first, ["problem"])]
        idle = column in selection.problem_columns and column not in peers
        return None if idle or selection.varying([column], members) else selection.rows[first][column]

    by_problem = {
        key: selection.varying(columns, each) for key, each in selection.groups(["problem"]).items()
    }
    columns = [column for column in columns if any(held(*test, column) is not None for test in tests)]
    with_limits = bool(comparison.published) and all(len(levels) == 2 for _, levels in tests)
    rows, data = [], []
    for factor, levels in tests:
        standings = evidence.standings([*levels.values()], measure)
        samples = dict(zip(levels, standings, strict=True))
        test = rank_tests.kruskal_wallis(samples)
        pairs = rank_tests.tukey(samples).to_dict("records") if len(samples) <= _MOST_LEVELS else [{}]
        differing = [
            [pair["first"], pair["second"]][:: 1 if pair["difference"] < 0 else -1]
            for pair in pairs
            if pair and max(pair["p_value"], test.p_value) < LEVEL
        ]
        finding = "; ".join(
            f"{winner} beats {' and '.join(loser for _, loser in beaten)}"
            for winner, beaten in grouped(differing, lambda pair: pair[0]).items()
        ) or ("none" if pairs[0] else "too many to compare")
        values = {column: held(factor, levels, column) for column in columns}
        published = _published(comparison, selection, list(levels.values()))
        texts = [*map(plain_text, values.values()), factor, p_text(test.p_value), finding]
        if with_limits:
            texts[-1] += " ({first} less {second}: {lower_limit:.1f} to {upper_limit:.1f})".format_map(
                pairs[0]
            )
        rows.append([*map(Cell, texts), *[Cell(published)] * bool(comparison.published)])
        overall = {
            "measure": measure,
            "factor": factor,
            "statistic": test.statistic,
            "overall_p_value": test.p_value,
        }
        data += [values | overall | pair | {"published": published} for pair in pairs]

    headings = [
        *_headings(columns),
        Heading("factor"),
        Heading("p", "number"),
        Heading("pairs that differ", "prose"),
    ]
    settings = [each for _, levels in tests for each in levels.values()]
    caption = (
        f"Whether a factor affects the {MEASURES[measure]}{_subject(selection)}: the Kruskal-Wallis test, "
        f"then Tukey's comparison of mean ranks, at {LEVEL:.0%}."
    )
    loose = [
        column
        for column in dict.fromkeys([*comparison.across, "periods"])
        if any(
            column != factor and selection.varying([column], [*levels.values()]) for factor, levels in tests
        )
    ]
    caption += f" Some of the compared settings also differ in {listed(loose)}." * bool(loose)
    caption += evidence.feasibility_remark(settings)
    headings += [Heading("published", "prose")] * bool(comparison.published)
    return Table(comparison.title, caption, headings, rows, data, settings=settings)


def match(selection: Selection, problems: list[str]) -> Match:
    by_problem = selection.groups(["problem"])
    sides = [by_problem.get((problem,), []) for problem in problems]
    own = [selection.varying(selection.problem_columns, side) for side in sides]
    shared = ["variant", "evaluations", "protocol"]
    # The number of periods counts only where it is not a consequence of the parameters.
    both = [column for column in own[0] if column in own[1]] + [*{"periods"} & {*selection.case_factors()}]
    first, second = (selection.groups([*shared, *both], side) for side in sides)
    pairs = [pair for key in first for pair in itertools.product(first[key], second.get(key, []))]
    groups = grouped(pairs, lambda pair: selection.values(pair[0], shared))
    columns = [*selection.problem_columns, "periods"]
    unmatched = [column for column in columns if any(_differ(selection, pair, column) for pair in pairs)]
    telling = [*own[0], *own[1], *both, *(column for column in unmatched if column != "periods")]
    return Match(
        problems, [column for column in columns if column in telling], unmatched, list(groups.values())
    )


def pair_phrase(selection: Selection, found: Match, pair: tuple[int, int]) -> str:
    """Such as "k = 0.5, S = 20 / 10", with the first problem's value first where the two differ."""
    values = {
        column: dict.fromkeys(filter(None, (plain_text(selection.rows[each][column]) for each in pair)))
        for column in found.parameters
    }
    return ", ".join(f"{column} = {' / '.join(texts)}" for column, texts in values.items())


def _differ(selection: Selection, pair: tuple[int, int], column: str) -> bool:
    return len({selection.rows[each][column] for each in pair} - {None}) > 1


def pairs_table(
    evidence: Evidence, comparison: Comparison, selection: Selection, matches: list[Match], measure: str
) -> Table | None:
    columns = selection.varying(["variant", "evaluations", "protocol"])
    rows, data = [], []
    for found in matches:
        for group in found.groups:
            sign = evidence.sign(group[0][0], measure)
            tests = [rank_tests.rank_sum(*evidence.standings(pair, measure)) for pair in group]
            adjusted = rank_tests.holm([p_value for p_value, _ in tests])
            lower = [
                None if p_value >= LEVEL else found.problems[sign * (a12 - 0.5) > 0]
                for p_value, (_, a12) in zip(adjusted, tests, strict=True)
            ]
            values = dict(zip(columns, selection.values(group[0][0], columns), strict=True))
            published = _published(comparison, selection, [first for first, _ in group], found.problems)
            counts = [*(lower.count(problem) for problem in found.problems), lower.count(None)]
            texts = [*found.problems, *map(plain_text, values.values()), *map(str, counts)]
            rows.append([*map(Cell, texts), *[Cell(published)] * bool(comparison.published)])
            for pair, (p_value, a12), holm_p_value, winner in zip(group, tests, adjusted, lower, strict=True):
                means = [evidence.summary[each][f"{measure}_mean"] for each in pair]
                data.append(
                    dict(zip(("first", "second"), found.problems, strict=True))
                    | values
                    | {"parameters": pair_phrase(selection, found, pair), "measure": measure}
                    | {"first_mean": means[0], "second_mean": means[1], "p_value": p_value}
                    | {"holm_p_value": holm_p_value, "a12": a12, "lower": winner, "published": published}
                )
    headings = [*_headings(["first", "second", *columns])]
    headings += [Heading(text, "number") for text in ("first lower", "second lower", "neither")]
    headings += [Heading("published", "prose")] * bool(comparison.published)
    caption = (
        f"In how many matching settings the {MEASURES[measure]}{_subject(selection)} is lower on one "
        f"problem than on the other (rank-sum tests with Holm's correction in each row, at {LEVEL:.0%})."
    )
    if unmatched := dict.fromkeys(column for found in matches for column in found.unmatched):
        caption += (
            f" Settings are matched on what varies for both, so some pairs differ in {', '.join(unmatched)}."
        )
    settings = [each for found in matches for group in found.groups for pair in group for each in pair]
    caption += evidence.feasibility_remark(settings)
    return Table(comparison.title, caption, headings, rows, data, settings=settings) if rows else None


def _levels(selection: Selection, factor: str, across: list[str]) -> Iterator[dict[str, int]]:
    """Each set of settings that differ only in `factor` and perhaps `across`, by the former's value."""
    column = "variant" if factor == "algorithm" else factor
    identity = (
        ["algorithm", *selection.algorithm_columns] if factor in selection.algorithm_columns else ["variant"]
    )
    # A problem and its parameters may bring their own number of periods.
    may_follow = factor in ("problem", *selection.problem_columns) and "periods" not in across
    free = [column, *across, *["periods"] * may_follow]
    others = [each for each in [*identity, *selection.case_columns] if each not in free]
    if factor == "problem":  # a parameter that only some problems have cannot be held fixed
        others = [each for each in others if (None,) not in selection.groups([each])]
    for members in selection.groups(others).values():
        fixed = may_follow and selection.varying_within([column], ["periods"], members)
        for same in selection.groups(["periods"], members).values() if fixed else [members]:
            levels = selection.groups([column], same)
            if len(levels) > 1:
                yield {
                    _level_name(selection, level, each, own): each
                    for (level,), own in levels.items()
                    for each in own
                }


def _level_name(selection: Selection, level: Any, setting: int, peers: list[int]) -> str:
    """Settings with one value of the factor stay apart, since their runs are not independent."""
    details = selection.phrase(setting, selection.varying(selection.case_columns, peers))
    return f"{plain_text(level)} ({details})" if details else plain_text(level)


def _published(
    comparison: Comparison, selection: Selection, settings: list[int], problems: Any = None
) -> str:
    """The first finding whose every key holds for all of `settings`. For pairs it names both `problems`."""
    for finding in comparison.published:
        wanted = {column: values for column, values in finding.items() if column != "finding"}
        if problems and set(wanted.pop("problem", problems)) != set(problems):
            continue
        if all(
            selection.rows[each][column] in values for each in settings for column, values in wanted.items()
        ):
            return finding["finding"]
    return ""


def _headings(columns: list[str]) -> list[Heading]:
    return [Heading("algorithm", "prose") if column == "variant" else Heading(column) for column in columns]


def _subject(selection: Selection) -> str:
    return "" if selection.varying(["variant"]) else f" of {selection.rows[selection.settings[0]]['variant']}"
