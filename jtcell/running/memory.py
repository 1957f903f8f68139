"""How much memory a program takes, and how much a device has for it."""

import contextlib
import ctypes
import sys
from typing import Any

from jtcell.core.support.checks import InputError
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.xla.devices import is_accelerator

MAX_RUN_BYTES = 4 * 10**9
_CPU_CHUNK_BYTES = 500 * 10**6  # fixed, so that how wide a chunk is does not depend on what else is running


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


def return_freed_memory() -> None:
    """To the system. Each thread that compiles or loads has its own heap, which glibc does not shrink."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def is_out_of_memory(error: BaseException) -> bool:
    """XLA has no class for this, and JAX passes it on as either of two."""
    words = ("resource_exhausted", "out of memory")
    return isinstance(error, RuntimeError | ValueError) and any(each in str(error).lower() for each in words)
