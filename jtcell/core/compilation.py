"""How jtcell asks XLA for fast code, and in which precision."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.experimental

from jtcell.core.checks import check_name

Tree = TypeVar("Tree")

PRECISIONS = ("float64", "float32")

# On the CPU, XLA fuses a producer into each of its consumers, so one mutation is computed many times
# over. `settle` forbids that, but older JAX drops its barriers before fusing unless this pass is off.
_DROPS_BARRIERS = "cse_barrier_expander"
# This one turns a loop over very few bytes into a single kernel, and then fails on any barrier in it.
_INLINES_LOOPS = "small-while-loop-hoisting"
# This one splits a kernel over threads, which only costs time when each core has a chunk of its own.
_SPLITS_KERNELS = "cpu-parallel-task-assigner"
# Higher levels compile for longer and make these small kernels no faster.
_LIGHT: dict[str, Any] = {"xla_backend_optimization_level": 1}
# XLA otherwise leaves half of each AVX-512 register empty. Processors without those ignore this.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
# The older code generator is a third quicker, and its code half as fast. Later JAX has only the newer.
_HASTY = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def settle(arrays: Tree) -> Tree:
    """Compute `arrays` once, here, rather than again inside everything that reads them."""
    return jax.lax.optimization_barrier(arrays)


def settle_changes(new: Tree, old: Tree) -> Tree:
    """`settle` the leaves that are not those of `old`. A loop need not carry what it leaves alone."""
    leaves, structure = jax.tree.flatten(new)
    kept = set(map(id, jax.tree.leaves(old)))
    changed = iter(settle([leaf for leaf in leaves if id(leaf) not in kept]))
    return jax.tree.unflatten(structure, [leaf if id(leaf) in kept else next(changed) for leaf in leaves])


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with the compiler options that make `jtcell.evolve` fast on the CPU.

    Use it for the outermost call only, since JAX refuses compiler options on a nested `jit`.
    `options` go to `jax.jit`.
    """
    return _jit_for_cpu(function, [_DROPS_BARRIERS, _INLINES_LOOPS], _WIDE, options)


def jit_for_one_core(function: Callable[..., Any], *, hot: bool) -> Any:
    """As `jit`, for a function that several threads call at once. Unless `hot`, favour compile time."""
    passes_off = [_DROPS_BARRIERS, _INLINES_LOOPS, _SPLITS_KERNELS]
    return _jit_for_cpu(function, passes_off, _LIGHT | (_WIDE if hot else _HASTY), {})


def _jit_for_cpu(
    function: Callable[..., Any], passes_off: list[str], flags: dict[str, Any], options: dict[str, Any]
) -> Any:
    if jax.default_backend() == "cpu":  # the only backend on which these have been measured
        flags = flags | (options.get("compiler_options") or {})
        passes = ",".join(filter(None, [*passes_off, flags.get("xla_disable_hlo_passes")]))
        options = options | {"compiler_options": flags | {"xla_disable_hlo_passes": passes}}
    return jax.jit(function, **options)


def precision_scope(precision: str) -> AbstractContextManager[Any]:
    """Compute in `precision` on this thread, and leave JAX's global setting alone."""
    check_name("precision", precision, PRECISIONS)
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental  # moved in JAX 0.8
    return home.enable_x64(precision == "float64")
