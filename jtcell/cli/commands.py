"""The commands and their options. Help must not wait for JAX, so each imports what it needs itself."""

import time
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

import jtcell
from jtcell.cli import catalogue

_MOST_DIGITS = 30  # of a number; 1e999999999 would take long to write out

Progress = Annotated[
    bool | None,
    typer.Option(help="Draw a bar on standard error; by default, in a terminal.", show_default=False),
]

Device = Annotated[
    str | None, typer.Option(metavar="cpu|gpu", help="Where to compute; by default on a GPU if JAX has one.")
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _whole_number(text: str | int) -> int:
    """Also as 1e4 or 10_000."""
    try:
        number = Decimal(text)
        if number.adjusted() < _MOST_DIGITS and number == number.to_integral_value():
            return int(number)
    except (InvalidOperation, OverflowError):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number, such as 10000 or 1e4.")


def _count(help: str) -> Any:
    return typer.Option(parser=_whole_number, metavar="N", help=help)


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
    algorithm: Annotated[
        str,
        typer.Argument(
            help="Such as dctc, dctc+detector, or your own as my_algorithm.py:name. See jtcell list. "
            "Leave it out for the default solver."
        ),
    ],
    problem: Annotated[
        str | None,
        typer.Argument(help="Such as g24_4, or your own as my_problem.py:name.", show_default=False),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A parameter of the algorithm or problem. Repeatable."
        ),
    ] = None,
    environments: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table for your own problem, with a row for each period: CSV, Excel or Parquet.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write each period's best point or front here, as CSV, .xlsx or .parquet."
        ),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="The table's decimal mark, if the file is ambiguous.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="The table's code page, such as cp1250.")] = None,
    runs: Annotated[int | None, _count("Independent runs; by default 50, and 1 of your own problem.")] = None,
    periods: Annotated[
        int | None,
        _count("Periods in each run; by default the problem's own, the table's rows, or 10."),
    ] = None,
    warmup: Annotated[int, _count("Periods at the start that the measures leave out.")] = 0,
    evaluations: Annotated[
        int | None, _count("Budget of each period; by default the problem's own, or 1000.")
    ] = None,
    seed: Annotated[int, _count("The seed of all random numbers.")] = 0,
    protocol: Annotated[
        str,
        typer.Option(
            help="exact charges every candidate; paper, only the feasible ones; hidden announces no change."
        ),
    ] = "exact",
    precision: Annotated[str, typer.Option(help="float64 or float32.")] = "float64",
    chunk_width: Annotated[
        int | None,
        _count("Runs evolved together; by default up to 32 on a CPU, or 1 for one run of your problem."),
    ] = None,
    curve_points: Annotated[
        int | None, _count("Add the best value so far, at so many points of each period, to the JSON.")
    ] = None,
    curve_scale: Annotated[
        str, typer.Option(metavar="linear|log", help="How those points are spaced.")
    ] = "linear",
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object in place of the table.")
    ] = False,
    progress: Progress = None,
    device: Device = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The workbook's sheet, if several may hold the table.")
    ] = None,
) -> None:
    """Run an algorithm on a benchmark or on your own problem, and print the results."""
    options = locals().copy()
    from jtcell.cli import run_command

    run_command.run(**options)


@app.command()
def sweep(
    file: Annotated[Path, typer.Argument(help="A sweep file, such as experiments/dctc.toml.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results. A used one is resumed, or grows.")
    ],
    runs: Annotated[int | None, _count("Runs of each setting, in place of the file's number.")] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="ALGORITHM", help="Compute only this algorithm now. Repeatable."),
    ] = None,
    recompute: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Compute this algorithm or problem again, or all, and set the old runs aside. Repeatable.",
        ),
    ] = None,
    workers: Annotated[
        int | None, _count("Processes for problems that JAX cannot trace; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster, such as tcp://host:8786."),
    ] = None,
    report: Annotated[bool, typer.Option(help="Write the report at the end.")] = True,
    progress: Progress = None,
    device: Device = None,
) -> None:
    """Run a grid of settings, store the results, and write a report."""
    from jtcell.cli import compiling, output

    began, keys = time.perf_counter(), {} if runs is None else {"runs": runs}
    compiling.shorten_compilation()
    results = jtcell.sweep(
        file,
        out,
        only=only or None,
        recompute=recompute or False,
        client=scheduler,
        workers=workers,
        report=report,
        progress=progress,
        device=device,
        **keys,
    )
    output.print_sweep(results, time.perf_counter() - began, report)


@app.command()
def report(
    folder: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The folder of a sweep, or several to join.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write it here, not in the sweep's folder, or in joined/ in the first of several.",
        ),
    ] = None,
    pdf: Annotated[bool, typer.Option("--pdf", help="Save the figures as PDF as well as SVG.")] = False,
) -> None:
    """Write a sweep's report: one HTML page, with its tables as CSV, Markdown and LaTeX."""
    print(jtcell.load(folder).report(out, pdf=pdf))


@app.command("list")
def list_names(
    name: Annotated[
        str | None, typer.Argument(help="Show the parameters of this algorithm or problem.")
    ] = None,
) -> None:
    """List the algorithms and problems, or the parameters of one."""
    if name is None:
        catalogue.print_names()
        return
    from jtcell.cli import output

    output.print_parameters(name)
