"""Where a period's time goes: each kernel is charged to the file of the operation that it ends in."""

import gzip
import json
import re
import statistics
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import jax

import jtcell
from jtcell.core.xla import compilation, mapper
from jtcell.running import programs
from jtcell.running.cache import lowering

WORK: list[tuple[str, str, dict[str, Any]]] = [
    ("dctc", "g24_4", {"protocol": "paper"}),
    ("dtc", "mpb10", {"periods": 2}),
    ("memetic-tcell", "g24_4", {"periods": 4}),
    ("memetic-tcell", "mpb10", {"periods": 2}),
    ("memetic-tcell", "g07", {"evaluations": 10_000}),
]
PACKAGE = Path(jtcell.__file__).parent
# These work for their callers.
HELPERS = {
    "arrays",
    "compilation",
    "lanes",
    "mapper",
    "jaxprs",
    "random",
    "ranking",
    "packing",
    "algebra",
    "cells",
}
OTHER = "copies and loops"


def measure(_: int) -> None:
    for algorithm, problem, settings in WORK:
        seconds, calls, candidates = profile(algorithm, problem, **settings)
        total = seconds.total()
        print(f"{algorithm} on {problem}: {calls / candidates:.2f} kernel calls a candidate")
        print(
            "  "
            + ", ".join(
                f"{name} {each / total:.0%}" for name, each in seconds.most_common() if each > total / 50
            )
        )


def profile(algorithm: str, problem: str, **settings: Any) -> tuple[Counter[str], int, int]:
    """For one chunk: the time of each file, and the counts of kernel calls and of candidates."""
    apply = mapper.Mapper._apply

    def labelled(self: Any, equation: Any, values: Any) -> Any:
        with jax.named_scope(f"<{_file_of(equation)}>"):
            return apply(self, equation, values)

    with (
        mock.patch.object(mapper.Mapper, "_apply", labelled),
        # Each stage as a kernel of its own, since the profiler does not see inside one.
        mock.patch.object(lowering, "in_few_kernels", lambda function, *arrays: function(*arrays)),
        mock.patch.object(compilation, "IN_KERNELS", ()),
        mock.patch.dict(programs._caches, clear=True),
    ):
        width = jtcell.run(algorithm, problem, runs=1, progress=False, **settings).settings.chunk_width
        (program_cache,) = programs._caches.values()
        text = program_cache.on(jax.devices()[0]).iterations.compiled.as_text()
        with tempfile.TemporaryDirectory() as folder:
            with jax.profiler.trace(folder, create_perfetto_trace=True):
                result = jtcell.run(algorithm, problem, runs=width, progress=False, **settings)
            durations = _durations(next(Path(folder).rglob("perfetto_trace.json.gz")))
    files = dict(re.findall(r"^\s*(?:ROOT )?%?([\w.\-]+) = .*op_name=\"[^\"]*<([\w/]+)>", text, re.MULTILINE))
    seconds = Counter[str]()
    for kernel, own in durations.items():
        seconds[files.get(kernel, OTHER)] += statistics.median(own) * len(own)
    return seconds, sum(map(len, durations.values())), int(result.candidates.sum())


def _file_of(equation: Any) -> str:
    """The innermost one of the package's that is no helper."""
    frames = equation.source_info.traceback.frames if equation.source_info.traceback else ()
    paths = (Path(frame.file_name) for frame in frames)
    path = next((each for each in paths if each.is_relative_to(PACKAGE) and each.stem not in HELPERS), None)
    return f"{path.parent.name}/{path.stem}" if path else ""


def _durations(trace: Path) -> dict[str, list[float]]:
    durations = defaultdict(list)
    for event in json.loads(gzip.decompress(trace.read_bytes()))["traceEvents"]:
        kernel, module = (event.get("args", {}).get(key, "") for key in ("hlo_op", "hlo_module"))
        if "iterate" in module and "dur" in event and not kernel.startswith(("while", "cond", "call")):
            durations[kernel].append(event["dur"])
    return durations
