"""What the command line prints for people."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, pairwise, starmap
from typing import TYPE_CHECKING, Any

from rich.table import Column, Table

from jtcell.algorithms.detector import PREFIX, SUFFIX, Detector
from jtcell.analysis.report.report_files import PAGE
from jtcell.analysis.study import FRONT_MEASURES, plain_text
from jtcell.cli.terminal import plain_console, table_of
from jtcell.core.fronts.front_measures import MOOCORE_MISSING, has_moocore
from jtcell.core.modelling.problem import Problem
from jtcell.core.support.checks import check_name
from jtcell.running.arguments import REGISTRIES

if TYPE_CHECKING:
    from jtcell.analysis.sweep_result import SweepResult

_PERIODS, _VARIABLES, _OBJECTIVES = 48, 10, 6  # the most that are printed
_MEASURES = {
    "offline_error": "offline error",
    "error_before_change": "error before change",
    "rr": "RR (recovery rate)",
    "arr": "ARR (absolute recovery rate)",
}
_FRONT_MEASURES = FRONT_MEASURES | {"mean_igd": "IGD (distance from the true front)"}


def print_summary(
    summary: Mapping[str, Any], changed: Mapping[str, Any], best: Mapping[str, list[Any]] | None, static: bool
) -> None:
    """`changed` holds the algorithm's parameters that the user set, and `best` any points to show."""
    console = plain_console()
    problem = _call(summary["problem"], summary["problem_parameters"])
    console.print(f"{_call(summary['algorithm'], changed)} on {problem}", style="bold", soft_wrap=True)
    console.print(
        f"{_count(summary['runs'], 'run')} of {_count(summary['periods'], 'period')},",
        f"{_count(summary['evaluations'], 'evaluation')} a period,",
        f"{summary['protocol']} protocol, seed {summary['seed']}\n",
        soft_wrap=True,
    )
    several = summary["objectives"] > 1
    labels = _FRONT_MEASURES if several else _MEASURES
    rows = [[label, *map(_number, summary[key].values())] for key, label in labels.items()]
    rows.insert(2, ["feasible runs", f"{summary['feasible_runs']:.4g}%", ""])
    if best:
        console.print(_fronts(best) if several else _points(best), "")
    known = summary["unscored_share"] is not None  # of the optimum
    if several:
        console.print(table_of(["measure", *_right("mean", "std")], rows), "")
    elif static and (known or summary["runs"] > 1):
        console.print(_static_measures(summary), "")
    elif known or not best:
        console.print(table_of(["measure", *_right("mean", "std")], rows), "")
    console.print(*_notes(summary, best, static), sep="\n", soft_wrap=True)


def _static_measures(summary: Mapping[str, Any]) -> Table:
    values, rate, effort = (
        summary["best_f"],
        summary["success_rate"],
        summary["evaluations_to_success"]["mean"],
    )
    texts = {name: "n/a" if value is None else f"{value:.10g}" for name, value in values.items()}
    rows = [(f"{name} of the feasible runs", texts[name]) for name in ("best", "mean", "worst")]
    rows += [
        ("their deviation", _number(values["std"])),
        ("feasible runs", f"{summary['feasible_runs']:.4g}%"),
    ]
    if rate is not None:
        rows += [("successful runs (within 1e-4)", f"{rate:.4g}%")]
        rows += [("their mean evaluations to success", "n/a" if effort is None else f"{effort:,.0f}")]
    return table_of(["measure", *_right("value")], rows)


def as_json(best: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    def defined(values: Iterable[Any]) -> list[Any]:
        return [value if math.isfinite(value) else None for value in values]

    x = [*map(defined, _rows(best, "x"))]
    if "best_f" in best:
        return {"x": x, "f": defined(best["best_f"]), "feasible": best["feasible"]}
    f, periods = [*map(defined, _rows(best, "f"))], _periods(best)
    feasible = [best["feasible"][rows.start] for rows in periods]
    return {"x": [x[rows] for rows in periods], "f": [f[rows] for rows in periods], "feasible": feasible}


def _rows(best: Mapping[str, list[Any]], letter: str) -> Iterator[tuple[Any, ...]]:
    return zip(*(values for name, values in best.items() if re.fullmatch(rf"{letter}\d+", name)), strict=True)


def _periods(best: Mapping[str, list[Any]]) -> list[slice]:
    """The rows of each."""
    return [*starmap(slice, pairwise(accumulate(Counter(best["period"]).values(), initial=0)))]


def _fronts(best: Mapping[str, list[Any]]) -> Table:
    f, rows = [*_rows(best, "f")], []
    for period, own in enumerate(_periods(best)[:_PERIODS]):
        spans = [f"{min(values):.6g} to {max(values):.6g}" for values in zip(*f[own], strict=True)]
        cells = [str(len(f[own])), *spans] if best["feasible"][own.start] else ["0", *["-"] * len(spans)]
        rows.append([str(period), *cells[: 1 + _OBJECTIVES]])
    return table_of([*_right("period", "points"), *(f"f{n}" for n in range(len(rows[0]) - 2))], rows)


def _points(best: Mapping[str, list[Any]]) -> Table:
    rows = [
        [
            str(period),
            f"{f:.8g}",
            "yes" if feasible else "NO",
            "  ".join("-" if math.isnan(each) else f"{each:.6g}" for each in x[:_VARIABLES])
            + " ..." * (len(x) > _VARIABLES),
        ]
        for period, f, feasible, x in zip(
            range(_PERIODS), best["best_f"], best["feasible"], _rows(best, "x"), strict=False
        )
    ]
    return table_of([*_right("period", "best f"), "feasible", "x"], rows)


def _right(*headings: str) -> list[Column]:
    return [Column(heading, justify="right") for heading in headings]


def _notes(summary: Mapping[str, Any], best: Mapping[str, list[Any]] | None, static: bool) -> Iterator[str]:
    if best and summary["periods"] > _PERIODS:
        yield f"These are the first {_PERIODS} periods. --out writes all."
    if best and (missed := best["feasible"].count(False)):
        yield f"No feasible point was found in {_count(missed, 'period')}, whose x is the least violating."
    if best and summary["objectives"] > 1:
        yield "The points of each front are in the output of --out and --json."
    if summary["mean_igd"]["mean"] is not None and not has_moocore():
        yield MOOCORE_MISSING.capitalize()
    yield from summary["notes"]
    if warmup := summary["warmup"]:
        yield f"Left out of every measure: {_count(warmup, 'period')} of warm-up."
    if empty := summary["empty_periods"]:
        yield f"Left out of every measure: {_count(empty, 'period')} with no feasible point."
    if not static and (share := summary["unscored_share"]):
        yield f"Left out of the offline error: {share:.1%} of evaluations, made before a feasible one."
    if nonfinite := summary["nonfinite"]:
        yield f"Ranked last for a NaN or infinite value: {_count(nonfinite, 'candidate')}."
    candidates, seconds = _count(summary["candidates"], "candidate"), summary["seconds"]
    yield f"{candidates} in {seconds['run']:.2f} s, after {seconds['compile']:.1f} s to compile."


def print_sweep(results: "SweepResult", seconds: float, reported: bool) -> None:
    from jtcell.analysis.sweep_result import source_of  # here, so that `run` does not wait for pandas

    source = source_of(results)
    kept = _count(source.stored_runs - results.computed_runs, "run")
    earlier = f", and kept {kept} from before" if source.stored_runs > results.computed_runs else ""
    print(f"Computed {_count(results.computed_runs, 'run')} in {seconds:.0f} s{earlier}.")
    for folder in results.set_aside:
        print(f"Runs that no longer belong to this sweep are kept in {folder}.")
    if missing := source.missing_runs:
        print(f"Still to compute: {_count(missing, 'run')} of the other algorithms.")
    print(f"Report: {results.folder / PAGE}" if reported else f"Results: {results.folder}")


def print_parameters(name: str) -> None:
    homes = {known: each for each in REGISTRIES.values() for known in [*each.names(), name] if known in each}
    check_name("algorithm or problem", name, homes)
    registry = homes[name]
    factory = registry.factory(name.removesuffix(SUFFIX))
    fields = dataclasses.fields(factory) if dataclasses.is_dataclass(factory) else ()
    meanings = {field.name: field.metadata.get("meaning", "") for field in fields}
    if name.endswith(SUFFIX):
        meanings |= {
            PREFIX + field.name: field.metadata.get("meaning", "") for field in dataclasses.fields(Detector)
        }
    rows = [
        (key, plain_text(value) or str(value), meanings.get(key, ""))
        for key, value in registry.defaults(name).items()
    ]
    console = plain_console()
    paragraphs = [registry.summary(name)] if meanings else registry.description(name).split("\n\n")
    console.print(f"{name}: " + "\n\n".join(" ".join(each.split()) for each in paragraphs))
    if registry.is_built_in(name) and isinstance(problem := registry.get(name), Problem):
        budget = _count(problem.evaluations, "evaluation")
        console.print(f"\nBy default a run has {_count(problem.periods, 'period')} of {budget}.")
    if rows:
        console.print("", table_of(["parameter", "default", "meaning" if meanings else ""], rows))


def _call(name: str, parameters: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key}={plain_text(value)}" for key, value in parameters.items())
    return f"{name} ({listed})" if listed else name


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _number(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:.2e}" if 0 < value < 1e-3 else f"{value:.4f}"
