"""Assemble the report and write it."""

import base64
import re
import unicodedata
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from jtcell.analysis.report import tables
from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.pictures.rendering import render_all
from jtcell.analysis.report.pictures.scene import Picture
from jtcell.analysis.report.report_files import FIGURES, PAGE, TABLES, check_room, replace_report
from jtcell.analysis.report.sections import sections_of
from jtcell.analysis.report.tables import Table
from jtcell.analysis.sweep_result import SweepResult, run_measures_of, source_of

_MOST_ROWS = 1000  # of a table on the page; its files have them all
_TYPES = {
    "csv": ("CSV", "text/csv;charset=utf-8"),
    "md": ("Markdown", "text/markdown;charset=utf-8"),
    "tex": ("LaTeX", "application/x-tex"),
    "svg": ("SVG", "image/svg+xml"),
    "pdf": ("PDF", "application/pdf"),
}


class _Download(NamedTuple):
    kind: str
    name: str
    address: str  # which holds the file itself


def write_report(results: SweepResult, folder: Path, pdf: bool) -> Path:
    check_room(folder)
    evidence = Evidence(results)
    sections = sections_of(evidence)
    sketches = [item.sketch for section in sections for item in section.items if isinstance(item, Picture)]
    drawn = iter(render_all(sketches, ["svg", *["pdf"] * pdf]))
    for section in sections:
        section.items[:] = [
            item._replace(files=next(drawn)) if isinstance(item, Picture) else item for item in section.items
        ]
    files: dict[str, bytes] = {}

    def downloads(item: Table | Picture) -> list[_Download]:
        """Enter the item's files under a name that is not yet taken."""
        if isinstance(item, Table):
            forms = {"csv": tables.to_csv, "md": tables.to_markdown, "tex": tables.to_latex}
            part, contents = TABLES, {suffix: form(item).encode() for suffix, form in forms.items()}
        else:
            part, contents = FIGURES, dict(item.files)
        stem = next(
            stem for stem in _stems(item.name) if f"{part}/{stem}.{next(iter(contents))}" not in files
        )
        files.update({f"{part}/{stem}.{suffix}": data for suffix, data in contents.items()})
        return [
            _Download(
                _TYPES[suffix][0],
                f"{stem}.{suffix}",
                f"data:{_TYPES[suffix][1]};base64,{base64.b64encode(data).decode()}",
            )
            for suffix, data in contents.items()
        ]

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        study=evidence.study,
        summary=sections[0],
        sections=sections[1:],
        downloads=downloads,
        most_rows=_MOST_ROWS,
        versions=results.versions,
        stored_runs=len(run_measures_of(results)),
        candidates=int(run_measures_of(results)["candidates"].sum()),
        nonfinite=int(run_measures_of(results)["nonfinite"].sum()),
        doubted=evidence.doubted_problems(),
        missing_runs=source_of(results).missing_runs,
    )
    replace_report(folder, files | {PAGE: page.encode()})
    return folder / PAGE


def _stems(name: str) -> Iterator[str]:
    """Names for a file that are safe on every system, whatever the user typed."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9_]+", letters))[-80:].strip("-") or "untitled"
    yield stem
    yield from (f"{stem}-{number}" for number in range(2, 10**9))
