"""How time and memory grow with the runs, the variables, the population, the problems and the cores."""

import dataclasses
import json
import tempfile
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

import jtcell
from benchmarks.timing import figure, in_new_python, ratios, spread
from jtcell.core.support.processes import core_count
from jtcell.running import programs

RUNS = [10**power for power in range(6)]
FEW_RUNS, WHOLE_CHUNK = (1, 2, 5, 10), 32
LONG_RUNS = ("dctc", "g24_4", 200_000), ("memetic-tcell", "mpb10", 50_000)
STATIC_SWEEP = Path(__file__).parents[1] / "experiments" / "memetic_static.toml"
G24 = ["g24_3b", "g24_4", "g24_5"]
REPORT = """if True:
    import sys, jtcell
    from jtcell.analysis.report.pictures import rendering
    rendering.core_count = lambda: int(sys.argv[2])
    jtcell.load(sys.argv[1]).report()
"""
DIMENSIONS = [2, 20, 200]
WIDTH, LEAST_SECONDS = 16, 0.2
POPULATIONS = {
    *("virgin_size", "effector_size", "population_size", "offspring_size"),
    *("selected_size", "swarm_count", "niche_count"),
}
# Where ten times the default is past the limit, a tenth of the limit is the start.
SMALLER: dict[str, dict[str, int]] = {
    "dtc": {"virgin_size": 50, "effector_size": 50},
    "stochastic-ranking": {"population_size": 15, "offspring_size": 100},
}


def with_runs(_: int) -> None:
    print("DCTC on g24_4, 10 x 1000 evaluations, each in a new process. Compilation apart")
    print(f"  {'runs':>8}{'seconds':>10}{'growth':>8}{'peak GB':>9}{'growth':>8}")
    last = None
    for runs in RUNS:
        cost = in_new_python("-m", "jtcell", "run", "dctc", "g24_4", "--runs", runs, "--json")
        now = json.loads(cost.output)["seconds"]["run"], cost.gigabytes
        growth = [figure(new / old) for new, old in zip(now, last, strict=True)] if last else ["", ""]
        print(f"  {runs:8,}{figure(now[0]):>10}{growth[0]:>8}{figure(now[1]):>9}{growth[1]:>8}")
        last = now


def with_few_runs(repeats: int) -> None:
    print(f"Few runs of a long problem, beside a whole chunk of {WHOLE_CHUNK}. Compilation apart")
    print(f"  {'':24}{'runs':>5}  {'seconds':24}share of the chunk's time")
    for algorithm, problem, evaluations in LONG_RUNS:
        run = partial(jtcell.run, algorithm, problem, evaluations=evaluations, periods=10, progress=False)
        seconds: dict[int, list[float]] = {runs: [] for runs in FEW_RUNS}
        chunk = []
        for _ in range(repeats):
            chunk.append(run(runs=WHOLE_CHUNK, chunk_width=WHOLE_CHUNK).seconds["run"])
            for runs, own in seconds.items():
                own.append(run(runs=runs).seconds["run"])
        for runs, own in seconds.items():
            print(f"  {f'{algorithm} on {problem}':24}{runs:5}  {spread(own):24}{ratios(own, chunk)}")


def with_sizes(_: int) -> None:
    print(f"{WIDTH} runs on a sphere, under one constraint. Growth of time a candidate / of memory a run")
    print(f"  {'':20}{'ns at 2':>8}{'2 to 20':>16}{'20 to 200':>16}{'population':>16}   seconds to compile")
    for name in jtcell.algorithms.names():
        algorithm = jtcell.algorithms.get(name, **SMALLER.get(name, {}))
        larger = {key: 10 * value for key, value in vars(algorithm).items() if key in POPULATIONS}
        costs = [_cost(algorithm, dimension) for dimension in DIMENSIONS]
        costs.append(_cost(dataclasses.replace(algorithm, **larger), DIMENSIONS[0]))
        growths = [
            " / ".join(figure(costs[new][part] / costs[old][part]) for part in (0, 1))
            for old, new in ((0, 1), (1, 2), (0, 3))
        ]
        compiling = " ".join(f"{cost[2]:.0f}" for cost in costs)
        columns = "".join(f"{each:>16}" for each in growths)
        print(f"  {name:20}{figure(1e9 * costs[0][0]):>8}{columns}   {compiling}")


def with_problems(_: int) -> None:
    """A sweep in which every problem needs programs of its own."""
    listed = (grid["problems"] for grid in tomllib.loads(STATIC_SWEEP.read_text(encoding="utf-8"))["grid"])
    names = sorted({name for each in listed for name in ([each] if isinstance(each, str) else each)})
    keys = {"algorithms": "memetic-tcell", "problems": names, "runs": 25, "evaluations": 2000}
    print(f"MemeticTCell on {len(names)} problems of CEC 2006, 25 runs of 2,000 evaluations each")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sweep.toml")
        file.write_text("".join(f"{key} = {value!r}\n" for key, value in keys.items()), encoding="utf-8")
        for title in ("cold", "warm"):
            command = "-m", "jtcell", "sweep", file, "--out", Path(folder, title), "--no-progress"
            cost = in_new_python(*command, cache=Path(folder, "cache"))
            print(f"  {title}: {figure(cost.seconds)} s, at most {cost.gigabytes:.2f} GB, with the report")


def with_cores(repeats: int) -> None:
    """A report with every usual figure for each of several grids, beside the same in one process."""
    grids = [{"title": f"S = {each}", "problems": {"name": G24, "S": each}} for each in (10, 20, 50)]
    with tempfile.TemporaryDirectory() as folder:
        keys = {"algorithms": ["dctc", "ddecv"], "evaluations": [500, 1000], "grid": grids}
        results = jtcell.sweep(keys, folder, report=False, progress=False)
        seconds: dict[int, list[float]] = {1: [], core_count(): []}
        for _ in range(repeats):
            for count, own in seconds.items():
                own.append(in_new_python("-c", REPORT, folder, count).seconds)
        print(f"{len(results.settings)} settings, {len([*Path(folder).glob('figures/*')])} figures")
    for count, own in seconds.items():
        print(f"  on {count} cores: {spread(own)} s, {ratios(own, seconds[1])} x the time on one")


def _cost(algorithm: Any, dimension: int) -> tuple[float, int, float]:
    """Seconds a candidate, the bytes that a period takes, and seconds to compile."""

    def objective(x: jax.Array) -> Any:
        return [jnp.sum(x**2), jnp.sum((x - 1) ** 2)] if algorithm.front_size else jnp.sum(x**2)

    limit = (lambda x: 1 - x[0] - x[1]) if "inequalities" in algorithm.handles else None
    problem = jtcell.Problem(objective, [(-5, 5)] * dimension, inequalities=limit)
    programs._caches.clear()

    def run(evaluations: int) -> jtcell.Result:
        return jtcell.run(
            algorithm, problem, runs=WIDTH, chunk_width=WIDTH, evaluations=evaluations, progress=False
        )

    compiling, result = run(1).seconds["compile"], run(4000)
    while result.seconds["run"] < LEAST_SECONDS:
        result = run(3 * result.settings.evaluations)
    (program_cache,) = programs._caches.values()
    program = program_cache.on(jax.devices()[0])
    return result.seconds["run"] / result.candidates.sum(), program.memory() // program.width, compiling
