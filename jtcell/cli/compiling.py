"""Settings that shorten compilation. They hold for the whole process, so the library never makes them."""

import contextlib
import ctypes
import gc
import sys

import jax

from jtcell.running.cache import folder

_M_TOP_PAD, _HEAP_STEP = -2, 2**26  # glibc's number for the setting, and bytes


def shorten_compilation() -> None:
    gc.freeze()  # or each collection would walk all modules again
    jax.config.update("jax_traceback_in_locations_limit", 0)  # only profilers read them
    grow_heaps_in_large_steps()
    check_cache()


def check_cache() -> None:
    try:
        folder.prepared()
    except OSError as error:
        print(f"jtcell: compiled code will not be kept: {error}", file=sys.stderr)


def grow_heaps_in_large_steps() -> None:
    """The compiler's threads otherwise spend a twentieth of their time on taking and returning pages."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_TOP_PAD, _HEAP_STEP)
