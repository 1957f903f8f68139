"""What a user waits from start to end, beside importing JAX. Each repetition begins with an empty cache."""

import tempfile
from typing import Any

from benchmarks.timing import in_new_python, ratios, spread

PEER = "import jax"
FUNCTION = "lambda x: (x[0] - {}) ** 2 + (x[1] - x[2]) ** 4 - x[1]"
OURS = f"""
import time, jtcell
for centre in CENTRES:
    began = time.perf_counter()
    function = eval({FUNCTION!r}.format(centre))
    found = jtcell.minimize(function, [(0, 3)] * 3, inequalities=lambda x: x @ x - 4)
    assert found.success and found.fun < -1.2
print(time.perf_counter() - began)
"""
# It stops by its own rule, long before our 20,000 evaluations.
THEIRS = f"""
from scipy.optimize import NonlinearConstraint, differential_evolution
ball = NonlinearConstraint(lambda x: x @ x, 0, 4)
differential_evolution({FUNCTION.format(0.3)}, [(0, 3)] * 3, constraints=ball, seed=0, polish=False)
"""
DEMO = ("-m", "jtcell", "run", "dctc", "g24_4", "--runs", 50)
STARTS = {PEER: ("-c", PEER)} | {f"jtcell {each}": ("-m", "jtcell", each) for each in ("--help", "list")}


def repetition() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:

        def minimize(*centres: float) -> Any:
            return in_new_python("-c", f"CENTRES = {centres}{OURS}", cache=cache)

        imports = sorted(in_new_python("-c", f"{PEER}; jax.devices()").seconds for _ in range(3))
        return {
            PEER: imports[1],
            "minimize, first ever": minimize(0.3).seconds,
            "minimize, new process and function": minimize(0.4).seconds,
            "minimize, after an edit": float(minimize(0.5, 0.6).output),
            "the demo, first ever": in_new_python(*DEMO, cache=cache).seconds,
            "the demo, again": in_new_python(*DEMO, cache=cache).seconds,
            "differential_evolution, new process": in_new_python("-c", THEIRS).seconds,
        }


def measure(repeats: int) -> None:
    _show([repetition() for _ in range(repeats)])


def at_start(repeats: int) -> None:
    """How soon the command line answers, where it need not import JAX."""
    _show([{name: in_new_python(*each).seconds for name, each in STARTS.items()} for _ in range(repeats)])


def _show(repetitions: list[dict[str, float]]) -> None:
    for name in repetitions[0]:
        own, peer = ([repetition[each] for repetition in repetitions] for each in (name, PEER))
        print(f"  {name:38}{spread(own)} s" + f", {ratios(own, peer)} x {PEER}" * (name != PEER))
