"""Reports of invented results, whose right reading is known. Nothing is compiled or run."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.report.evidence import Evidence
from jtcell.analysis.report.page import write_report
from jtcell.analysis.report.pictures.scene import Picture
from jtcell.analysis.report.sections import sections_of
from jtcell.analysis.study import Study, describe
from jtcell.analysis.sweep_result import SweepResult
from jtcell.core.engine.record import ARRAYS, Record
from jtcell.running.sweeps.plan import make_plan
from jtcell.running.sweeps.report_layout import make_layout


class Invented:
    """A `Source`. `errors(row)` gives the error of each run of a setting, and a negative one has failed."""

    def __init__(self, folder, errors, keys):
        plan = make_plan({"problems": "g24_1", "periods": 2, "figures": [], "runs": 1} | keys)
        layout, settings = make_layout(plan, Path(folder), "Invented"), [cell.setting for cell in plan.cells]
        self.folder, self.versions = folder, []
        self.study = Study(plan.runs, 0, "float64", 8, settings, layout)
        rows = (describe(*pair, layout.columns) for pair in zip(settings, layout.labels, strict=True))
        self.errors = [np.array(errors(row), float) for row in rows]
        self.missing_runs = sum(not len(each) for each in self.errors)

    def runs_of(self, setting):
        return len(self.errors[setting])

    def records(self, settings):
        for setting in settings:
            if len(self.errors[setting]):
                yield setting, 0, self._record(setting)

    def _record(self, setting):
        own = self.study.settings[setting]
        errors = np.repeat(self.errors[setting][:, None], own.periods, 1)
        zeros, sizes = np.zeros(errors.shape), abs(errors)
        arrays = dict.fromkeys(ARRAYS, zeros) | {"empty": zeros > 0, "best_x": np.stack([zeros, zeros], -1)}
        arrays |= dict.fromkeys(["evaluations", "candidates"], zeros.astype(int) + own.evaluations)
        arrays |= {"nonfinite": zeros.astype(int), "best_f": sizes, "error_sum": sizes, "scored": zeros + 1}
        arrays["violation"] = 1.0 * (errors < 0) * (np.arange(own.periods) == 0)
        arrays["checkpoints"] = sizes[..., None] * np.linspace(2, 1, 20)
        if own.fingerprint:  # the tests' own problems have no optimum
            arrays |= dict.fromkeys(["optimum", "error_sum", "period_arr"], zeros + np.nan)
        return Record(**arrays)

    def landscape(self, setting):
        slope = np.add.outer(np.arange(5.0), np.arange(5.0))[None]
        return Landscape(np.array([0]), np.array([[0.0, 1], [0, 1]]), slope, slope - 6)

    def snapshots(self, setting, column):
        return [{"period": 0, "population": "only", "x": [0.5, 0.5], "f": 1.0}]

    def operator_samples(self, setting):
        return {"only": np.full((2, 3), 50.0)}


def pictures(source):
    """Those that a report of it would draw, by the last word of their names."""
    sections = sections_of(Evidence(SweepResult(source)))
    items = (item for section in sections for item in section.items if isinstance(item, Picture))
    return {item.name.split()[-1]: item for item in items}


def report(folder, errors, **keys):
    return Page(write_report(SweepResult(Invented(folder, errors, keys)), folder, pdf=False))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.folder, self.tags, self.texts, self.tables = path.parent, [], [], []
        self.in_cell = False
        self.feed(path.read_text("utf-8"))

    @property
    def summary(self):
        """Its sentences, without its table."""
        text = " ".join(" ".join(self.texts).split())
        return text[text.index("Summary") : text.index("Contents")].partition(" Wins by")[0]

    def read(self, name):
        """A table's or a figure's file, as plain text."""
        (path,) = self.folder.glob(f"*/{name}")
        return path.read_text("utf-8").replace("\\", "")

    def data(self, name):
        return pandas.read_csv(self.folder / "tables" / f"{name}.csv", encoding="utf-8-sig")

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.tables.append([])
        if tag == "tr":
            self.tables[-1].append([])
        if tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.texts.append(data)
        if self.in_cell:
            self.tables[-1][-1][-1] += data
