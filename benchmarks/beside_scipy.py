"""MemeticTCell beside SciPy, which has one core: from a cold start, and over many runs."""

import json
import time

import jtcell
from benchmarks.timing import in_new_python, spread
from experiments import g24_peers, scipy_peers

RUNS = 256
ROSENBROCK = "lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(), [(-5, 5)] * 5"
OURS = f"import jtcell; jtcell.minimize({ROSENBROCK})"
# 75 members, and so at most about the 20,000 evaluations of `minimize`.
THEIRS = f"import scipy.optimize as s; s.differential_evolution({ROSENBROCK}, maxiter=266, tol=0, seed=0)"


def turn() -> dict[str, float]:
    ours, theirs = (in_new_python("-c", program).seconds for program in (OURS, THEIRS))
    command = in_new_python("-m", "jtcell", "run", "memetic-tcell", "g24_4", "--json").output
    each = jtcell.run("memetic-tcell", "g24_4", runs=RUNS, progress=False).seconds["run"] / RUNS
    figures = {
        "minimize on five variables, from a cold start, s": ours,
        "  times as long as differential_evolution": ours / theirs,
        "compiling for g24_4, s": json.loads(command)["seconds"]["compile"],
        "a run of g24_4, ms": 1000 * each,
    }
    for solver in scipy_peers.slsqp, scipy_peers.evolution:
        update = scipy_peers.track(
            solver, lambda x, t: g24_peers.values("g24_4", x, t), [(0, 3), (0, 4)], 1000, 0
        )
        began = time.perf_counter()
        for period in range(g24_peers.PERIODS):
            update(period)
        figures[f"  times as fast as SciPy's {solver.__name__}"] = (time.perf_counter() - began) / each
    return figures


def measure(repeats: int) -> None:
    turns = [turn() for _ in range(repeats)]
    for name in turns[0]:
        print(f"  {name:50} {spread(each[name] for each in turns)}")
