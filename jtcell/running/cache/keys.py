"""The key of a compiled program: what it computes, and all that surrounds it when it is compiled."""

import functools
import hashlib
import os
import platform
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jtcell.core.support.versions import versions

_PACKAGE = Path(__file__).parents[2]
_COMPILED_FOLDERS = ("core", "algorithms", "problems", "running")
# Every other setting of JAX's is taken to matter, so that one which is added later is never missed.
_IDLE_SETTINGS = ("cache", "default_device", "dump", "jax_log", "locations", "traceback")
_PROCESSOR_FIELDS = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU ")


def key_for(content: bytes, device: Any, options: Any) -> str:
    """`content` tells what the program computes, and `options` are the compiler's."""
    facts = [versions(), source_digest(), settings(), processor(), describe(device), options]
    return hashlib.sha256(repr(facts).encode() + content).hexdigest()


@functools.cache
def source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(path for name in _COMPILED_FOLDERS for path in (_PACKAGE / name).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def settings() -> list[Any]:
    """JAX's on this thread, which include the precision, and XLA's."""
    values = jax.config.values
    names = [name for name in sorted(values) if not any(part in name for part in _IDLE_SETTINGS)]
    return [*((name, values[name]) for name in names), os.environ.get("XLA_FLAGS")]


@functools.cache
def processor() -> list[Any]:
    """Machine code uses all that its processor has, and a home folder may be shared by several kinds."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            lines = [line for line in iter(file.readline, "") if line.startswith(_PROCESSOR_FIELDS)]
    except OSError:
        lines = []
    # Elsewhere little is told of the processor, so programs are not shared between machines.
    model = sorted(line for line in set(lines) if "MHz" not in line) or [
        platform.processor(),
        platform.node(),
    ]
    return [platform.system(), platform.machine(), model, np.show_config("dicts").get("SIMD Extensions")]


def describe(device: Any) -> list[Any]:
    capability = getattr(device, "compute_capability", None)
    return [device.platform, device.device_kind, device.id, device.client.platform_version, capability]
