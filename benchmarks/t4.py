"""Compile the programs of `run` for a Tesla T4 without having one, and count what the device would do.

It needs JAX's CUDA plugin, which `make t4` installs. Nothing is run, so this shows no speed.
"""

import argparse
import re
import sys
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

import jtcell
from jtcell.core.modelling.schedule import split
from jtcell.core.xla.compilation import PRECISIONS, precision_scope
from jtcell.core.xla.devices import full_precision_products
from jtcell.running.cases import Case, Varying
from jtcell.running.memory import memory_of
from jtcell.running.period_recipes import PeriodRecipes

RUNS = 1024
PARTS = ("conditions", "start", "change", "iterations")
PROBLEMS = {
    **dict.fromkeys(["dtc", "mqso", "aiia", "bca", "clonalg", "opt-ainet", "sais-style"], "mpb5"),
    **dict.fromkeys(["tcell", "epsilon-de", "stochastic-ranking", "ais-2005-style", "c-somga-style"], "g11"),
    **dict.fromkeys(["dcmmioa", "dnsga2-a", "dnsga2-b", "dmea-style"], "dctp2"),
}
USUAL_PROBLEM = "g24_4"
MOST_KERNELS = {"dctc": 100}
MOST_WAITS = {"dctc": 1, "dtc": 3, "dcmmioa": 8, "memetic-tcell": 11}
# NVIDIA's figures for the T4, under the names of XLA's GpuTargetConfigProto.
DEVICE = {
    "core_count": 40,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.59,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65_535,
    "block_dim_limit_z": 65_535,
    "registers_per_block_limit": 65_536,
    "registers_per_core_limit": 65_536,
    "shared_memory_per_block": 49_152,
    "shared_memory_per_block_optin": 65_536,
    "shared_memory_per_core": 65_536,
    "l2_cache_size": 4 * 2**20,
    "device_memory_size": 15_828_320_256,
    "memory_bandwidth": 320_064_000_000,
    "cuda_compute_capability": "{ major: 7 minor: 5 }",
}
_COMPUTATION = re.compile(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^ *(?:ROOT )?%\S+ = (?:\(.*?\)|\S+) ([a-z-]+)\((.*)$", re.MULTILINE)
_KERNELS = ("copy", "custom-call", "fusion", "sort")


class Work(NamedTuple):
    """With the body of each loop taken once, and each branch by its larger side."""

    kernels: int = 0
    waits: int = 0  # of the host for the device: at a branch, or at a pass of a loop of unknown length


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.t4", description=__doc__)
    parser.add_argument("algorithms", nargs="*", metavar="ALGORITHM", help="by default all")
    parser.add_argument("--precision", choices=PRECISIONS, help="by default both")
    options = parser.parse_args()
    device, excessive = described_t4(), []
    print(f"JAX {jax.__version__}, {RUNS:,} runs. Kernels and waits are those of one iteration.")
    print(f"{'algorithm':20}{'problem':9}{'precision':11}kernels  waits  megabytes")
    for name in options.algorithms or jtcell.algorithms.names():
        for precision in [options.precision] if options.precision else PRECISIONS:
            problem = PROBLEMS.get(name, USUAL_PROBLEM)
            with precision_scope(precision), full_precision_products():
                programs = compiled_for(device, name, problem)
            kernels, waits = iteration_of(programs["iterations"].as_text())
            memory = max(map(memory_of, programs.values())) / 1e6
            print(f"{name:20}{problem:9}{precision:11}{kernels:7}{waits:7}{memory:11.0f}", flush=True)
            if kernels > MOST_KERNELS.get(name, kernels) or waits > MOST_WAITS.get(name, waits):
                excessive.append(f"{name} in {precision}")
    if excessive:
        sys.exit(f"More kernels or waits than are allowed: {', '.join(excessive)}.")


def described_t4() -> Any:
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # which loads the plugin
    facts = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "Tesla T4"'
    target += " dnn_version_info { major: 9 minor: 10 }"
    return topologies.get_topology_desc("t4", "cuda", target_config=target, topology="1x1x1").devices[0]


def compiled_for(device: Any, algorithm: str, problem: str) -> dict[str, Any]:
    case = Case.of(jtcell.algorithms.get(algorithm), *split(jtcell.problems.get(problem), 1), 1000)
    recipes = PeriodRecipes(case.algorithm, case.model, case.rows.at(0), "exact", Varying(), accelerated=True)
    sharding, programs = jax.sharding.SingleDeviceSharding(device), {}
    for name in PARTS:
        function, arguments, _ = getattr(recipes, name)(RUNS)
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments
        )
        programs[name] = function.lower(*shapes).compile()
    return programs


def iteration_of(text: str) -> Work:
    """The largest loop of a compiled program."""
    computations = {name: _INSTRUCTION.findall(body) for name, body in _COMPUTATION.findall(text)}

    def work_of(operation: str, rest: str) -> Work:
        called = [name for name in re.findall(r"%([\w.-]+)", rest) if name in computations]
        if operation not in ("while", "conditional", "call"):
            return Work(operation in _KERNELS)
        inner = max(map(work_in, re.findall(r"body=%([\w.-]+)", rest) if operation == "while" else called))
        waits = operation == "conditional" or (operation == "while" and "known_trip_count" not in rest)
        return Work(inner.kernels, inner.waits + waits)

    def work_in(name: str) -> Work:
        return Work(*map(sum, zip(*(work_of(*each) for each in computations[name]), strict=True)))

    (entry,) = re.findall(r"^ENTRY %(\S+)", text, re.MULTILINE)
    return max(work_of(*each) for each in computations[entry] if each[0] == "while")


if __name__ == "__main__":
    main()
