"""The memory of a sweep in which every problem needs programs of its own."""

import tempfile
import tomllib
from pathlib import Path

from benchmarks.timing import figure, in_new_python

GRIDS = Path(__file__).parents[1] / "experiments" / "memetic_static.toml"
RUNS, EVALUATIONS = 25, 2000


def measure(_: int) -> None:
    listed = (grid["problems"] for grid in tomllib.loads(GRIDS.read_text(encoding="utf-8"))["grid"])
    names = sorted({name for each in listed for name in ([each] if isinstance(each, str) else each)})
    print(f"MemeticTCell on {len(names)} problems of CEC 2006, {RUNS} runs of {EVALUATIONS} evaluations each")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sweep.toml")
        keys = {"algorithms": "memetic-tcell", "problems": names, "runs": RUNS, "evaluations": EVALUATIONS}
        file.write_text("".join(f"{key} = {value!r}\n" for key, value in keys.items()), encoding="utf-8")
        for title in ("cold", "warm"):
            command = "-m", "jtcell", "sweep", file, "--out", Path(folder, title), "--no-progress"
            cost = in_new_python(*command, cache=Path(folder, "cache"))
            print(f"  {title}: {figure(cost.seconds)} s, at most {cost.gigabytes:.2f} GB, with the report")
