import json
import os
import subprocess
import sys

import jax
import pytest

import jtcell
from jtcell import InputError
from jtcell.cli import catalogue, compiling
from jtcell.cli.assignments import assign
from tests.toys import Climber


def test_json_holds_the_settings_and_the_librarys_result(call):
    line = "run climber g24_4 --set k=1 --set S=10 --set reach=0.5"
    line += " --runs 7 --evaluations 90 --seed 3 --protocol paper"
    status, output, _ = call(f"{line} --json --progress")
    summary = json.loads(output)
    problem = jtcell.problems.get("g24_4", k=1, S=10)
    expected = jtcell.run(
        Climber(reach=0.5), problem, runs=7, evaluations=90, seed=3, protocol="paper"
    ).summary()
    assert status == 0
    assert set(summary.pop("seconds")) == set(expected.pop("seconds")) == {"compile", "run"}
    assert summary == expected | {
        "algorithm": "climber",
        "problem": "g24_4",
        "algorithm_parameters": {"size": 6, "reach": 0.5},
        "problem_parameters": {"k": 1, "S": 10},
    }

    _, table, _ = call(line)
    rows = {row[:29].strip(): row[29:].split() for row in table.splitlines()}
    assert table.startswith("climber (reach=0.5) on g24_4 (k=1, S=10)\n7 runs of 10 periods")
    assert rows["offline error"] == [f"{summary['offline_error'][key]:.4f}" for key in ("mean", "std")]
    assert rows["error before change"][0] == f"{summary['error_before_change']['mean']:.4f}"
    assert rows["RR (recovery rate)"][0] == f"{summary['rr']['mean']:.4f}"
    assert rows["ARR (absolute recovery rate)"][0] == f"{summary['arr']['mean']:.4f}"
    assert rows["feasible runs"] == [f"{summary['feasible_runs']:.4g}%"]
    assert "1 period with no feasible point" in table


@pytest.mark.parametrize("line", ["--help", "run --help", "--version", "list"])
def test_what_needs_no_jax_does_not_wait_for_it(line):
    command = [sys.executable, "-X", "importtime", "-m", "jtcell", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpy"}
    assert ("memetic-tcell" if line == "list" else "jtcell") in done.stdout


def test_the_stored_catalogue_is_that_of_the_registries():
    stored, registered = catalogue.stored(), catalogue.registered()
    assert json.dumps(stored) == json.dumps(registered), "see make catalogue"


def test_list_shows_every_name_and_parameter(call):
    starts = [line.split()[:1] for line in call("list")[1].splitlines()]
    assert all([name] in starts for name in jtcell.algorithms.names() + jtcell.problems.names())
    assert "flip_probability" in call("list dctc")[1]
    assert ["optimizer", "None"] in [line.split()[:2] for line in call("list memetic-tcell")[1].splitlines()]
    assert "4 / S" in call("list g24_4")[1]
    assert call("--version")[1] == f"jtcell {jtcell.__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run dctcc g24_4", "unknown algorithm 'dctcc'. Did you mean 'dctc'?"),
        ("run dctc G24-4", "unknown problem 'G24-4'. Did you mean 'g24_4'?"),
        ("run dctc g24_4 --set s=20", "unknown parameter 's'. Did you mean 'S'?"),
        ("run dctc g24_4 --set memory-size=3", "Did you mean 'memory_size'?"),
        ("run dctc g24_4 --set k", "--set takes NAME=VALUE"),
        ("run dctc g24_4 --set k=0,5", "k must be a finite number from 0 to 1,000, not '0,5'"),
        ("run dctc g24_4 --set k=nan", "k must be a finite number"),
        ("run dctc g24_4 --set k=1 --set problem.k=2", "k is set twice"),
        ("run dctc g24_4 --set bits=99", "bits must be a whole number from 1 to 52, not 99"),
        ("run dctc g24_4 --runs 0", "runs must be a whole number"),
        ("run dctc g24_4 --protocol papr", "Did you mean 'paper'?"),
        ("list g24_9", "unknown algorithm or problem 'g24_9'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(call, line, message):
    status, output, error = call(line)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert message in error


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run dctc g24_4 --rnus 3", "--runs"),
        ("run dctc g24_4 --runs many", "Invalid value for '--runs'"),
        ("rnu", "'run'"),
    ],
)
def test_wrong_options_and_commands_are_named(call, line, message):
    status, _, error = call(line)
    assert status == 2
    assert message in error


def test_a_name_that_both_have_needs_a_prefix():
    owners = {"algorithm": ["size"], "problem": ["size"]}
    assert assign(["problem.size = 2", "algorithm.size=1e3"], owners) == {
        "algorithm": {"size": 1000},
        "problem": {"size": 2},
    }
    with pytest.raises(InputError, match=r"write algorithm\.size or problem\.size"):
        assign(["size=2"], owners)


def test_an_unusable_cache_folder_is_reported_and_done_without(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JTCELL_CACHE_DIR", str(tmp_path / "file"))
    compiling.check_cache()
    assert "compiled code will not be kept" in capsys.readouterr().err
    assert not jax.config.jax_compilation_cache_dir


@pytest.mark.slow
@pytest.mark.full
def test_a_second_call_compiles_nothing_even_for_another_problem(tmp_path):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "JTCELL_"))
    }

    def run(*arguments):
        command = [sys.executable, "-m", "jtcell", "run", "dctc", *arguments, "--json"]
        done = subprocess.run(
            command, env=environment | {"XDG_CACHE_HOME": str(tmp_path)}, capture_output=True, check=True
        )
        assert done.stderr == b""
        return json.loads(done.stdout), {
            path.name: path.stat().st_ino for path in tmp_path.glob("jtcell/*/*")
        }

    first, kept = run("g24_4", "--runs", "50")
    assert len(kept) == len(["conditions", "start", "change", "iterations"])
    again, kept_again = run("g24_4", "--runs", "50")
    assert again["offline_error"] == first["offline_error"]
    assert (
        kept_again == kept == run("g24_8b", "--set", "k=1", "--runs", "3", "--periods", "2", "--seed", "5")[1]
    )


STUDY = """
algorithms = [{ name = "climber", label = "near", reach = 0.1 }, { name = "climber", label = "far" }]
problems = "g24_4"
periods = 2
evaluations = 50
runs = 3
figures = "boxes"
"""


def test_a_sweep_is_computed_in_parts_and_reported(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    status, output, _ = call("sweep study.toml --out results --only far --no-report")
    assert (status, output.split()[:3]) == (0, ["Computed", "3", "runs"])
    assert not (tmp_path / "results" / "report.html").exists()

    status, output, _ = call("sweep study.toml --out results --runs 5")
    assert status == 0
    assert "Computed 7 runs" in output
    assert "kept 3 runs" in output
    assert output.endswith(f"{os.path.join('results', 'report.html')}\n")
    assert jtcell.load("results").summary.runs.tolist() == [5, 5]

    assert call("sweep study.toml --out results --runs 6 --only climber --no-report")[1].startswith(
        "Computed 2 "
    )

    assert call("report results --out paper --pdf")[:2] == (0, f"{os.path.join('paper', 'report.html')}\n")
    assert (tmp_path / "paper" / "figures" / "results-boxes.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sweep misspelt.toml --out results", "'period'"),
        ("sweep absent.toml --out results", "absent.toml"),
        ("sweep study.toml --out results --only fra", "'far'"),
        ("sweep study.toml --out results --runs 0", "runs"),
        ("report results", "holds no sweep"),
    ],
)
def test_a_wrong_sweep_ends_in_one_message_and_writes_nothing(call, tmp_path, monkeypatch, line, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "misspelt.toml").write_text(STUDY.replace("periods", "period"))
    status, output, errors = call(line)
    assert (status, output) == (2, "")
    assert cause in errors
    assert "Traceback" not in errors
    assert not (tmp_path / "results").exists()


def test_the_run_command_does_not_wait_for_what_only_sweeps_and_plots_need():
    heavy = {"pandas", "matplotlib", "scipy", "optax", "openpyxl", "pyarrow"}
    code = f"import sys, jtcell.cli.run_command; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
