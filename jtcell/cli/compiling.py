"""Settings that shorten compilation. They hold for the whole process, so the library never makes them."""

import gc
import os
import sys
from pathlib import Path

import jax


def shorten_compilation() -> None:
    gc.freeze()  # or each collection would walk all modules again
    jax.config.update("jax_traceback_in_locations_limit", 0)  # only profilers read them
    use_compilation_cache()


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache, in the user's cache folder unless they have named another."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jtcell"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, since it holds code that is run
            if not os.access(folder, os.W_OK):
                raise PermissionError(f"cannot write to {folder}")
        except (OSError, RuntimeError) as error:
            print(f"jtcell: compiled code will not be kept: {error}", file=sys.stderr)
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
