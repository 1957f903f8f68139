"""The commands and their options."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

import jtcell
from jtcell import algorithms, problems
from jtcell.cli import output
from jtcell.cli.assignments import assign
from jtcell.cli.compiling import collect_garbage_rarely, shorten_compilation
from jtcell.core.checks import check_name
from jtcell.running.arguments import REGISTRIES

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_Progress = Annotated[
    bool | None,
    typer.Option(help="Draw a bar on standard error; by default, in a terminal.", show_default=False),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jtcell {jtcell.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find and track the optima of changing, constrained problems."""


@app.command()
def run(
    algorithm: Annotated[str, typer.Argument(help="Such as dctc. See jtcell list.")],
    problem: Annotated[str, typer.Argument(help="Such as g24_4.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A parameter of the algorithm or problem. Repeatable."
        ),
    ] = None,
    runs: Annotated[int, typer.Option(help="Independent runs.")] = 50,
    periods: Annotated[int | None, typer.Option(help="Periods a run; by default 10.")] = None,
    evaluations: Annotated[int, typer.Option(help="Budget of each period.")] = 1000,
    seed: Annotated[int, typer.Option(help="With the settings, decides every run.")] = 0,
    protocol: Annotated[
        str, typer.Option(help="exact charges every candidate; paper, only the feasible ones.")
    ] = "exact",
    precision: Annotated[str, typer.Option(help="float64 or float32.")] = "float64",
    chunk_width: Annotated[
        int | None, typer.Option(help="Runs evolved together; by default 64 on a CPU.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object in place of the table.")
    ] = False,
    progress: _Progress = None,
) -> None:
    """Run an algorithm on a problem many times, and print the measures."""
    names = {"algorithm": algorithm, "problem": problem}
    defaults = {kind: REGISTRIES[kind].defaults(name) for kind, name in names.items()}
    chosen = assign(assignments or [], defaults)
    solver, benchmark = (
        algorithms.get(algorithm, **chosen["algorithm"]),
        problems.get(problem, **chosen["problem"]),
    )
    shorten_compilation()
    result = jtcell.run(
        solver,
        benchmark,
        runs=runs,
        periods=periods,
        evaluations=evaluations,
        seed=seed,
        protocol=protocol,
        precision=precision,
        chunk_width=chunk_width,
        progress=progress,
    )
    parameters = {f"{kind}_parameters": defaults[kind] | chosen[kind] for kind in names}
    summary = names | parameters | result.summary()
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        output.print_summary(summary, chosen["algorithm"])


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(help="A sweep file, such as experiments/dctc.toml.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results. A used one is resumed.")
    ],
    runs: Annotated[
        int | None, typer.Option(help="Runs of each setting, in place of the file's number.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="ALGORITHM", help="Compute only this algorithm now. Repeatable."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster, such as tcp://host:8786."),
    ] = None,
    report: Annotated[bool, typer.Option(help="Write the report at the end.")] = True,
    progress: _Progress = None,
) -> None:
    """Run a grid of settings, store the results, and write a report."""
    began, keys = time.perf_counter(), {} if runs is None else {"runs": runs}
    shorten_compilation()
    results = jtcell.sweep(
        file, out, only=only or None, client=scheduler, report=report, progress=progress, **keys
    )
    output.print_sweep(results, time.perf_counter() - began, report)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write it here, not in the sweep's folder.")
    ] = None,
    pdf: Annotated[bool, typer.Option("--pdf", help="Save the figures as PDF as well as SVG.")] = False,
) -> None:
    """Write a sweep's report: one HTML page, with its tables as CSV, Markdown and LaTeX."""
    collect_garbage_rarely()
    print(jtcell.load(folder).report(out, pdf=pdf))


@app.command("list")
def list_names(
    name: Annotated[
        str | None, typer.Argument(help="Show the parameters of this algorithm or problem.")
    ] = None,
) -> None:
    """List the algorithms and problems, or the parameters of one."""
    if name is None:
        output.print_names(REGISTRIES)
        return
    homes = {known: registry for registry in REGISTRIES.values() for known in registry.names()}
    check_name("algorithm or problem", name, homes)
    output.print_parameters(homes[name], name)
