"""Trace a recipe, and bring it into the form that the compiler takes."""

import contextlib
import gc
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
from jax.interpreters.partial_eval import dce_jaxpr

from jtcell.core.xla.callbacks import keep_precision_in_callbacks
from jtcell.core.xla.compilation import Effort, Recipe, compiler_options
from jtcell.core.xla.devices import full_precision_products, is_accelerator
from jtcell.core.xla.kernels import fits_one_kernel, in_few_kernels, in_one_kernel
from jtcell.running.cache import folder

_CALLBACK = re.compile(r"custom_call @\S*callback")


class Header(NamedTuple):
    """What is known of a program before it is ready."""

    outputs: Any  # their tree, with the shape and type of each leaf
    argument_types: list[str]
    facts: Any
    calls_lapack: bool
    calls_python: bool


class Lowering(NamedTuple):
    lowered: Any  # JAX's own
    text: str
    header: Header
    effort: Effort  # which differs from the one asked for if the program does not fit one kernel


def lower(recipe: Callable[[], Recipe], device: Any, effort: Effort, named: bool) -> Lowering:
    """A program that is not `named` is known only by its text."""
    with (
        _collector_paused(),
        full_precision_products() if is_accelerator(device) else contextlib.nullcontext(),
    ):
        return _lower(recipe(), device, effort, named, _unique_suffix())


def _lower(recipe: Recipe, device: Any, effort: Effort, named: bool, suffix: str) -> Lowering:
    function, arguments, facts = recipe
    sharding = jax.device_put(0, device).sharding  # its class has no name that every JAX accepts
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding) for leaf in leaves]
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, tree = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        structures.append(tree)
        return outputs

    whole: Any = flat
    if effort is Effort.ONE_KERNEL:
        whole = jax.jit(flat)
        if fits_one_kernel(whole.trace(*shapes).jaxpr):
            whole = partial(in_one_kernel, whole)
        else:
            effort = Effort.BRIEF
    elif effort is Effort.HOT and not is_accelerator(device):
        whole = partial(in_few_kernels, flat)
    whole.__name__ = getattr(function, "__name__", "program").lstrip("_") + suffix
    traced = jax.jit(whole, compiler_options=compiler_options(effort, device)).trace(*shapes)
    lowered = traced.lower()
    keep_precision_in_callbacks(lowered)
    outputs = structures[0], [(leaf.shape, leaf.dtype) for leaf in lowered.out_info]
    text = lowered.as_text().replace(suffix, "") if suffix else lowered.as_text()
    if not named:
        # The text leaves out unread arguments. With `keep_unused`, JAX 0.12 would never free the trace.
        _, read = dce_jaxpr(traced.jaxpr.jaxpr, [True] * len(lowered.out_info))
        text += f"{read}{[leaf.shape for leaf in leaves]}"
    types = [str(leaf.dtype) for leaf in leaves]
    return Lowering(
        lowered, text, Header(outputs, types, facts, "@lapack_" in text, calls_python(text)), effort
    )


def calls_python(text: str) -> bool:
    """Whether lowered code has a callback. Its text does not say to what, so it is never kept."""
    return "callback" in text and bool(_CALLBACK.search(text))


def free_traces() -> None:
    """Those that nothing refers to any more. They are in reference cycles.

    While a trace holds a NumPy array, JAX gives every use of that array the trace's precision, from 0.10 on.
    The user's own float32 code would then crash on it, and a later float64 run would get it rounded.
    """
    gc.collect()


def _unique_suffix() -> str:
    """For a program's name. One that JAX's own cache has served would be serialised without its code."""
    with contextlib.suppress(OSError):
        if jax.config.values["jax_compilation_cache_dir"] and folder.location():
            return f"_{uuid.uuid4().hex}"
    return ""


_pausing = threading.Lock()


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes many objects and little garbage, so collecting meanwhile only takes time."""
    if not (gc.isenabled() and _pausing.acquire(blocking=False)):
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        gc.enable()
        _pausing.release()
