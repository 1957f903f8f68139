"""A sweep's folder: which runs it holds, and how they are read and added to."""

import copy
import dataclasses
import errno
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.sweep_result import SweepResult
from jtcell.core.engine.record import Record, measured_by
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.support.checks import InputError
from jtcell.core.support.files import PARTIAL, write_whole, writing
from jtcell.running.sweeps.storage import chunk_files
from jtcell.running.sweeps.storage.chunk_files import Header, Populations, Span
from jtcell.running.sweeps.storage.manifest import Manifest, manifests_aside

_PARTS = CHUNKS, _LANDSCAPES, _OPERATORS, _FRONTS = "chunks", "landscapes", "operators", "fronts"
_DAMAGED = "damaged"


class _Part(NamedTuple):
    """Consecutive runs of one setting in a file."""

    span: Span  # with the number that the setting has in that file
    path: Path


def write_report(results: SweepResult, folder: Path, pdf: bool) -> Path:
    from jtcell.analysis.report import page  # here, since Matplotlib is slow to import

    return page.write_report(results, folder, pdf)


class Store:
    """The intact files of a folder. Creating one reads them all, to check them.

    A file names its settings by their tokens, so it is read rightly whatever numbers they have by now.
    """

    damaged: list[Path]
    versions: list[dict[str, str]]  # each set of them that has computed a chunk
    _parts: dict[int, list[_Part]]
    _pictures: dict[tuple[str, int], list[Path]]  # by part and setting
    _outdated: dict[Path, set[str]]  # files for `tidy`, each with the tokens of its runs that are not ours
    write_report = staticmethod(write_report)

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = self.report_folder = folder
        self._take(manifest)
        self._reference_fronts: dict[int, ReferenceFronts] = {}
        self._scan([folder])
        strangers = {token: path for path, tokens in self._outdated.items() for token in tokens}
        if strangers:
            known = {token for each in manifests_aside(folder).values() for token in each.tokens}
            for token in strangers.keys() - known:
                raise InputError(
                    f"{strangers[token]} belongs to a sweep with different settings. Choose another folder, "
                    "or move it."
                )

    def under(self, manifest: Manifest) -> "Store":
        """The folder with a new manifest. Its files are read again only if they now mean something else."""
        if self._outdated or manifest.tokens[: len(self._numbers)] != self.manifest.tokens:
            return Store(self.folder, manifest)
        store = copy.copy(self)
        store._take(manifest)
        return store

    def header(self, settings: Iterable[int]) -> Header:
        """What a file with these settings says of itself."""
        return chunk_files.new_header({each: self.manifest.origins[each].token for each in settings})

    @property
    def stored_runs(self) -> int:
        return sum(map(self.runs_of, range(len(self.study.settings))))

    @property
    def missing_runs(self) -> int:
        return sum(span.runs for setting in range(len(self.study.settings)) for span in self.missing(setting))

    def runs_of(self, setting: int) -> int:
        return sum(span.runs for span in self.held(setting))

    def held(self, setting: int) -> list[Span]:
        return [span._replace(setting=setting) for span, _ in self._held(setting)]

    def missing(self, setting: int) -> Iterator[Span]:
        """The runs that the study asks for and the folder lacks."""
        reached, wanted = 0, self.study.runs
        for span in [*self.held(setting), Span(setting, wanted, 0)]:
            if reached < min(span.first, wanted):
                yield Span(setting, reached, min(span.first, wanted) - reached)
            reached = span.first + span.runs

    def records(self, settings: Collection[int]) -> Iterator[tuple[int, int, Record]]:
        """Every stored run of these settings once, as (setting, first run, record), a file at a time."""
        self._follow(settings)
        by_file = defaultdict(list)
        for setting in settings:
            for span, path in self._held(setting):
                by_file[path].append((setting, span))
        for path, spans in by_file.items():
            stored = chunk_files.decode_chunk(self._read(path))
            ends = {(whole.setting, whole.first + whole.runs): record for whole, record in stored.items()}
            for setting, span in spans:
                record = ends[span.setting, span.first + span.runs]
                record = dataclasses.replace(record, warmup=self.study.settings[setting].warmup)
                record = jax.tree.map(lambda array, n=span.runs: array[-n:], record)
                yield setting, span.first, measured_by(record, self.reference_fronts(setting))

    def snapshots(self, setting: int, column: str) -> list[dict[str, object]]:
        self._follow([setting])
        return [
            cell
            for span, path in self._held(setting)
            if span.first == 0
            for cell in chunk_files.decode_snapshots(self._read(path), column)
            if cell["setting"] == span.setting
        ]

    def landscape(self, setting: int) -> Landscape | None:
        data = self._picture(_LANDSCAPES, setting)
        return None if data is None else chunk_files.decode_landscape(data)

    def operator_samples(self, setting: int) -> Populations:
        data = self._picture(_OPERATORS, setting)
        return {} if data is None else chunk_files.decode_samples(data)

    def reference_fronts(self, setting: int) -> ReferenceFronts | None:
        if setting not in self._reference_fronts and (data := self._picture(_FRONTS, setting)):
            self._reference_fronts[setting] = chunk_files.decode_reference_fronts(data)
        return self._reference_fronts.get(setting)

    def add_chunk(self, data: bytes, span: Span) -> None:
        self._add(self.folder / CHUNKS / chunk_files.name_for(data, span.setting, span.first), data)

    def add_landscape(self, setting: int, landscape: Landscape) -> None:
        self._set(_LANDSCAPES, setting, chunk_files.encode_landscape(self.header([setting]), landscape))

    def add_operator_samples(self, setting: int, samples: Populations) -> None:
        self._set(_OPERATORS, setting, chunk_files.encode_samples(self.header([setting]), samples))

    def set_reference_fronts(self, setting: int, reference_fronts: ReferenceFronts) -> None:
        """No run depends on it, so a corrected one replaces what was there."""
        data = chunk_files.encode_reference_fronts(self.header([setting]), reference_fronts)
        self._set(_FRONTS, setting, data)
        self._reference_fronts.pop(setting, None)

    def adopt(self, other: "Store") -> None:
        """Copy what the `other` folder has of our settings, and we lack."""
        paths: dict[Path, None] = {}
        for theirs, token in enumerate(other.manifest.tokens):
            if (ours := self._numbers.get(token)) is None:
                continue
            have = {run for _, first, runs in self.held(ours) for run in range(first, first + runs)}
            for span, path in other._held(theirs):
                if not have.issuperset(range(span.first, span.first + span.runs)):
                    paths[path] = None
            for part in _PARTS[1:]:
                if not self._pictures[part, ours] and (data := other._picture(part, theirs)):
                    self._set(part, ours, data)
        for path in paths:
            self._add_own_part(other._read(path))

    def tidy(self) -> None:
        """Set damaged files aside, and remove what a killed writer left half written.

        Leave in `chunks/` only the runs of the present settings, under their present numbers, for those who
        read the files themselves. Any others have a copy in a folder that is set aside.
        """
        with writing(self.folder):
            for path in self.damaged:
                warnings.warn(
                    f"{path} is damaged. It is moved to {_DAMAGED}/ and computed again.", stacklevel=2
                )
                (self.folder / _DAMAGED).mkdir(exist_ok=True)
                path.replace(self.folder / _DAMAGED / path.name)
            self.damaged = []
            for part in _PARTS:
                for path in (self.folder / part).glob(PARTIAL):
                    path.unlink()
        outdated, self._outdated = self._outdated, {}
        for parts in self._parts.values():
            parts[:] = [part for part in parts if part.path not in outdated]
        for path in outdated:
            if path.parent.name == CHUNKS:
                self._add_own_part(self._read(path))
            with writing(path):
                path.unlink()

    def _take(self, manifest: Manifest) -> None:
        self.manifest, self.study = manifest, manifest.study
        self._numbers = {token: number for number, token in enumerate(manifest.tokens)}

    def _scan(self, folders: list[Path]) -> None:
        self.damaged, self.versions, self._outdated = [], [], {}
        self._parts, self._pictures = defaultdict(list), defaultdict(list)
        for path in (
            path for home in folders for part in _PARTS for path in chunk_files.files_in(home / part)
        ):
            try:
                data = self._read(path)
            except InputError:
                self.damaged.append(path)
            else:
                self._enter(path, data)

    def _follow(self, settings: Iterable[int]) -> None:
        """A later sweep into the folder may have rewritten their files, or set their runs aside."""
        paths = [part.path for each in settings for part in self._parts[each]]
        paths += [path for each in settings for part in _PARTS[1:] for path in self._pictures[part, each]]
        if gone := [path for path in paths if not path.exists()]:
            known, before = dict(vars(self)), self.stored_runs
            self._scan([self.folder, *manifests_aside(self.folder)])
            if self.stored_runs < before:
                vars(self).update(known)
                raise OSError(errno.ENOENT, f"cannot read {gone[0]}: it is no longer there.")

    def _picture(self, part: str, setting: int) -> bytes | None:
        if self._pictures[part, setting]:
            self._follow([setting])
        paths = self._pictures[part, setting]
        return self._read(paths[0]) if paths else None

    def _set(self, part: str, setting: int, data: bytes) -> None:
        path, earlier = (
            self.folder / part / chunk_files.name_for(data, setting),
            self._pictures[part, setting],
        )
        if path not in earlier:
            write_whole(path, data)
        with writing(self.folder):
            for outdated in set(earlier) - {path}:
                outdated.unlink()
        self._pictures[part, setting] = [path]

    def _add_own_part(self, chunk: bytes) -> None:
        if data := chunk_files.renumbered(chunk, self._numbers):
            self.add_chunk(data, chunk_files.spans_in(chunk_files.header_of(data))[0])

    def _add(self, path: Path, data: bytes) -> None:
        write_whole(path, data)
        self._enter(path, data)

    def _read(self, path: Path) -> bytes:
        try:
            data = path.read_bytes()
        except OSError as error:  # which may pass, so the file does not count as damaged
            raise OSError(error.errno, f"cannot read {path}: {error.strerror}.") from error
        if not chunk_files.is_intact(path, data):
            raise InputError(f"{path} is damaged. Run the sweep again to replace it.")
        return data

    def _enter(self, path: Path, data: bytes) -> None:
        header = chunk_files.header_of(data)
        tokens = chunk_files.tokens_in(header)
        ours = {theirs: self._numbers[token] for theirs, token in tokens.items() if token in self._numbers}
        if path.parent.name != CHUNKS:
            for setting in ours.values():
                self._pictures[path.parent.name, setting].append(path)
            if not ours:
                self._outdated[path] = set()
            return
        if any(ours.get(theirs) != theirs for theirs in tokens):
            self._outdated[path] = {*tokens.values()} - self._numbers.keys()
        if ours and header["versions"] not in self.versions:
            self.versions.append(header["versions"])
        for span in chunk_files.spans_in(header):
            if span.setting in ours:
                self._parts[ours[span.setting]].append(_Part(span, path))

    def _held(self, setting: int) -> Iterator[_Part]:
        """In order, and without the repeats that a file restored from a backup may bring."""
        reached = 0
        for span, path in sorted(self._parts[setting], key=lambda part: (part.span[1:], part.path)):
            first, end = max(span.first, reached), span.first + span.runs
            if first < end:
                yield _Part(Span(span.setting, first, end - first), path)
                reached = end
