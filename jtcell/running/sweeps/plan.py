"""Expand a sweep's description into its settings."""

import dataclasses
import itertools
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jtcell.analysis.study import (
    FACTORS,
    FIGURES,
    KINDS,
    MEASURES,
    TABLES,
    USUAL_FIGURES,
    USUAL_TABLES,
    Grid,
    Setting,
)
from jtcell.core.engine.period_setup import check_fits
from jtcell.core.engine.record import record_bytes
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.modelling.definition import MAX_PERIODS
from jtcell.core.modelling.model import Counts, Model, Row
from jtcell.core.modelling.schedule import reference_fronts_for, split
from jtcell.core.support.checks import RUNS, SEEDS, InputError, Range, check_name
from jtcell.core.toolkit.algorithm import under_protocol
from jtcell.core.tracing.inspection import check_bounds, check_periods, counts_in
from jtcell.core.tracing.traceability import Untraceable
from jtcell.core.xla.compilation import PRECISIONS, computing_in
from jtcell.running.arguments import budget_for, budgets, checked_warmup
from jtcell.running.cases import Case, shape_of, typed
from jtcell.running.chunking.widths import WIDTHS
from jtcell.running.curves import checked_curve, with_curve
from jtcell.running.live.hosting import explain_hosting
from jtcell.running.problem_keys import checked_digest
from jtcell.running.sweeps import reading
from jtcell.running.sweeps.grid_entries import Entry, Variant
from jtcell.running.sweeps.probes import Prober
from jtcell.running.sweeps.python_files import PythonFiles
from jtcell.running.sweeps.stamps import ProblemStamp, Stamper
from jtcell.running.sweeps.storage.manifest import Stamp, same_algorithm

MAX_SETTINGS = 20_000
MAX_STORE_BYTES = 100 * 10**9

_INHERITED = ("algorithms", "problems", *FACTORS, "measures", "tables", "figures")
_GRID_KEYS = ("title", "note", *_INHERITED)
_SWEEP_KEYS = (
    *_GRID_KEYS,
    "runs",
    "seed",
    "precision",
    "chunk_width",
    "curve_points",
    "curve_scale",
    "published",
    "quoted",
    "grid",
    "comparison",
)


class Cell(NamedTuple):
    """A setting, with what it takes to compute and to label it."""

    setting: Setting
    case: Case
    algorithm: Variant
    problem: Variant
    reference_fronts: ReferenceFronts | None  # with several objectives, or if only a run can tell
    stamp: Stamp


@dataclass(frozen=True)
class Plan:
    description: dict[str, Any]
    runs: int
    seed: int
    precision: str
    chunk_width: int | None
    cells: list[Cell]  # each setting once
    grids: list[Grid]


class _Curve(NamedTuple):
    points: int = 0
    scale: str = "linear"


class _Axes(NamedTuple):
    """A grid that has been read and can be counted, but is not yet expanded."""

    location: str
    grid: Grid
    algorithms: list[Entry]
    problems: list[Entry]  # each with its periods
    evaluations: Collection[Any]
    protocols: Collection[Any]
    warmups: Collection[Any]

    @property
    def sizes(self) -> list[int]:
        """How many settings each problem entry makes for each of its numbers of periods."""
        shared = sum(entry.size for entry in self.algorithms)
        shared *= len(self.evaluations) * len(self.protocols) * len(self.warmups)
        return [shared * entry.size for entry in self.problems]


def make_plan(description: Mapping[str, Any], home: Path = Path()) -> Plan:
    """Check everything that can be checked without running, the cheapest things first.

    `home` is where a relative path starts.
    """
    description = reading.table(description, _SWEEP_KEYS)
    runs, seed = (
        RUNS.check("runs", description.get("runs", 50)),
        SEEDS.check("seed", description.get("seed", 0)),
    )
    check_name("precision", precision := description.get("precision", "float64"), PRECISIONS)
    width = WIDTHS.check("chunk_width", description["chunk_width"]) if "chunk_width" in description else None
    scale = description.get("curve_scale", "linear")
    curve = (
        _Curve(points, scale)
        if (points := checked_curve(description.get("curve_points"), scale))
        else _Curve()
    )
    every_axes = list(_read_grids(description))
    _check_size(every_axes, runs)

    cells: list[Cell] = []
    numbers: dict[Hashable, int] = {}
    with computing_in(precision):
        expander = _Expander(runs, curve, PythonFiles(home))
        for axes in every_axes:
            members, named = [], dict[tuple[str, str], None]()
            with reading.within(axes.location):
                for cell in expander.cells(axes):
                    members.append(numbers.setdefault(cell.setting.key, len(cells)))
                    if members[-1] == len(cells):
                        cells.append(cell)
                    _check_same(cells[members[-1]], cell)
                    named |= {(kind, name): None for kind in KINDS for name in getattr(cell, kind).named}
            axes.grid.named.extend(map(list, named))
            axes.grid.settings.extend(dict.fromkeys(members))
    return Plan(description, runs, seed, precision, width, cells, [axes.grid for axes in every_axes])


def _read_grids(description: dict[str, Any]) -> Iterator[_Axes]:
    inherited = {key: description[key] for key in _INHERITED if key in description}
    titles: set[str] = set()
    for number, own in enumerate(reading.listed("grid", description.get("grid", {})), 1):
        location = f"grid {number}" if "grid" in description else ""
        with reading.within(location):
            values = inherited | reading.table(own, _GRID_KEYS)
            title = reading.text(values, "title", location.capitalize() or "Results")
            if title in titles:
                raise InputError(f"another grid has the title {title!r}.")
            titles.add(title)
            measures = reading.names("measure", values.get("measures", []), MEASURES, empty=True)
            figures = reading.names("figure", values.get("figures", USUAL_FIGURES), FIGURES, empty=True)
            tables = reading.names("table", values.get("tables", USUAL_TABLES), TABLES, empty=True)
            algorithms, problems = (_read_entries(kind, values) for kind in ("algorithm", "problem"))
            periods = reading.listed("periods", values.get("periods"))
            axes = _Axes(
                location,
                Grid(title, reading.text(values, "note"), [], measures, figures, [], tables),
                algorithms,
                [entry._replace(periods=periods) if entry.periods is None else entry for entry in problems],
                reading.listed("evaluations", values.get("evaluations")),
                reading.listed("protocol", values.get("protocol", "exact")),
                reading.listed("warmup", values.get("warmup", 0)),
            )
        yield axes


def _read_entries(kind: str, values: dict[str, Any]) -> list[Entry]:
    if f"{kind}s" not in values:
        raise InputError(f"the key '{kind}s' is missing. jtcell list shows the names that it takes.")
    return [Entry.read(kind, entry) for entry in reading.listed(f"{kind}s", values[f"{kind}s"])]


def _periods(entry: Entry) -> Collection[Any]:
    assert entry.periods is not None
    return entry.periods


def _check_size(every_axes: list[_Axes], runs: int) -> None:
    parts = [
        pair for axes in every_axes for pair in zip(axes.sizes, map(_periods, axes.problems), strict=True)
    ]
    settings = sum(size * len(periods) for size, periods in parts)
    if settings > MAX_SETTINGS:
        raise InputError(f"the sweep has {settings:,} settings, and the limit is {MAX_SETTINGS:,}.")
    if settings * runs > RUNS.high:
        raise InputError(f"the sweep has {settings * runs:,} runs in all, and the limit is {RUNS.high:,}.")
    accepted = Range(1, MAX_PERIODS, whole=True)
    stated = [(size, count) for size, periods in parts for count in periods if count is not None]
    _check_bytes(
        sum(size * runs * record_bytes(accepted.check("periods", count), 1) for size, count in stated)
    )


def _check_bytes(size: int) -> None:
    if size > MAX_STORE_BYTES:
        raise InputError(
            f"the sweep's results would take {size / 1e9:,.0f} GB or more before compression, and the limit "
            f"is {MAX_STORE_BYTES / 1e9:.0f} GB. Ask for fewer runs, periods or settings."
        )


class _Expander:
    def __init__(self, runs: int, curve: _Curve, files: PythonFiles) -> None:
        self._runs, self._curve, self._files, self._bytes = runs, curve, files, 0
        self._inspected: dict[Hashable, tuple[Counts, bytes]] = {}  # by the shape of a traced problem
        self._prober, self._stamper, self._explained = Prober(), Stamper(), set[str]()

    def cells(self, axes: _Axes) -> Iterator[Cell]:
        algorithms = [
            (each, entry.problems) for entry in axes.algorithms for each in entry.variants(self._files)
        ]
        names: dict[str, None] = {}
        for entry in axes.problems:
            for problem, periods in itertools.product(entry.variants(self._files), _periods(entry)):
                names |= (own := dict.fromkeys(problem.names))
                chosen = [
                    each for each, only in algorithms if only is None or any(name in only for name in own)
                ]
                if chosen:
                    yield from self._on_problem(axes, chosen, problem, periods)
        for each in axes.algorithms:
            reading.names("problem", each.problems or [], names, empty=True)

    def _on_problem(
        self, axes: _Axes, algorithms: list[Variant], problem: Variant, periods: Any
    ) -> Iterator[Cell]:
        with reading.within(problem.label):
            given = split(problem.item, periods)
            model, rows = typed(given)
            check_bounds(model.bounds)
            reference_fronts = reference_fronts_for(problem.item, given[1])
            if inspected := self._inspect(model, rows, problem.label):
                counts = inspected[0]
                reference_fronts.check(counts.objectives)
                for algorithm in algorithms:
                    check_fits(algorithm.item, model, counts)
            else:  # its functions get the numbers as the user gave them
                model, rows = dataclasses.replace(given[0], traceable=False), given[1]
            check_periods(model, rows, traced=bool(inspected))
            warmups = [checked_warmup(each, len(rows.number)) for each in axes.warmups]
        fingerprint = [] if problem.built_in else self._prober.fingerprint(model, rows)
        stamp = ProblemStamp.of(model, rows, inspected)
        factors = itertools.product(axes.protocols, axes.evaluations, warmups, algorithms)
        for protocol, budget, warmup, algorithm in factors:
            budget = budgets(algorithm.item, protocol).check("evaluations", budget_for(problem.item, budget))
            several = counts.objectives > 1 if inspected else algorithm.item.front_size
            curve = _Curve() if several else self._curve
            size = record_bytes(len(rows.number), len(model.bounds), algorithm.item.front_size, curve.points)
            self._bytes += self._runs * size
            _check_bytes(self._bytes)
            setting = Setting(
                algorithm.choice,
                problem.choice,
                len(rows.number),
                budget,
                str(protocol),
                model.sign < 0,
                fingerprint,
                warmup,
                *curve,
            )
            marked = with_curve(model, budget, curve.points or None, curve.scale)
            case = Case(typed(under_protocol(algorithm.item, protocol)), marked, rows, np.int32(budget))
            with reading.within(algorithm.label):
                own = self._stamper.stamp(case, protocol, stamp)
            yield Cell(setting, case, algorithm, problem, reference_fronts if several else None, own)

    def _inspect(self, model: Model, rows: Row, label: str) -> tuple[Counts, bytes] | None:
        """Its counts and its digest, unless it must be called on the host."""
        try:
            if model.traceable is False:
                return None
            if (shape := shape_of((model, rows.at(0)))) not in self._inspected:
                digest = checked_digest(model, rows.at(0))
                self._inspected[shape] = counts_in(model, rows.at(0)), digest
            return self._inspected[shape]
        except Untraceable as obstacle:
            if model.traceable:
                raise
            if label not in self._explained:
                self._explained.add(label)
                explain_hosting(repr(label), obstacle.args[0])
            return None


def _check_same(first: Cell, second: Cell) -> None:
    """A setting that the description gives twice is computed once."""
    other_problem = first.setting != second.setting or (
        first.case.on_host and first.stamp.problem != second.stamp.problem
    )
    if other_problem or not same_algorithm(first.stamp, second.stamp):
        kind = "problem" if other_problem else "algorithm"
        raise InputError(
            f"two different {kind}s are called {getattr(first, kind).label!r}. Give each a label."
        )
    for kind in KINDS:
        if (one := getattr(first, kind).label) != (other := getattr(second, kind).label):
            raise InputError(f"{one!r} and {other!r} are two labels for the same setting.")
