"""What a sweep computes and how its report is laid out, as plain data that a manifest can hold.

The names of these fields are part of the stored format.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

FRONT_MEASURES = {  # for several objectives
    "mean_igd": "IGD",
    "mean_hypervolume": "hypervolume",
    "coverage_density": "coverage density",
    "coverage_scope": "coverage scope",
    "mean_front_size": "size of a front",
}
MEASURES = {
    "offline_error": "offline error",
    "error_before_change": "error before change",
    "rr": "RR",
    "arr": "ARR",
    "best_f": "best value",
    "success_rate": "success rate",
    "evaluations_to_success": "evaluations to success",
    **FRONT_MEASURES,
}
COVERAGE = "coverage_rate"  # which is of two algorithms, and so no measure of a run
USUAL_FIGURES = ("effects", "recovery", "errors", "convergence", "ecdf", "boxes", "landscapes", "fronts")
FIGURES = (*USUAL_FIGURES, "ranks", "populations", "operators")
USUAL_TABLES = ("ranking", "effects", "means", "coverage")
TABLES = (*USUAL_TABLES, "extremes", "quoted")
FACTORS = ("periods", "warmup", "evaluations", "protocol")  # of every setting, beside algorithm and problem
KINDS = ("algorithm", "problem")


@dataclass(frozen=True)
class Choice:
    """An algorithm or a problem."""

    name: str
    parameters: dict[str, Any]  # all of them, defaults included

    @property
    def key(self) -> Hashable:
        return self.name, frozenset(self.parameters.items())


@dataclass(frozen=True)
class Setting:
    """One cell of a grid."""

    algorithm: Choice
    problem: Choice
    periods: int
    evaluations: int
    protocol: str
    maximize: bool  # the first objective
    fingerprint: list[float] = field(default_factory=list)  # of a problem that is the user's own
    warmup: int = 0
    curve_points: int = 0
    curve_scale: str = "linear"

    @property
    def key(self) -> Hashable:
        factors = (getattr(self, name) for name in FACTORS)
        return self.algorithm.key, self.problem.key, *factors, self.curve_points, self.curve_scale

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {kind: Choice(**data[kind]) for kind in KINDS}
        return cls(**data | parts)


@dataclass(frozen=True)
class Column:
    """A parameter that gets a column in the tables."""

    kind: str  # of its owner
    parameter: str


@dataclass(frozen=True)
class Grid:
    title: str
    note: str
    settings: list[int]
    measures: list[str]  # none leaves the choice to the report
    figures: list[str]
    named: list[list[str]]  # the kind and name of each parameter that the grid sets
    tables: list[str] = field(default_factory=lambda: ["means"])


@dataclass(frozen=True)
class Comparison:
    """A test of whether each factor in `vary` matters, or whether the problems in each of `pairs` differ."""

    title: str
    note: str
    settings: list[int]
    measure: str | None
    vary: list[str]
    pairs: list[list[str]]
    published: list[dict[str, Any]]  # each has a "finding", and lists the values of the rows that it is for
    across: list[str] = field(default_factory=list)  # factors that need not be held fixed


@dataclass(frozen=True)
class Published:
    setting: int
    measure: str
    mean: float
    std: float | None
    feasible_runs: float | None
    best: float | None = None
    worst: float | None = None


@dataclass(frozen=True)
class Layout:
    """How results are presented. It may change between sweeps into one folder."""

    title: str
    note: str
    labels: list[list[str]]  # for each setting, of its algorithm and its problem
    columns: dict[str, Column]
    grids: list[Grid]
    comparisons: list[Comparison]
    published: list[Published]
    notes: dict[str, dict[str, str]] = field(default_factory=dict)  # by kind and label; they go with results
    quotations: list[dict[str, Any]] = field(default_factory=list)  # published lines of no one setting

    def notes_on(self, settings: Iterable[int]) -> list[str]:
        pairs = [pair for each in settings for pair in zip(KINDS, self.labels[each], strict=True)]
        return list(
            dict.fromkeys(filter(None, (self.notes.get(kind, {}).get(label) for kind, label in pairs)))
        )

    def of_settings(self, numbers: Sequence[int]) -> Self:
        """With only these settings, of which the one that was `numbers[n]` becomes number n."""
        layout = self.renumbered({old: new for new, old in enumerate(numbers)})
        return replace(layout, labels=[self.labels[old] for old in numbers])

    def renumbered(self, new: Mapping[int, int]) -> Self:
        """With the `new` number for each old one, in all but the labels. The other settings are left out."""

        def sections(parts: list[Any]) -> list[Any]:
            kept = [
                replace(part, settings=[new[old] for old in part.settings if old in new]) for part in parts
            ]
            return [part for part in kept if part.settings]

        published = [
            replace(each, setting=new[each.setting]) for each in self.published if each.setting in new
        ]
        return replace(
            self, grids=sections(self.grids), comparisons=sections(self.comparisons), published=published
        )

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        lists = {"grids": Grid, "comparisons": Comparison, "published": Published}
        parts: dict[str, Any] = {key: [kind(**each) for each in data[key]] for key, kind in lists.items()}
        parts["columns"] = {name: Column(**column) for name, column in data["columns"].items()}
        return cls(**data | parts)


@dataclass(frozen=True)
class Study:
    """A setting's number is its place in `settings`."""

    runs: int  # of each setting, as last asked for
    seed: int
    precision: str
    chunk_width: int
    settings: list[Setting]
    layout: Layout

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {"settings": [Setting.from_json(each) for each in data["settings"]]}
        parts["layout"] = Layout.from_json(data["layout"])
        return cls(**data | parts)


def describe(setting: Setting, labels: list[str], columns: dict[str, Column]) -> dict[str, Any]:
    """A setting as a row of a table. A parameter that it lacks is None."""
    values = {
        name: getattr(setting, each.kind).parameters.get(each.parameter) for name, each in columns.items()
    }
    return dict(zip(KINDS, labels, strict=True)) | values | {name: getattr(setting, name) for name in FACTORS}


def some_periods(periods: int, most: int) -> list[int]:
    """Up to `most` of them, evenly spread from the first to the last."""
    return sorted({round((periods - 1) * step / (most - 1)) for step in range(most)})


def plain_text(value: Any) -> str:
    """A parameter's value as a person would write it; nothing for one that is absent."""
    if value is None or value != value:
        return ""
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)


def printable(text: str) -> str:
    """On one line, and without the control characters that XML and TeX refuse."""
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f\ufffe\uffff]+", " ", text).strip()
