"""The commands and their options."""

import time
from pathlib import Path
from typing import Annotated

import typer

import jtcell
from jtcell.cli import output, running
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


app.command()(running.run)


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
    progress: running.Progress = None,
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
    homes = {known: each for each in REGISTRIES.values() for known in [*each.names(), name] if known in each}
    check_name("algorithm or problem", name, homes)
    output.print_parameters(homes[name], name)
