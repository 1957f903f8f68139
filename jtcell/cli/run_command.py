"""`jtcell run`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jtcell
from jtcell.algorithms.lookup import DEFAULT_SOLVER
from jtcell.cli import output
from jtcell.cli.assignments import assign
from jtcell.cli.compiling import shorten_compilation
from jtcell.cli.decisions import decisions
from jtcell.cli.out_file import check_fits, check_out, partial_file, write_decisions
from jtcell.core.modelling.problem import Problem, definition_of, model_of, problem_from
from jtcell.core.modelling.schedule import split
from jtcell.core.support.checks import InputError, warn
from jtcell.core.tracing.traceability import Untraceable
from jtcell.core.xla.compilation import precision_scope
from jtcell.core.xla.devices import place_for_one_run
from jtcell.running.arguments import REGISTRIES
from jtcell.running.cases import typed
from jtcell.running.live.hosting import periods_finished_before
from jtcell.running.problem_keys import checked_digest
from jtcell.running.spreadsheets.column_values import took_row_for_number
from jtcell.running.spreadsheets.environment_table import Table, read_environments
from jtcell.running.sweeps.python_files import PythonFiles, file_of, names_a_file

# With single letters, these are what a parameter is called that expects the period's number.
_PERIOD_NAMES = {"period", "time", "step", "index", "number", "environment", "env"}


def run(
    algorithm: str,
    problem: str | None,
    *,
    assignments: list[str] | None,
    environments: Path | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """`settings` are those of `jtcell.run`."""
    if problem is None:
        if algorithm in REGISTRIES["algorithm"]:
            raise InputError(f"name a problem too, as in jtcell run {algorithm} g24_4.")
        algorithm, problem = DEFAULT_SOLVER, algorithm
    own, names = names_a_file(problem), {"algorithm": algorithm, "problem": problem}
    if environments and not own:
        raise InputError(
            f"--environments is for a problem of your own, such as my_problem.py:name, not {problem}."
        )
    if (decimal or encoding) and not environments:
        raise InputError("--decimal and --encoding describe a table, and --environments names none.")
    if sheet is not None and not environments:
        raise InputError("--sheet names a sheet of a workbook, and --environments names none.")
    if settings["curve_points"] is not None and not as_json:
        raise InputError("--curve-points adds a curve to the output of --json, so give that too.")
    if out:
        sources = [Path(file_of(name)) for name in names.values() if names_a_file(name)]
        check_out(out, [*filter(None, [environments]), *sources])
    if settings["runs"] is None:
        settings["runs"] = 1 if own else 50
    if own and settings["runs"] == 1 and settings["chunk_width"] is None:
        settings["chunk_width"], settings["device"] = 1, place_for_one_run(settings["device"]).device

    # The user's own arrays are made in the run's precision, and what they print stays out of the JSON.
    with (
        precision_scope(settings["precision"]),
        contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout),
    ):
        files = PythonFiles()
        registries = {kind: files.registry_for(kind, name) for kind, name in names.items()}
        defaults = {kind: registries[kind].defaults(name) for kind, name in names.items()}
        chosen = assign(assignments or [], defaults)
        solver, posed = (registries[kind].get(name, **chosen[kind]) for kind, name in names.items())
        table = None
        if environments:
            table = read_environments(
                environments, _wanted(posed), decimal=decimal, encoding=encoding, sheet=sheet
            )
            posed = _with_table(posed, table)
        elif own:
            _note_missing_table(posed)
        if out and table:
            check_fits(out, table)
        shorten_compilation()
        try:
            result = jtcell.run(solver, posed, **settings)
        except BaseException as error:
            _rescue(error, out and partial_file(out, environments), posed, table)
            if table and isinstance(error, jtcell.EvaluationError) and took_row_for_number(error.__cause__):
                raise InputError(f"a column is missing from {environments}: {error}") from None
            raise

    best = decisions(result, model_of(posed)) if own or out else {}
    parameters = {f"{kind}_parameters": defaults[kind] | chosen[kind] for kind in names}
    summary = names | parameters | result.summary()
    if result.curve is not None:
        curve = np.where(np.isnan(result.curve), np.array(None), result.curve).tolist()
        summary |= {"curve": curve, "curve_evaluations": result.curve_evaluations[0, 0].tolist()}
    try:
        if as_json:
            print(
                json.dumps(
                    summary | ({"best": output.as_json(best)} if own else {}), allow_nan=False, default=repr
                )
            )
        else:
            output.print_summary(summary, chosen["algorithm"], best if own else None, model_of(posed).static)
    finally:  # even if the pipe is closed
        if out:
            noted = {"note": [" ".join(result.notes)] * len(best["period"])} if result.notes else {}
            write_decisions(out, best | noted, table)


def _wanted(problem: Problem) -> set[str]:
    return {name for function in model_of(problem).readers for name in function.signature.names}


def _note_missing_table(problem: Problem) -> None:
    """A problem that has no environments of its own gets the period's number, which is seldom a price."""
    definition = definition_of(problem)
    if "environments" in definition.table or "environments" in definition.model.rules:
        return
    for function in definition.model.readers:
        name, *others = function.signature.required or ("",)
        if not others and len(name) > 1 and name.lower().split("_")[-1] not in _PERIOD_NAMES:
            warn(
                f"{function.role} gets the period's number, 0, 1, 2, ..., as {name!r}. If that should come "
                "from a table, name it with --environments. If not, call the parameter 'period'."
            )
            return


def _with_table(problem: Problem, table: Table) -> Problem:
    """A file does not say which numbers are integers, and those can overflow. So only an index stays one."""
    floats = jax.tree.map(lambda column: column * 1.0 if column.dtype == int else column, table.columns)
    floating = problem_from(definition_of(problem).with_environments(floats))
    try:
        checked_digest(*typed((model_of(floating), split(floating, 1)[1].at(0))))
    except Untraceable:
        return problem_from(definition_of(problem).with_environments(table.columns))
    return floating


def _rescue(error: BaseException, path: Path | None, problem: Problem, table: Table | None) -> None:
    """Show the best before Ctrl-C, and keep the periods that a function on the host had got through."""
    if isinstance(error, KeyboardInterrupt) and (best := getattr(error, "best", None)) and best.nfev:
        print(f"jtcell: the best of the latest period so far: {best}", file=sys.stderr)
    finished = periods_finished_before(error)
    if path and finished:
        try:
            write_decisions(path, decisions(finished, model_of(problem)), table)
        except (OSError, InputError) as failure:  # which must not hide the run's own error
            print(f"jtcell: {getattr(failure, 'strerror', failure)}", file=sys.stderr)
        else:
            print(f"jtcell: the periods that were finished are in {path}", file=sys.stderr)
