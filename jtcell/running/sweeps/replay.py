"""Repeat a few stored runs, to see whether a setting still computes what it did.

Other software rounds differently, and a run can magnify that without limit. So a run that differs is repeated
again within bounds that are moved by a trifle. If those repeats part from it as early as the stored run does,
rounding explains the difference.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jtcell.analysis.report.setting_selection import grouped
from jtcell.core.engine.record import Record
from jtcell.running.cases import Case
from jtcell.running.sweeps.storage.chunk_files import Span
from jtcell.running.sweeps.storage.store import Store

Repeat = Callable[[list[Case], list[Span]], Iterator[tuple[Span, Record]]]

_RUNS, _RUNS_ON_HOST = 4, 1  # of each setting. A simulator's are dear
_CONTROLS = 3  # repeats within moved bounds
_TOLERANCE = {"float64": 1e-6, "float32": 1e-3}  # relative to the run's largest value
_SHIFT = {"float64": 1e-11, "float32": 1e-6}  # of a bound, relative to its range: above rounding, below that
_UNEXPLAINED = 0.25  # the share of an algorithm's runs on a problem from which rounding is no excuse


class Findings(NamedTuple):
    changed: list[int]
    unrepeatable: list[int]  # whose runs differ from the first values on, whatever is done


def replay(
    store: Store, cases: list[Case], settings: Collection[int], exact: Collection[int], repeat: Repeat
) -> Findings:
    """Judge the `settings`, which have runs. For the `exact` ones among them, rounding is no excuse."""
    precision, spans = store.study.precision, {}
    for number in settings:
        first = store.held(number)[0]
        spans[number] = first._replace(
            runs=min(first.runs, _RUNS_ON_HOST if cases[number].on_host else _RUNS)
        )
    stored = _courses(spans, ((Span(each, first, 0), record) for each, first, record in store.records(spans)))
    fresh = _courses(spans, repeat(cases, [*spans.values()]))

    def departures(courses: Mapping[int, np.ndarray], number: int) -> np.ndarray:
        return _first_differences(courses[number], fresh[number], _TOLERANCE[precision])

    differing = [number for number in spans if np.isfinite(departures(stored, number)).any()]
    doubted = {number: spans[number] for number in differing if number not in exact}
    earliest = {number: np.full(span.runs, np.inf) for number, span in doubted.items()}
    for control in range(1, _CONTROLS + 1) if doubted else ():
        moved = [_moved(case, control * _SHIFT[precision]) for case in cases]
        courses = _courses(doubted, repeat(moved, [*doubted.values()]))
        earliest = {each: np.minimum(earliest[each], departures(courses, each)) for each in doubted}
    unexplained = {number: int((departures(stored, number) < earliest[number]).sum()) for number in doubted}

    changed = [number for number in differing if number in exact]
    for group in grouped(spans.keys() - exact, lambda each: (*store.study.layout.labels[each],)).values():
        if sum(unexplained.get(each, 0) for each in group) >= _UNEXPLAINED * sum(
            spans[each].runs for each in group
        ):
            changed += group
        else:
            changed += [each for each in group if unexplained.get(each) == spans[each].runs]
    unrepeatable = [number for number in doubted if number not in changed and not earliest[number].any()]
    return Findings(sorted(changed), unrepeatable)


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


def _first_differences(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """For each run of two courses, the index of the first value that differs, or infinity."""
    if first.shape != second.shape:
        return np.zeros(len(first))
    first, second = (each.reshape(len(each), -1) for each in (first, second))
    scale = np.nan_to_num(abs(second), posinf=0).max(1, keepdims=True)
    differs = ~np.isclose(first, second, rtol=0, atol=tolerance * scale, equal_nan=True)
    return np.where(differs.any(1), differs.argmax(1), np.inf)


def _courses(spans: Mapping[int, Span], records: Iterator[tuple[Span, Record]]) -> dict[int, np.ndarray]:
    """Of just the runs in `spans`, from `records` that come in any order."""
    found: dict[int, dict[int, np.ndarray]] = {number: {} for number in spans}
    for (number, first, _), record in records:
        if (count := spans[number].first + spans[number].runs - first) > 0:
            found[number][first] = _course(record)[:count]
    return {number: np.concatenate([parts[key] for key in sorted(parts)]) for number, parts in found.items()}


def _moved(case: Case, share: float) -> Case:
    """With the bounds of its real variables moved inwards."""
    space = case.model.space
    shift = share * np.diff(space.bounds) * np.array([1.0, -0.618])  # unequal, or the middle would stay
    shift[list(space.integers)] = 0
    moved = dataclasses.replace(space, bounds=(space.bounds + shift).astype(space.bounds.dtype))
    return case._replace(model=dataclasses.replace(case.model, space=moved))
