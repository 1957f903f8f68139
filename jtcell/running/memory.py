"""How many runs go at once, given the device and its memory."""

from typing import Any

import jax

from jtcell.core.support.checks import InputError, Range
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.xla.devices import is_accelerator

MAX_RUN_BYTES = 4 * 10**9
WIDTHS = Range(1, 65_536, whole=True)

CPU_WIDTH = 64  # a chunk should stay in the cache
_CPU_CHUNK_BYTES = 500 * 10**6  # fixed, so that how wide a chunk is does not depend on what else is running
_LEAST_ACCELERATED = 1024  # calls with up to so many runs share one compilation


def default_width(runs: int, accelerated: bool) -> int:
    """On an accelerator all `runs` go at once, unless compiling shows that they would not fit its memory."""
    if not accelerated:
        return CPU_WIDTH
    return min(max(_LEAST_ACCELERATED, 1 << (runs - 1).bit_length()), int(WIDTHS.high))


def power_of_two_within(limit: int) -> int:
    return 1 << max(1, limit).bit_length() - 1


def room_on(device: Any) -> int:
    """The bytes that a period may take. An accelerator's other half is for the states before and after."""
    limit = (device.memory_stats() or {}).get("bytes_limit") if is_accelerator(device) else None
    return limit // 2 if limit else _CPU_CHUNK_BYTES


def memory_of(compiled: Any) -> int:
    """The most bytes that a compiled function takes, beside what it is given."""
    report = compiled.memory_analysis()
    return report.temp_size_in_bytes + 2 * report.output_size_in_bytes if report else 0


def check_memory(size: int, algorithm: Algorithm, room: int = 0) -> None:
    if size > max(room, MAX_RUN_BYTES):
        raise InputError(
            f"one run of {algorithm.title} on this problem would take {size / 1e9:,.1f} GB, and the limit is "
            f"{max(room, MAX_RUN_BYTES) / 1e9:.0f} GB. Choose smaller populations."
        )


def is_out_of_memory(error: BaseException) -> bool:
    """XLA has no class for this, and JAX passes it on as either of two."""
    words = ("resource_exhausted", "out of memory")
    return isinstance(error, RuntimeError | ValueError) and any(each in str(error).lower() for each in words)
