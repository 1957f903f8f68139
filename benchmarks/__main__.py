"""Time jtcell beside its peers, which take turns with it so that both meet the same machine.

Needs the `benchmark` extra, a C compiler, and Linux or macOS.
"""

import argparse
import importlib
import os
import subprocess
import sys

SECTIONS = {
    "waiting": "waiting.measure",
    "host": "on_host.measure",
    "release": "beside_release.measure",
    "start": "waiting.at_start",
    "c": "beside_c.one_setting",
    "sweep": "beside_c.whole_sweep",
    "evosax": "beside_evosax.measure",
    "pymoo": "beside_pymoo.measure",
    "deap": "beside_deap.measure",
    "scipy": "beside_scipy.measure",
    "runs": "scaling.with_runs",
    "sizes": "scaling.with_sizes",
    "problems": "scaling.with_problems",
    "report": "scaling.with_cores",
    "few": "scaling.with_few_runs",
    "profile": "profiles.measure",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; by default all"
    )
    parser.add_argument("--repeats", type=int, default=3, help="how often each side is timed")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}. Choose from: {', '.join(SECTIONS)}.")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1.")

    if len(sections := options.sections or list(SECTIONS)) > 1:
        # A process for each, so that none inherits another's memory, and one that fails spares the rest.
        command = [sys.executable, "-m", "benchmarks", "--repeats", str(options.repeats)]
        sys.exit(any([subprocess.run([*command, name]).returncode for name in sections]))  # noqa: C419
    import jax

    os.environ["JTCELL_CACHE_MB"] = "0"  # so that compiling is timed, unless a section has a cache of its own
    sys.stdout.reconfigure(line_buffering=True)
    print(f"\n== {sections[0]}: JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores")
    module, function = SECTIONS[sections[0]].split(".")
    getattr(importlib.import_module(f"benchmarks.{module}"), function)(options.repeats)


main()
