"""Open the folder of a sweep, or several as one."""

import dataclasses
import itertools
import os
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.report.setting_selection import grouped
from jtcell.analysis.study import KINDS, Column, Setting, Study, describe, plain_text
from jtcell.analysis.sweep_result import SweepResult
from jtcell.core.engine.record import Record
from jtcell.core.support.checks import InputError, warn
from jtcell.running.sweeps.matching import same_problem
from jtcell.running.sweeps.replay import share_differing
from jtcell.running.sweeps.report_layout import joined_layout
from jtcell.running.sweeps.storage import manifest
from jtcell.running.sweeps.storage.chunk_files import Populations
from jtcell.running.sweeps.storage.manifest import Manifest, Stamp, Verdict, completed, verdict_on
from jtcell.running.sweeps.storage.store import Store, write_report

_JOINED = "joined"
_RELABEL = "Give one of them another label, and run its sweep again, which computes nothing."


def load(folder: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> SweepResult:
    """Open the folder of a sweep, finished or not, or a list of folders as one result. Nothing is written.

    A setting that is in several of them is taken from the one that has the most runs of it.

    Warns:
        UserWarning: If a file is damaged, or runs are missing.

    Raises:
        InputError: If a folder holds no sweep. Also if two differ in seed or precision, or give one label
            to different algorithms or problems.
    """
    folders = [*folder] if isinstance(folder, Iterable) and not isinstance(folder, str) else [folder]
    if not folders or not all(isinstance(each, str | os.PathLike) for each in folders):
        raise InputError(f"give the folder of a sweep, or a list of them, not {folder!r}.")
    stores = [_opened(Path(each).expanduser()) for each in folders]
    for path in (path for store in stores for path in store.damaged):
        warnings.warn(f"{path} is damaged, and is left out. Run the sweep again to replace it.", stacklevel=2)
    source = stores[0] if len(stores) == 1 else Joined(stores)
    if missing := source.missing_runs:
        place = " and ".join(str(store.folder) for store in stores if store.missing_runs)
        wanted = missing + source.stored_runs
        warnings.warn(
            f"The sweep in {place} is unfinished: {missing:,} of {wanted:,} runs are missing.", stacklevel=2
        )
    return SweepResult(source)


def _opened(folder: Path) -> Store:
    if not (folder / manifest.NAME).is_file():
        reason = f"it has no {manifest.NAME}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} holds no sweep: {reason}.")
    return Store(folder, Manifest.read(folder))


class _Member(NamedTuple):
    """A setting of one of the folders."""

    store: Store
    number: int
    setting: Setting

    @property
    def labels(self) -> list[str]:
        return self.store.study.layout.labels[self.number]

    @property
    def stamp(self) -> Stamp:
        return self.store.manifest.origins[self.number].stamp


class Joined:
    """Several folders as one source of results. The runs of a setting all come from one of them."""

    write_report = staticmethod(write_report)

    def __init__(self, stores: list[Store]) -> None:
        first = stores[0]
        for store in stores:
            for name in ("seed", "precision"):
                if (theirs := getattr(store.study, name)) != (ours := getattr(first.study, name)):
                    raise _clash(first, store, f"the {name} is {ours} in one and {theirs} in the other.")
        self.folder, self.report_folder = first.folder, first.folder / _JOINED
        members = [
            [_Member(store, number, completed(each)) for number, each in enumerate(store.study.settings)]
            for store in stores
        ]
        everyone = [each for own in members for each in own]
        _check_labels(everyone)
        self._copies = [*grouped(everyone, lambda each: each.setting.key).values()]
        self._chosen = [
            max(copies, key=lambda each: each.store.runs_of(each.number)) for copies in self._copies
        ]
        unlike = []
        for copies, chosen in zip(self._copies, self._chosen, strict=True):
            unlike += [(each, chosen) for each in copies if each is not chosen and not _agree(each, chosen)]
        for other, chosen in unlike[:1]:
            warn(
                f"{other.store.folder} and {chosen.store.folder} have different runs of {_subject(chosen)}, "
                "though no difference in their code is known. Noise, another machine's rounding or another "
                f"version of a simulator would do that. Those of {chosen.store.folder} are used."
            )
        numbers = {each.setting.key: number for number, each in enumerate(self._chosen)}
        layouts = [
            store.study.layout.renumbered({each.number: numbers[each.setting.key] for each in own})
            for store, own in zip(stores, members, strict=True)
        ]
        self.study: Study = dataclasses.replace(
            first.study,
            runs=max(store.study.runs for store in stores),
            settings=[each.setting for each in self._chosen],
            layout=joined_layout(layouts, [each.labels for each in self._chosen]),
        )
        self._check_rows()
        self.versions: list[dict[str, str]] = []
        for store in dict.fromkeys(each.store for each in self._chosen):
            self.versions += [each for each in store.versions if each not in self.versions]

    @property
    def stored_runs(self) -> int:
        return sum(map(self.runs_of, range(len(self._chosen))))

    @property
    def missing_runs(self) -> int:
        return sum(span.runs for store, number, _ in self._chosen for span in store.missing(number))

    def runs_of(self, setting: int) -> int:
        store, number, _ = self._chosen[setting]
        return store.runs_of(number)

    def records(self, settings: Collection[int]) -> Iterator[tuple[int, int, Record]]:
        for store, own in grouped(settings, lambda each: self._chosen[each].store).items():
            numbers = {self._chosen[each].number: each for each in own}
            for number, first, record in store.records(numbers):
                yield numbers[number], first, record

    def snapshots(self, setting: int, column: str) -> list[dict[str, Any]]:
        store, number, _ = self._chosen[setting]
        return store.snapshots(number, column)

    def operator_samples(self, setting: int) -> Populations:
        return next(filter(None, (store.operator_samples(n) for store, n, _ in self._copies[setting])), {})

    def landscape(self, setting: int) -> Landscape | None:
        return next(
            filter(None, (store.landscape(number) for store, number, _ in self._copies[setting])), None
        )

    def _check_rows(self) -> None:
        """Two settings must not look the same in a table."""
        seen: dict[Hashable, _Member] = {}
        for member in self._chosen:
            row = describe(member.setting, member.labels, self.study.layout.columns)
            if (other := seen.setdefault((*row.values(),), member)) is not member:
                difference = _difference(_flat(other.setting), _flat(member.setting))
                raise _clash(other.store, member.store, f"{_subject(member)} has {difference}.")


def _check_labels(members: list[_Member]) -> None:
    """A label must stand for the same thing wherever that can be compared, even in different settings."""
    columns = {each for member in members for each in member.store.study.layout.columns.values()}

    def unshown(kind: str, member: _Member) -> tuple[tuple[str, Any], ...]:
        choice = getattr(member.setting, kind)
        own = (each for each in sorted(choice.parameters.items()) if Column(kind, each[0]) not in columns)
        return (kind, choice.name), *own

    for kind in KINDS:
        for label, same in grouped(members, partial(_label, kind)).items():
            if pair := _unlike(same, partial(unshown, kind)):
                difference = _difference(*(dict(unshown(kind, each)) for each in pair))
                raise _clash(pair[0].store, pair[1].store, f"{label!r} has {difference}. {_RELABEL}")
    traced_alike = grouped(members, lambda each: (each.labels[0], each.stamp.software, each.stamp.shape))
    for (label, *_), same in traced_alike.items():
        if pair := _unlike(same, lambda each: each.stamp.algorithm):
            raise _clash(
                pair[0].store, pair[1].store, f"their algorithms {label!r} differ in code. {_RELABEL}"
            )
    alike = grouped(members, lambda each: (each.labels[1], each.setting.problem.key, each.setting.periods))
    for (label, *_), (first, *others) in alike.items():
        for other in others:
            # A problem on the host has only its code to show, and it alone has `data`.
            by_code = first.stamp.data and first.stamp.software == other.stamp.software
            if not same_problem(first.setting, other.setting, first.store.study.precision) or (
                by_code and first.stamp.problem != other.stamp.problem
            ):
                reason = f"their problems {label!r} differ in functions or data. {_RELABEL}"
                raise _clash(first.store, other.store, reason)


def _label(kind: str, member: _Member) -> str:
    return member.labels[KINDS.index(kind)]


def _unlike(members: list[_Member], value: Callable[[_Member], Hashable]) -> tuple[_Member, _Member] | None:
    """Members of two folders that have no such value in common. One folder may well have several."""
    folders = [(own[0], {*map(value, own)}) for own in grouped(members, lambda each: each.store).values()]
    pairs = itertools.combinations(folders, 2)
    return next(((one, other) for (one, ours), (other, theirs) in pairs if ours.isdisjoint(theirs)), None)


def _difference(first: dict[str, Any], second: dict[str, Any]) -> str:
    name = next(name for name in first | second if first.get(name, ...) != second.get(name, ...))
    one, other = (plain_text(each.get(name)) or "absent" for each in (first, second))
    return f"the {name} {one} in one and {other} in the other"


def _agree(copy: _Member, chosen: _Member) -> bool:
    """Whether most of their runs do. Refuse a difference that may lie in their code."""
    if copy.labels != chosen.labels:
        one, other = next(pair for pair in zip(copy.labels, chosen.labels, strict=True) if pair[0] != pair[1])
        reason = f"{one!r} in one and {other!r} in the other are two labels for the same setting."
        raise _clash(copy.store, chosen.store, f"{reason} Use one of them in both, and run that sweep again.")
    agree = share_differing((copy.store, copy.number), (chosen.store, chosen.number)) <= 0.5
    if not (agree or (copy.stamp.software and verdict_on(copy.stamp, chosen.stamp) is Verdict.SAME)):
        raise _clash(
            copy.store,
            chosen.store,
            f"their runs of {_subject(copy)} differ, so the code or the software was not the same. Run both "
            "sweeps again with the same files and versions, which computes only what has changed.",
        )
    return agree


def _flat(setting: Setting) -> dict[str, Any]:
    names = {kind: getattr(setting, kind).name for kind in KINDS}
    curve = {"curve_points": setting.curve_points, "curve_scale": setting.curve_scale}
    return names | setting.algorithm.parameters | setting.problem.parameters | curve


def _subject(member: _Member) -> str:
    return "{!r} on {!r}".format(*member.labels)


def _clash(first: Store, second: Store, reason: str) -> InputError:
    return InputError(f"{first.folder} and {second.folder} cannot be joined: {reason}")
