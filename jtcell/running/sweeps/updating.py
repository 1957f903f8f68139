"""Bring a folder into line with a plan, so that it holds only runs that the plan would compute.

Each step leaves a folder from which the same call goes on: runs are copied aside, the manifest is replaced,
and only then do they leave `chunks/`.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing
from pathlib import Path

from jtcell.analysis.report.report_files import check_room
from jtcell.analysis.study import Layout, Study
from jtcell.core.engine.record import Record
from jtcell.core.support.checks import warn
from jtcell.running.cases import Case
from jtcell.running.chunking.widths import default_width
from jtcell.running.sweeps.computing.dispatching import Dispatcher
from jtcell.running.sweeps.matching import (
    check_shared,
    match,
    new_origin,
    recovered_origins,
)
from jtcell.running.sweeps.plan import Plan
from jtcell.running.sweeps.replay import replay
from jtcell.running.sweeps.storage import manifest
from jtcell.running.sweeps.storage.aside import bring_back, set_aside
from jtcell.running.sweeps.storage.chunk_files import Span, decode_chunk
from jtcell.running.sweeps.storage.manifest import CHANGED, Manifest, Verdict, manifests_aside, verdict_on
from jtcell.running.sweeps.storage.store import Store

_NAMED = 4  # the most algorithms or problems in a warning


class Update:
    """Nothing is changed unless the plan fits the folder.

    Attributes:
        store: The folder as it now is.
        cells: The plan's, in the order of the store's settings.
        set_aside: The folders to which runs have gone.
    """

    def __init__(
        self, folder: Path, plan: Plan, layout: Layout, afresh: Collection[int], accelerated: bool
    ) -> None:
        self._plan, self.set_aside = plan, list[Path]()
        present = _present(folder, plan, layout, accelerated)
        self.store, aside = Store(folder, present), manifests_aside(folder).values()
        self._tokens = {token for each in (present, *aside) for token in each.tokens}
        found = match(plan, present, aside, afresh)
        self.cells = [plan.cells[index] for index in found.order]
        study = dataclasses.replace(
            present.study,
            runs=plan.runs,
            settings=[cell.setting for cell in self.cells],
            layout=layout.of_settings(found.order),
        )
        self._replace(Manifest(study, found.origins), found.leaving, found.changes)

    def verify(self, chosen: Collection[int], dispatcher: Dispatcher, check_lock: Callable[[], None]) -> None:
        """Repeat a few runs of the `chosen` settings whose stamps leave a doubt, and act on the result."""
        store, origins = self.store, [*self.store.manifest.origins]
        verdicts = {each: verdict_on(origins[each].stamp, self.cells[each].stamp) for each in chosen}
        doubted = [each for each in chosen if verdicts[each] is not Verdict.SAME]
        if not doubted:
            return

        def repeat(cases: list[Case], spans: list[Span]) -> Iterator[tuple[Span, Record]]:
            with closing(dispatcher.files(store, cases, spans, "checking stored runs")) as files:
                yield from (each for _, data in files for each in decode_chunk(data).items())

        stored = {each: verdicts[each] for each in doubted if store.runs_of(each)}
        changed, unrepeatable = (
            replay(store, [cell.case for cell in self.cells], stored, repeat) if stored else ([], [])
        )
        check_lock()
        self._warn_of_kept({each: stored[each] for each in stored.keys() - changed}, unrepeatable)
        labels = store.study.layout.labels
        for each in doubted:
            origins[each] = dataclasses.replace(origins[each], stamp=self.cells[each].stamp)
        for each in changed:
            origins[each] = new_origin(self._plan, self.cells[each], self._tokens)
        changes = {each: "what {!r} computes on {!r}".format(*labels[each]) for each in changed}
        self._replace(store.manifest._replace(origins=origins), dict.fromkeys(changed, CHANGED), changes)

    def _warn_of_kept(self, verdicts: Mapping[int, Verdict], unrepeatable: Collection[int]) -> None:
        """Where the evidence for keeping runs is weak."""
        cells = {each: self.cells[each] for each in sorted(verdicts)}
        unchecked = [
            f"{cell.algorithm.label!r} on {cell.problem.label!r}"
            for each, cell in cells.items()
            if each in unrepeatable and not (cell.algorithm.built_in and cell.problem.built_in)
        ]
        if unchecked:
            warn(
                f"Noise or rounding changes the runs of {_listed(unchecked)} from their start, so the stored "
                "ones cannot be checked. They are kept. If the code has changed, ask to recompute them."
            )
        touched = [
            repr(cell.problem.label)
            for each, cell in cells.items()
            if verdicts[each] is Verdict.OTHER_DATA and each not in unrepeatable
        ]
        if touched:
            warn(
                f"Something that the functions of {_listed(touched)} can reach has changed. One run of each "
                "setting came out as before, so the stored runs are kept. If the change may affect others, "
                "ask to recompute them."
            )

    def _replace(self, new: Manifest, leaving: Mapping[int, str], changes: Mapping[int, str]) -> None:
        old = self.store
        if place := set_aside(old, leaving):
            self.set_aside.append(place)
        if runs := sum(map(old.runs_of, changes)):
            # Before the manifest changes, so that a killed sweep says it again rather than never.
            subjects = _listed([text for number, text in changes.items() if old.runs_of(number)])
            warn(
                f"Since the last sweep into {old.folder}, there is a change in {subjects}. The {runs:,} "
                f"earlier runs are set aside in {place}, and are not mixed with new ones."
            )
        new.write(old.folder)
        self.store = old.under(new)
        self.store.tidy()
        bring_back(self.store)


def _present(folder: Path, plan: Plan, layout: Layout, accelerated: bool) -> Manifest:
    if (folder / manifest.NAME).exists():
        stored = Manifest.read(folder)
        check_shared(stored.study, plan, folder)
        return stored
    check_room(folder)
    width = plan.chunk_width or default_width(plan.runs * len(plan.cells), accelerated)
    study = Study(plan.runs, plan.seed, plan.precision, width, [cell.setting for cell in plan.cells], layout)
    return Manifest(study, recovered_origins(plan, study, folder))


def _listed(texts: list[str]) -> str:
    distinct = [*dict.fromkeys(texts)]
    shown = distinct if len(distinct) <= _NAMED else [*distinct[: _NAMED - 1], "more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
