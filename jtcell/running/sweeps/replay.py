"""Repeat a few stored runs, to see whether a setting still computes what it did.

Other software rounds differently, and a run can magnify that without limit. So a run that differs is repeated
again within bounds that are moved by a trifle. If those controls part from it as early as the stored run
does, rounding explains the difference. That excuse would also hide a slight change to such an algorithm, so
it is not allowed where code has changed and the platform has not.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jtcell.analysis.report.setting_selection import grouped
from jtcell.core.engine.meter import CHECKPOINTS
from jtcell.core.engine.record import Record
from jtcell.running.cases import Case
from jtcell.running.problem_keys import is_benchmark
from jtcell.running.sweeps.storage.chunk_files import Span
from jtcell.running.sweeps.storage.manifest import Verdict
from jtcell.running.sweeps.storage.store import Store

Repeat = Callable[[list[Case], list[Span]], Iterator[tuple[Span, Record]]]

_RUNS, _RUNS_ON_HOST = 4, 1  # of each setting. A simulator's are dear
# Of the controls, in units of `_SHIFT`. Moving a bound one way can change whether points on it are feasible,
# which rounding does not, so only what shows in both directions counts.
_INWARDS, _OUTWARDS = (1, 2), (-1, -2)
# Random steps are drawn in float32 in either precision, so other software moves them by about 1e-7 of a step.
# These were chosen on 13 algorithms, between JAX 0.7.2 without fused multiply-adds and 0.10.2 with them.
_SHIFT = {"float64": 1e-8, "float32": 1e-6}  # of a bound, relative to its range
_TOLERANCE = {"float64": 1e-5, "float32": 1e-3}  # relative to a value, or to the median one of its run
_EXACT_TOLERANCE = {"float64": 1e-9, "float32": 1e-5}  # with the same software
_LEAST_RUNS = 3  # that must be unexplained, so that one or two may be by chance
_LEAST_SHARE = 0.25  # of an algorithm's runs on a problem


class Findings(NamedTuple):
    changed: list[int]
    unrepeatable: list[int]  # whose controls differ from their first values on


def replay(store: Store, cases: list[Case], verdicts: Mapping[int, Verdict], repeat: Repeat) -> Findings:
    """Judge the settings that have these `verdicts`. Each must have runs."""
    precision, labels, spans = store.study.precision, store.study.layout.labels, {}
    for number in verdicts:
        first, most = store.held(number)[0], _RUNS_ON_HOST if cases[number].on_host else _RUNS
        spans[number] = first._replace(runs=min(first.runs, most))
    stored = _courses(spans, ((Span(each, first, 0), record) for each, first, record in store.records(spans)))
    fresh = _courses(spans, repeat(cases, [*spans.values()]))

    def having(*kinds: Verdict) -> set[int]:
        return {number for number, verdict in verdicts.items() if verdict in kinds}

    own_edits, upgraded = having(Verdict.EDITED, Verdict.OTHER_DATA), having(Verdict.UPGRADED)

    def partings(courses: Mapping[int, np.ndarray], number: int) -> np.ndarray:
        tolerances = _EXACT_TOLERANCE if number in own_edits else _TOLERANCE
        return _first_differences(courses[number], fresh[number], tolerances[precision])

    unexplained = {number: int(np.isfinite(partings(stored, number)).sum()) for number in spans}
    # These get controls. Without an upgrade of the platform nothing is moved, and they show only noise.
    excusable = (
        upgraded | having(Verdict.OTHER_DATA) | {n for n in having(Verdict.REVISED) if cases[n].on_host}
    )
    doubted = {each: spans[each] for each in sorted(excusable) if unexplained[each]}
    controls = []
    for units in _INWARDS + _OUTWARDS if doubted else ():
        share = units * _SHIFT[precision]
        moved = [_moved(case, share) if number in upgraded else case for number, case in enumerate(cases)]
        controls.append(_courses(doubted, repeat(moved, [*doubted.values()])))

    changed, unrepeatable = {number for number in having(Verdict.EDITED) if unexplained[number]}, set()
    for number in doubted:
        sensitivity = np.array([partings(each, number) for each in controls])
        calm = sensitivity.reshape(2, -1).min(1).max()
        unexplained[number] = int((partings(stored, number) < calm).sum())
        if _lie_apart(stored[number], [each[number] for each in (fresh, *controls)]):
            changed.add(number)
        if (sensitivity <= np.isfinite(fresh[number][:, 0]).argmax(1)).all():
            unrepeatable.add(number)
    changed |= {number for number, span in spans.items() if 2 * unexplained[number] > span.runs}
    for group in grouped(spans, lambda each: (*labels[each],)).values():
        runs = sum(spans[each].runs for each in group)
        if sum(unexplained[each] for each in group) >= max(_LEAST_RUNS, _LEAST_SHARE * runs):
            changed.update(group)
    # Once an algorithm has changed somewhere, a single difference is unlikely to be chance.
    revised = {labels[each][0] for each in changed}
    changed |= {each for each in spans if unexplained[each] and labels[each][0] in revised}
    # An edit to a problem that shows in one setting may show in any later run of the others.
    edited = {labels[each][1] for each in changed & own_edits}
    changed |= {each for each in own_edits if labels[each][1] in edited}
    return Findings(sorted(changed), sorted(unrepeatable - changed))


def share_differing(first: tuple[Store, int], second: tuple[Store, int]) -> float:
    """Of the runs that two folders both have of a setting, which each knows by its own number."""
    one, other = (
        {
            start + run: each
            for _, start, record in store.records([number])
            for run, each in enumerate(_course(record))
        }
        for store, number in (first, second)
    )
    tolerance = _TOLERANCE[first[0].study.precision]
    differing = [
        _first_differences(one[run][None], other[run][None], tolerance) for run in one if run in other
    ]
    return float(np.isfinite(differing).mean()) if differing else 0.0


def _course(record: Record) -> np.ndarray:
    """What each run reached and when [runs, periods, values]."""
    mean_error = record.error_sum / np.maximum(record.scored, 1)
    ends = [record.violation, record.best_f, record.optimum, mean_error]
    ends += [] if record.front_f is None else [np.nan_to_num(record.front_f).mean((-2, -1))]
    return np.concatenate([record.checkpoints, np.stack(ends, -1)], -1)


def _lie_apart(stored: np.ndarray, repeats: list[np.ndarray]) -> bool:
    """Whether the stored runs all did better than every repeat, or all worse. Rounding does not do that."""
    old, new = (
        np.ma.masked_invalid(each[..., :CHECKPOINTS]).mean((1, 2))
        for each in (stored, np.concatenate(repeats))
    )
    enough = min(old.count(), new.count()) >= _LEAST_RUNS
    return bool(enough and (old.max() < new.min() or old.min() > new.max()))


def _first_differences(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """For each run of two courses, the index of the first value that differs, or infinity."""
    if first.shape != second.shape:
        return np.zeros(len(first))
    first, second = (each.reshape(len(each), -1) for each in (first, second))
    sizes = np.ma.masked_equal(np.nan_to_num(abs(second), posinf=0), 0)
    floor = tolerance * np.ma.median(sizes, 1).filled(0)[:, None]
    differs = ~np.isclose(first, second, rtol=tolerance, atol=floor, equal_nan=True)
    return np.where(differs.any(1), differs.argmax(1), np.inf)


def _courses(spans: Mapping[int, Span], records: Iterator[tuple[Span, Record]]) -> dict[int, np.ndarray]:
    """Of just the runs in `spans`, from `records` that come in any order."""
    found: dict[int, dict[int, np.ndarray]] = {number: {} for number in spans}
    for (number, first, _), record in records:
        if (count := spans[number].first + spans[number].runs - first) > 0:
            found[number][first] = _course(record)[:count]
    return {number: np.concatenate([parts[key] for key in sorted(parts)]) for number, parts in found.items()}


def _moved(case: Case, share: float) -> Case:
    """With the bounds of its real variables moved inwards. A user's function is never called outside them."""
    space, share = case.model.space, share if is_benchmark(case.model) else abs(share)
    shift = share * np.diff(space.bounds) * np.array([1.0, -0.618])  # unequal, or the middle would stay
    shift[list(space.integers)] = 0
    moved = dataclasses.replace(space, bounds=(space.bounds + shift).astype(space.bounds.dtype))
    return case._replace(model=dataclasses.replace(case.model, space=moved))
