"""Every block of code in the README and docs/ is run, in an empty folder."""

import os
import re
import runpy
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import jtcell
from jtcell.running.sweeps.layout import make_layout
from jtcell.running.sweeps.plan import make_plan

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
FIRST = {"reports.md": "sweeps.md"}  # the page that makes what this one reports on
# The whole paper takes minutes. Its plan is still read and checked in full.
PAPER = "experiments/dctc.toml"
SMALLER = {PAPER: f"{shlex.quote(str(ROOT / PAPER))} --runs 1 --only riga-elit --no-report"}
STUDY = 'algorithms = "riga-elit"\nproblems = "g24_1"\nruns = 2\nperiods = 2\nfigures = []\n'


def blocks(page):
    """Each block's language, the file that it stands for if any, and its text."""
    for language, name, text in re.findall(
        r"^```(\w*) ?(.*?)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        yield language, name or "".join(re.findall(r"\A# (\w+\.\w+)\n", text)), text


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if any(blocks(page))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])


def run_line(line, call):
    program, *arguments = shlex.split(line, comments=True)
    if program == "jtcell":
        status, output, errors = call(" ".join(SMALLER.get(word, word) for word in arguments))
        assert (status, errors) == (0, ""), line
        print(output)
    elif program == "python":
        runpy.run_path(str(ROOT / arguments[0]))["main"](arguments[1:])
    elif program == "make":  # which is what runs these tests
        print(subprocess.check_output(["make", "--dry-run", *arguments], cwd=ROOT, text=True))
    else:
        assert line.startswith("pip install ."), "no test knows how to run this"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name not in [*FIRST.values(), "clusters.md"]],
    ids=lambda page: page.name,
)
@pytest.mark.full(but=["README.md", "compiling.md", "tracking.md"])
def test_a_page_can_be_followed(page, call, capsys):
    names = {"__name__": "__main__"}
    earlier = blocks(page.with_name(FIRST[page.name])) if page.name in FIRST else ()
    for language, name, text in [*earlier, *blocks(page)]:
        if name:
            Path(name).write_text(text, encoding="utf-8")
            continue
        assert language in ("python", "sh")
        for part in [text] if language == "python" else text.splitlines():
            exec(part, names) if language == "python" else run_line(part, call)
        printed = capsys.readouterr().out
        assert printed
        assert not re.search(r"\bnan\b", printed)


def test_the_algorithm_from_outside_is_public_and_beats_its_immigrants_alone():
    (text,) = (text for _, name, text in blocks(ROOT / "docs/adding.md") if name == "climber.py")
    assert re.findall(r"^(?:from|import) (jtcell\S*)", text, re.M) == ["jtcell.building"]
    Path("outside.py").write_text(text)
    algorithms = {"name": runpy.run_path("outside.py")["Climber"], "immigrants": [0.2, 1]}
    summary = jtcell.sweep(algorithms=algorithms, problems="g24_4", out="results", report=False).summary
    climbing, blind = summary.error_before_change_mean
    assert summary.runs.tolist() == [50, 50]
    assert climbing < blind


def test_the_table_of_published_figures_is_read():
    (text,) = (text for _, name, text in blocks(ROOT / "docs/reports.md") if name == "published.csv")
    Path("published.csv").write_text(text)
    plan = make_plan(
        {"algorithms": "dctc", "problems": {"name": "g24_2", "k": 0.5}, "published": "published.csv"}
    )
    assert [figure.mean for figure in make_layout(plan, Path(), "").published] == [0.03]


@pytest.mark.skipif(os.name != "posix", reason="they are Bash scripts")
@pytest.mark.parametrize(
    "script", [text for *_, text in blocks(ROOT / "docs/clusters.md")], ids=["dask", "slurm"]
)
@pytest.mark.full
def test_a_cluster_recipe_works_on_loopback(script, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name, text in {"study.toml": STUDY, PAPER: STUDY, ".venv/bin/activate": ""}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    stand_ins = 'hostname() { echo 127.0.0.1; }\nsrun() { shift 2; "$@"; }\nSLURM_CPUS_PER_TASK=1\n'
    script = script.replace("8786", str(port)).replace("--host 127.0.0.1", f"--host 127.0.0.1 --port {port}")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(tmp_path),
    }
    with open("log", "w") as log:
        shell = subprocess.Popen(
            ["bash", "-c", stand_ins + script],
            env=environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        assert shell.wait(300) == 0, Path("log").read_text()
    finally:
        os.killpg(shell.pid, signal.SIGKILL)  # the scheduler and the worker
    assert len([*Path().glob("results/*/chunks/*.parquet")]) == 1
