"""What `jtcell list` shows. Filling the registries imports JAX, so a file keeps a copy of their summaries."""

import json
import sys
from pathlib import Path

from jtcell.cli.terminal import plain_console, table_of

Catalogue = dict[str, dict[str, str]]  # for algorithms and for problems, the summary of each name

_FILE = Path(__file__).with_suffix(".json")


def registered() -> Catalogue:
    from jtcell.running.arguments import REGISTRIES

    return {kind: {name: each.summary(name) for name in each.names()} for kind, each in REGISTRIES.items()}


def stored() -> Catalogue:
    return json.loads(_FILE.read_text(encoding="utf-8"))


def store() -> None:
    """`make catalogue`."""
    _FILE.write_text(json.dumps(registered(), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def print_names() -> None:
    # A program that has imported a registry may have added to it.
    loaded = {"jtcell.algorithms", "jtcell.problems"} & set(sys.modules)
    console = plain_console()
    for kind, summaries in (registered() if loaded else stored()).items():
        console.print(table_of([kind, ""], summaries.items()), "")
    console.print("jtcell list NAME shows the parameters of one. ALGORITHM+detector notices hidden changes.")
