"""Runs that a sweep no longer shows. They are kept in folders under `aside/`, each a sweep of its own."""

import dataclasses
import itertools
import shutil
from collections.abc import Mapping
from pathlib import Path

from jtcell.core.support.files import writing
from jtcell.running.sweeps.storage.manifest import ASIDE, Manifest, manifests_aside
from jtcell.running.sweeps.storage.store import Store

_UNFINISHED = ".unfinished"


def set_aside(store: Store, reasons: Mapping[int, str]) -> Path | None:
    """Copy the runs of some settings to a new folder, and return it. They leave when `store` is tidied."""
    numbers = [number for number in sorted(reasons) if store.runs_of(number)]
    if not numbers:
        return None
    study = dataclasses.replace(
        store.study,
        runs=min(store.study.runs, *map(store.runs_of, numbers)),
        settings=[store.study.settings[number] for number in numbers],
        layout=store.study.layout.of_settings(numbers),
    )
    origins = [dataclasses.replace(store.manifest.origins[each], reason=reasons[each]) for each in numbers]
    manifest, home = Manifest(study, origins), store.folder / ASIDE
    for latest, found in itertools.islice(manifests_aside(store.folder).items(), 1):
        if found.origins == origins:  # as after a writer was killed just now
            Store(latest, found).adopt(store)
            return latest
    with writing(home):
        if (home / _UNFINISHED).exists():  # it holds only copies
            shutil.rmtree(home / _UNFINISHED)
    Store(home / _UNFINISHED, manifest).adopt(store)
    manifest.write(home / _UNFINISHED)
    with writing(home):
        taken = [int(path.name) for path in home.glob("*") if path.name.isdecimal()]
        return (home / _UNFINISHED).rename(home / str(max(taken, default=0) + 1))


def bring_back(store: Store) -> None:
    """Copy to `store` the runs of its settings that had been set aside."""
    lacking = {token for number, token in enumerate(store.manifest.tokens) if any(store.missing(number))}
    for folder, manifest in manifests_aside(store.folder).items():
        if not lacking.isdisjoint(manifest.tokens):
            store.adopt(Store(folder, manifest))
