"""How jtcell asks XLA for fast code, and in which precision."""

import enum
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeVar

import jax
import jax.experimental

from jtcell.core.support.checks import check_name
from jtcell.core.support.forks import check_not_forked
from jtcell.core.xla.devices import current_device, is_accelerator

Tree = TypeVar("Tree")

PRECISIONS = ("float64", "float32")

# On the CPU, XLA fuses a producer into each of its consumers, so one mutation is computed many times
# over. `barrier` forbids that, but older JAX drops its barriers before fusing unless this pass is off.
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
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
# XLA otherwise splits a program into 32 modules to compile side by side, and each has a cost of its own.
_FEW_MODULES = {"xla_cpu_parallel_codegen_split_count": min(32, 2 * (os.cpu_count() or 1))}
_ONE_MODULE = {"xla_cpu_parallel_codegen_split_count": 1}


class Effort(enum.Enum):
    """How to compile a program. The choice rests on the settings alone, since it may change the rounding."""

    HOT = enum.auto()  # the fastest code, in a few large kernels, for the iterations of a period
    BRIEF = enum.auto()  # sooner compiled, for a large program whose kernels take little of the time
    BESIDE = enum.auto()  # the same on one core, for one that compiles while another is traced
    SLIGHT = enum.auto()  # not optimised, for a small one that is seldom called
    ONE_KERNEL = enum.auto()  # for one that is called for every batch; if it does not fit, BRIEF
    USERS = enum.auto()  # for the user's functions alone, which may use every core


IN_KERNELS = (Effort.HOT, Effort.ONE_KERNEL)  # if XLA refuses their large kernels, they become BRIEF


class Recipe(NamedTuple):
    """What to compile."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]  # pytrees, of which only the shapes and types count
    facts: Any = None  # anything else that tracing has shown, to be kept with the program


def barrier(arrays: Tree) -> Tree:
    """Compute `arrays` once, here, rather than again inside everything that reads them."""
    return jax.lax.optimization_barrier(arrays)


def barrier_on_changes(new: Tree, old: Tree) -> Tree:
    """A `barrier` on the leaves that are not those of `old`. A loop need not carry what it leaves alone."""
    leaves, structure = jax.tree.flatten(new)
    kept = set(map(id, jax.tree.leaves(old)))
    changed = iter(barrier([leaf for leaf in leaves if id(leaf) not in kept]))
    return jax.tree.unflatten(structure, [leaf if id(leaf) in kept else next(changed) for leaf in leaves])


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with the compiler options that make `jtcell.evolve` fast on the CPU.

    Use it for the outermost call only, since JAX refuses compiler options on a nested `jit`.
    `options` go to `jax.jit`.
    """
    if not is_accelerator(current_device()):  # these have been measured only on the CPU
        given = options.get("compiler_options") or {}
        passes = [_DROPS_BARRIERS, _INLINES_LOOPS, *filter(None, [given.get("xla_disable_hlo_passes")])]
        options = options | {"compiler_options": _WIDE | given | _without(passes)}
    return jax.jit(function, **options)


def compiler_options(effort: Effort, device: Any) -> dict[str, Any]:
    """Our own programs keep to one core each, since several threads may call them at once."""
    if is_accelerator(device):
        return {}
    level = _UNOPTIMISED if effort in (Effort.SLIGHT, Effort.ONE_KERNEL) else _LIGHT
    modules = _ONE_MODULE if effort is Effort.BESIDE else _FEW_MODULES
    options = modules | level | (_WIDE if effort is Effort.HOT else _HASTY)
    if effort is Effort.USERS:
        return options
    keeping_barriers = [_DROPS_BARRIERS, _INLINES_LOOPS] * (effort not in IN_KERNELS)
    return options | _without([*keeping_barriers, _SPLITS_KERNELS])


def precision_scope(precision: str) -> AbstractContextManager[Any]:
    """Compute in `precision` on this thread, and leave JAX's global setting alone."""
    check_name("precision", precision, PRECISIONS)
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental  # moved in JAX 0.8
    return home.enable_x64(precision == "float64")


def computing_in(precision: str) -> AbstractContextManager[Any]:
    """The `precision_scope` for anything that compiles or runs a program."""
    check_not_forked()
    return precision_scope(precision)


def current_precision() -> str:
    return jax.dtypes.canonicalize_dtype(float).name


def _without(passes: list[str]) -> dict[str, str]:
    return {"xla_disable_hlo_passes": ",".join(passes)}
