"""Give a program's Python callbacks the precision of the program.

XLA may call them on threads of its own, which have JAX's global precision and not that of the caller's
thread. JAX would then round their arguments to float32, and refuse their float64 results.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from jtcell.core.xla.compilation import current_precision, precision_scope


def keep_precision_in_callbacks(lowered: Any) -> None:
    """Call it in the precision in which JAX has `lowered` a program, before that is compiled.

    JAX converts the values outside the user's own callback, so only what it hands to XLA can be wrapped, and
    that has no public name. A JAX that keeps it elsewhere is left alone, and a test then fails.
    """
    arguments = getattr(getattr(lowered, "_lowering", None), "compile_args", {})
    if callbacks := arguments.get("host_callbacks"):
        # A new list, since JAX caches the old one. Those for a TPU are not functions.
        arguments["host_callbacks"] = [
            partial(_call_in, current_precision(), each) if callable(each) else each for each in callbacks
        ]


def with_precise_callbacks(jitted: Any) -> Callable[..., Any]:
    """A jitted function whose callbacks have the precision in which it is called. It cannot be traced."""
    programs: dict[Any, Any] = {}

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if (key := (current_precision(), structure, *map(jax.typeof, leaves))) not in programs:
            keep_precision_in_callbacks(lowered := jitted.lower(*arguments))
            programs[key] = lowered.compile()
        return programs[key](*arguments)

    return call


def _call_in(precision: str, callback: Callable[..., Any], *arguments: Any) -> Any:
    with precision_scope(precision):
        return callback(*arguments)
