"""Match the settings of a plan to those of a folder: which keep their runs, and which runs are set aside."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

from jtcell.analysis.report.setting_selection import grouped
from jtcell.analysis.study import FACTORS, KINDS, Column, Setting, Study
from jtcell.core.support.checks import InputError
from jtcell.running.sweeps.plan import Cell, Plan
from jtcell.running.sweeps.probes import same_fingerprint
from jtcell.running.sweeps.storage import chunk_files
from jtcell.running.sweeps.storage.manifest import (
    CHANGED,
    DROPPED,
    RECOMPUTED,
    Manifest,
    Origin,
    Stamp,
    Verdict,
    completed,
    digest,
    is_ours,
    same_algorithm,
    verdict_on,
    version_1_identity,
    version_1_token,
)
from jtcell.running.sweeps.storage.store import CHUNKS

_SHARED = ("seed", "precision", "chunk_width")
_WIDTH_OF_VERSION_1 = 64  # by default, on a CPU


class Stored(NamedTuple):
    setting: Setting
    origin: Origin
    number: int  # in its folder
    is_aside: bool


class Match(NamedTuple):
    order: list[int]  # for each setting of the folder from now on, its place in the plan
    origins: list[Origin]  # in that order
    leaving: dict[int, str]  # the reason for each present setting whose runs are to be set aside
    changes: dict[int, str]  # for those that have changed, what did


def check_shared(stored: Study, plan: Plan, folder: Path) -> None:
    for name in _SHARED:
        if getattr(plan, name) not in (None, getattr(stored, name)):
            raise InputError(
                f"{folder} holds a sweep with different settings: its {name} is {getattr(stored, name)}, not "
                f"{getattr(plan, name)}. Choose another folder."
            )


def same_problem(first: Setting, second: Setting, precision: str) -> bool:
    return first.maximize == second.maximize and same_fingerprint(
        first.fingerprint, second.fingerprint, precision
    )


def match(plan: Plan, present: Manifest, aside: Iterable[Manifest], afresh: Collection[int]) -> Match:
    """`aside` comes newest first. The cells of the plan that are to be computed `afresh` keep nothing."""
    known: dict[str, Stored] = {}
    discarded = set()
    for manifest in (present, *aside):
        for number, origin in enumerate(manifest.origins):
            discarded |= {origin.token} if origin.reason == RECOMPUTED and manifest is not present else set()
            setting = completed(manifest.study.settings[number])
            known.setdefault(origin.token, Stored(setting, origin, number, manifest is not present))
    found = _pairs(
        plan, [each for token, each in known.items() if not (each.is_aside and token in discarded)]
    )
    # Discarded runs are still present if a sweep was killed just after it had copied them aside.
    afresh = {*afresh, *(index for index, each in found.items() if each.origin.token in discarded)}
    staying = {index: each.number for index, each in found.items() if not each.is_aside}
    kept = set(staying.values())
    left = [each for each in known.values() if not each.is_aside and each.number not in kept]

    others = [index for index in range(len(plan.cells)) if index not in staying]
    earlier = _predecessors(plan, others, left, {*present.study.layout.columns.values()})
    changes = {each.number: _change(each, plan.cells[index], plan) for index, each in earlier.items()}
    leaving = {each.number: CHANGED if each.number in changes else DROPPED for each in left}
    leaving |= {staying[index]: RECOMPUTED for index in afresh if index in staying}
    places = staying | {index: each.number for index, each in earlier.items()}
    order = sorted(range(len(plan.cells)), key=lambda index: places.get(index, len(present.origins)))
    origins = [
        _kept(found[index].origin, plan.cells[index].stamp)
        if index in found and index not in afresh
        else new_origin(plan, plan.cells[index], known)
        for index in order
    ]
    return Match(order, origins, leaving, changes)


def new_origin(plan: Plan, cell: Cell, taken: Collection[str] = ()) -> Origin:
    """Its token says enough for a lost manifest to be made again."""
    tokens = (f"{_name(plan, cell)}-{_content(cell)}-{count}" for count in itertools.count())
    return Origin(next(token for token in tokens if token not in taken), cell.stamp)


def recovered_origins(plan: Plan, study: Study, folder: Path) -> list[Origin]:
    """For a folder without a manifest: of the runs that it may have all the same."""
    tokens: set[str] = set()
    for path in chunk_files.files_in(folder / CHUNKS):
        if chunk_files.is_intact(path, data := path.read_bytes()):
            tokens.update(chunk_files.tokens_in(chunk_files.header_of(data)).values())
    by_name = grouped(sorted(tokens), lambda token: token.partition("-")[0])
    for width in (study.chunk_width, _WIDTH_OF_VERSION_1) if tokens else ():
        if (identity := version_1_identity(dataclasses.replace(study, chunk_width=width))) in by_name:
            return [Origin(version_1_token(identity, number), Stamp()) for number in range(len(plan.cells))]
    origins = []
    for cell in plan.cells:
        token = by_name.get(_name(plan, cell), [new_origin(plan, cell).token])[0]
        origins.append(Origin(token, cell.stamp if _content(cell) in token else Stamp()))
    return origins


def _kept(origin: Origin, stamp: Stamp) -> Origin:
    """It gets the new stamp only once there is no doubt that its runs stand."""
    return Origin(origin.token, stamp if verdict_on(origin.stamp, stamp) is Verdict.SAME else origin.stamp)


def _pairs(plan: Plan, candidates: list[Stored]) -> dict[int, Stored]:
    """The stored setting whose runs each cell keeps, if any. The surest matches are made first."""

    def may_keep(stored: Stored, cell: Cell, renamed: bool) -> bool:
        verdict = verdict_on(stored.origin.stamp, cell.stamp)
        if verdict is Verdict.CHANGED or not same_problem(stored.setting, cell.setting, plan.precision):
            return False
        incomparable = stored.origin.stamp.software != cell.stamp.software
        return verdict is Verdict.SAME or (stored.origin.reason != CHANGED and (incomparable or not renamed))

    keys: list[tuple[Callable[[Setting, Stamp], Hashable], bool]] = [
        (lambda setting, stamp: (setting.key, _behaviour(stamp)), False),
        (lambda setting, stamp: (_nameless(setting), _behaviour(stamp)), True),
        (lambda setting, _: setting.key, False),
        (lambda setting, _: _nameless(setting), True),
    ]
    found: dict[int, Stored] = {}
    for key, renamed in keys:
        taken = {each.origin.token for each in found.values()}
        free = [each for each in candidates if each.origin.token not in taken]
        groups = defaultdict(list)
        for each in free:
            groups[key(each.setting, each.origin.stamp)].append(each)
        for index, cell in enumerate(plan.cells):
            group = [] if index in found else groups.get(key(cell.setting, cell.stamp), [])
            if stored := next((each for each in group if may_keep(each, cell, renamed)), None):
                found[index] = stored
                group.remove(stored)
    return found


def _behaviour(stamp: Stamp) -> Stamp:
    """Equal just if the verdict is that they are the same."""
    return dataclasses.replace(stamp, platform="", shape="", source="")


def _nameless(setting: Setting) -> Hashable:
    """All that decides its runs, but for the code of the user's own. That is known by its label."""
    choices = [getattr(setting, kind) for kind in KINDS]
    own = {
        kind: dataclasses.replace(choice, name="")
        for kind, choice in zip(KINDS, choices, strict=True)
        if not is_ours(setting, kind)
    }
    return dataclasses.replace(setting, warmup=0, **own).key


def _predecessors(
    plan: Plan, indices: list[int], left: list[Stored], columns: set[Column]
) -> dict[int, Stored]:
    """For those cells, the leaving setting that a table would have shown alike, if there is one."""

    def names(setting: Setting) -> Hashable:
        return setting.algorithm.name, setting.problem.name, *(getattr(setting, name) for name in FACTORS)

    def is_alike(setting: Setting, cell: Cell) -> bool:
        """A parameter that the sweep does not set has its default, and so a new value of it is an edit."""
        return setting.key == cell.setting.key or all(
            getattr(setting, kind).parameters.get(name) == getattr(cell.setting, kind).parameters[name]
            for kind in KINDS
            for name in getattr(cell.setting, kind).parameters
            if name in getattr(cell, kind).named or Column(kind, name) in columns or is_ours(setting, kind)
        )

    groups, found = grouped(left, lambda each: names(each.setting)), {}
    for index in indices:
        group = groups.get(names(plan.cells[index].setting), [])
        if stored := next((each for each in group if is_alike(each.setting, plan.cells[index])), None):
            found[index] = stored
            group.remove(stored)
    return found


def _change(stored: Stored, cell: Cell, plan: Plan) -> str:
    old, new = stored.setting, cell.setting
    if (old.curve_points, old.curve_scale) != (new.curve_points, new.curve_scale):
        return "the curve"
    edited = old.algorithm != new.algorithm or not same_algorithm(stored.origin.stamp, cell.stamp)
    if edited and old.problem == new.problem and same_problem(old, new, plan.precision):
        return f"the algorithm {cell.algorithm.label!r}"
    return f"the problem {cell.problem.label!r}"


def _name(plan: Plan, cell: Cell) -> str:
    return digest([plan.seed, plan.precision, dataclasses.replace(cell.setting, fingerprint=[])])[:16]


def _content(cell: Cell) -> str:
    return digest([cell.stamp, cell.setting.fingerprint])[:16]
