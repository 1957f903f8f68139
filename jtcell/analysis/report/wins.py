"""The summary that opens the report: who wins where, and what a parameter study has found."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jtcell.analysis import rank_tests
from jtcell.analysis.report.evidence import LEVEL, Evidence
from jtcell.analysis.report.means import case_entries
from jtcell.analysis.report.parameter_study import ParameterStudy
from jtcell.analysis.report.setting_selection import Selection, grouped
from jtcell.analysis.report.table_entries import Entry, spread
from jtcell.analysis.report.tables import Cell, Heading, Table, counted, listed
from jtcell.analysis.study import MEASURES

_MOST_ROWS, _MOST_STUDIES, _MOST_WINNERS, _MOST_MEASURES = 10, 4, 4, 2  # so that the summary fits on a screen


class Contest(NamedTuple):
    """A case on which a grid has several algorithms."""

    problem: str
    details: str  # which tell it from the problem's other cases in the grid
    measure: str
    settings: dict[str, list[int]]  # by algorithm
    first: list[str]  # the winner alone, or else the leader and the algorithms that it is not shown to beat
    is_testable: bool


def summary(evidence: Evidence, studies: Sequence[ParameterStudy]) -> tuple[list[str], Table | None]:
    """Paragraphs, and a table if some algorithm wins somewhere."""
    if not evidence.summary:
        return ["No run is stored yet."], None
    by_measure = [list(_contests(evidence, index)) for index in range(_MOST_MEASURES)]
    contests = by_measure[0]
    outcomes = " ".join(
        f"By the {' and by the '.join(map(_measures, same))}, {outcome}"
        for outcome, same in grouped(filter(None, by_measure), _outcome).items()
    )
    paragraphs = [outcomes] if contests else [] if studies else [_alone(evidence)]
    paragraphs += [_findings(evidence, study) for study in studies[:_MOST_STUDIES]]
    if len(studies) > _MOST_STUDIES:
        paragraphs.append(f"The sections below have {len(studies) - _MOST_STUDIES} more of these rankings.")
    decided = len(contests) > 1 and any(len(each.first) == 1 for each in contests)
    return paragraphs, _table(evidence, contests) if decided else None


def _contests(evidence: Evidence, index: int) -> Iterator[Contest]:
    """Each is by the measure with this `index`, among those of its grid that its case has."""
    seen = set()
    for grid in evidence.study.layout.grids:
        selection = evidence.select(grid.settings)
        measures, factors = grid.measures or evidence.usual_measures(selection), selection.case_factors()
        for members in selection.groups(selection.case_columns).values():
            settings = {label: own for (label,), own in selection.groups(["algorithm"], members).items()}
            usable = [measure for measure in measures if evidence.has(members, measure)]
            if (
                len(settings) < 2
                or len(usable) <= index
                or (key := (frozenset(members), usable[index])) in seen
            ):
                continue
            seen.add(key)
            problem, details = selection.rows[members[0]]["problem"], selection.phrase(members[0], factors)
            entries = case_entries(evidence, selection, members, usable[index])
            yield Contest(problem, details, usable[index], settings, *_first(selection, entries))


def _first(selection: Selection, entries: dict[str, Entry]) -> tuple[list[str], bool]:
    """A contest's first algorithms, and whether it has enough runs for one to win.

    The leader is the setting with the best mean rank. To beat an algorithm, it must beat all its settings.
    """
    labels = {name: selection.rows[entry.setting]["algorithm"] for name, entry in entries.items()}
    samples = {name: entry.standings for name, entry in entries.items()}
    leader = rank_tests.kruskal_wallis(samples).mean_ranks.idxmin()
    rivals = [name for name in samples if labels[name] != labels[leader]]
    tests = rank_tests.rank_sums({name: samples[name] for name in [leader, *rivals]})
    chances = len(samples) - len(rivals)  # that the leader's algorithm had, one with each setting
    beaten = set(tests.index[(tests["holm_p_value"] * chances < LEVEL) & (tests["a12"] > 0.5)])
    # The table of means corrects for other pairs than these, and the summary must claim no more than it.
    beaten -= {name for name in rivals if {entries[name].mark, entries[leader].mark} == {"=", ""}}
    own = entries[leader].runs
    least = rank_tests.holm([2 / math.comb(own + entries[name].runs, own) for name in rivals])
    first = dict.fromkeys(labels[name] for name in [leader, *rivals] if name not in beaten)
    return list(first), least.max() * chances < LEVEL


def _outcome(contests: list[Contest]) -> str:
    wins = Counter(each.first[0] for each in contests if len(each.first) == 1)
    names = list(dict.fromkeys(label for each in contests for label in each.settings))
    if not wins and not any(each.is_testable for each in contests):
        return f"there are too few runs for a test to tell {listed(names)} apart, so no winner is named."
    if len(contests) == 1:
        (only,) = contests
        if wins:
            beaten = listed([name for name in names if name not in wins])
            return f"{only.first[0]} is significantly better than {beaten} on {only.problem}."
        return f"{listed(only.first)} tie on {only.problem}: the tests find no winner among them."
    every = "both" if len(contests) == 2 else f"all {len(contests):,}"
    if not wins:
        return f"{every} cases are ties: the tests find no winner."
    (leader, most), *others = wins.most_common()
    share = every if most == len(contests) else f"{most:,} of the {len(contests):,}"
    rivals = next(name for name in names if name != leader) if len(names) == 2 else "all its rivals"
    parts = [f"{leader} is significantly better than {rivals} in {share} cases"]
    parts += [f"{name} wins {count:,}" for name, count in others[: _MOST_WINNERS - 1]]
    if rest := sum(count for _, count in others[_MOST_WINNERS - 1 :]):
        parts.append(f"others win {rest:,}")
    text = f"{', '.join(parts[:-1])}{', and ' * (len(parts) > 1)}{parts[-1]}."
    ties = len(contests) - wins.total()
    remainder = "case is a tie" if ties == 1 else f"{ties:,} cases are ties"
    return text + f" The other {remainder}." * bool(ties)


def _table(evidence: Evidence, contests: list[Contest]) -> Table:
    names = dict.fromkeys(label for each in contests for label in each.settings)
    data: list[dict[str, Any]] = []
    for name in names:
        own = [each for each in contests if name in each.settings]
        wins, first = (sum(each.first == [name] for each in own), sum(name in each.first for each in own))
        counts = {"wins": wins, "ties": first - wins, "losses": len(own) - first}
        data.append({"algorithm": name} | counts | {"wins_on": listed(list(_places(name, own)), joint="; ")})
    data = sorted(data, key=lambda row: (-row["wins"], -row["ties"]))[:_MOST_ROWS]
    headings = [Heading("algorithm", "prose")]
    headings += [
        *(Heading(text, "number") for text in ("wins", "ties", "losses")),
        Heading("wins on", "prose"),
    ]
    caption = (
        f"Wins by the {_measures(contests)}. An algorithm wins a case if it is significantly better than "
        f"each other one (rank-sum tests with Holm's correction, at {LEVEL:.0%}). Otherwise the leader by "
        "mean rank ties with those that it is not shown to beat. Cases are tested one by one, so a rare win "
        "may be chance."
    )
    if any(len(own) > 1 for each in contests for own in each.settings.values()):
        caption += " An algorithm with several settings is judged by its best in each case."
    shown = [row["algorithm"] for row in data]
    settings = [setting for name in shown for each in contests for setting in each.settings.get(name, [])]
    caption += evidence.feasibility_remark(settings)
    caption += f" Only the first {_MOST_ROWS} of the {len(names):,} algorithms are shown." * (
        len(names) > _MOST_ROWS
    )
    rows = [[Cell(str(value)) for value in row.values()] for row in data]
    return Table("summary of wins", caption, headings, rows, data, settings=settings)


def _places(name: str, contests: list[Contest]) -> Iterator[str]:
    for problem, cases in grouped(contests, lambda each: each.problem).items():
        won = [each for each in cases if each.first == [name]]
        if len(won) == len(cases):
            yield problem
        elif len(won) == 1 and won[0].details and [each.details for each in cases].count(won[0].details) == 1:
            yield f"{problem} ({won[0].details})"
        elif won:
            yield f"{problem} ({len(won)} of {len(cases)} cases)"


def _measures(contests: list[Contest]) -> str:
    return " or ".join(dict.fromkeys(MEASURES[each.measure] for each in contests))


def _alone(evidence: Evidence) -> str:
    """With nothing to compare, what one algorithm reaches."""
    selection = evidence.select(range(len(evidence.study.settings)))
    if selection.varying(["variant"]):
        return "No grid has a measure of two algorithms on one case, so no winner is named."
    text = f"Only {selection.rows[selection.settings[0]]['variant']} has runs, so no algorithms are compared."
    grid = next(each for each in evidence.study.layout.grids if selection.settings[0] in each.settings)
    measure = evidence.first_measure(selection.settings, grid.measures or evidence.usual_measures(selection))
    if not measure or (measure == "best_f" and selection.varying(["problem"])):  # whose values do not compare
        return text
    entries = [Entry(evidence, each, measure) for each in selection.settings if evidence.has([each], measure)]
    lowest, highest = (
        f"{spread(entry.mean, None, None, entry.form)} on "
        + selection.phrase(entry.setting, ["problem", *selection.case_factors()])
        for entry in (pick(entries, key=lambda each: each.mean) for pick in (min, max))
    )
    text += f" Its {'mean ' * any(each.runs > 1 for each in entries)}{MEASURES[measure]} "
    text += f"is {lowest}." if len(entries) == 1 else f"ranges from {lowest} to {highest}."
    missed = any(row["feasible_runs"] < 100 for row in evidence.summary.values())
    return text + " Some runs found nothing feasible in some periods." * missed


def _findings(evidence: Evidence, study: ParameterStudy) -> str:
    problems = listed(list(dict.fromkeys(evidence.study.layout.labels[case[0]][1] for case in study.cases)))
    opening = f"Of {len(study.variants):,} settings of {study.algorithm} on {problems},"
    if (study.standing == 1).all():
        return f"{opening} all have the same mean rank."
    best = study.variants[0]["variant"].removeprefix(f"{study.algorithm} (").removesuffix(")")
    equals = int((study.standing == 1).sum()) - 1
    text = f"{opening} the best mean rank is that of {best}"
    text += f", tied with {counted([equals], 'other')}." if equals else "."
    if not study.is_testable:
        return f"{text} There are too few runs to test that."
    level = int((study.p_values >= LEVEL).sum()) - 1
    if level == len(study.variants) - 1:
        text += " No other is shown to be worse."
    else:
        text += f" It cannot be told from {counted([level], 'other')}." if level else " It beats every other."
    if len(study.parameters) == 1 or not study.are_effects_testable:
        return text
    effects = {name: effect for name, effect in study.effects.items() if effect}
    strong = [f"{name} ({effect.share:.0%})" for name, effect in effects.items() if effect.matters]
    weak = [name for name, effect in effects.items() if not effect.matters]
    text += f" By share of the ranks' variance, what matters is {listed(strong)}." * bool(strong)
    return text + f" No effect was found for {listed(weak)}." * bool(weak)
