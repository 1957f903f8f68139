"""Tell when a trace would not stand for the user's functions, so that the host must call them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jtcell.core.modelling.functions import UserFunction
from jtcell.core.modelling.model import Model, Row, on_host
from jtcell.core.support.checks import InputError, is_traced

_LEAST_PENALTY = 100
_MOST_OPERATIONS = 5000
_LARGEST_COMPARED = 10**7  # entries of an array


class Untraceable(InputError):
    """A problem's functions must be called on the host. The one argument is the reason."""

    def __str__(self) -> str:
        return (
            f"JAX cannot trace this problem: {self.args[0]} evolve and traceable=True need functions "
            "in jax.numpy, with jnp.where in place of `if` and jnp.asarray(data)[t] in place of data[t]."
        )


def check_depends(function: UserFunction, output: Any) -> None:
    """A function that catches errors catches JAX's too, and then seems to return its penalty everywhere.

    A plain call would miss that at a point where the function really fails, and may be a costly simulation.
    """
    sizes = [] if is_traced(output) else [np.abs(leaf) for leaf in jax.tree.leaves(output)]
    if not all(np.all(size < _LEAST_PENALTY) for size in sizes):
        raise Untraceable(f"{function.role} returned a constant when it was traced.")


def check_faithful(
    functions: list[Any], captured: list[np.ndarray], capture_again: Callable[[], list[np.ndarray]]
) -> None:
    if (size := sum(len(function.eqns) for function in functions)) > _MOST_OPERATIONS:
        raise Untraceable(
            f"its Python loops unroll into {size:,} operations, which would take minutes to compile."
        )
    if [array.tobytes() for array in capture_again()] != [array.tobytes() for array in captured]:
        raise Untraceable("it computes something else on each call, as with np.random or a clock.")


def check_agrees(
    compiled: Callable[[np.ndarray], np.ndarray], functions: list[Any], model: Model, row: Row
) -> None:
    """Compare the trace with a plain call at one point. They part if an error was caught, for one."""
    sizes = (
        getattr(atom.aval, "size", 0) for each in functions for step in each.eqns for atom in step.outvars
    )
    if max(sizes, default=0) > _LARGEST_COMPARED:  # which may be past the limit on memory
        return
    lower, upper = np.asarray(model.bounds).T
    x = (lower + (np.arange(1, len(lower) + 1) * 0.618 % 1) * (upper - lower)).astype(jnp.result_type(float))
    x[list(model.space.integers)] = x[list(model.space.integers)].round()
    try:
        with np.errstate(all="ignore"):
            plain = np.hstack(model.evaluate(x, model.environment(on_host(row)), np))
    except InputError:  # it needs JAX's arrays, and so was written for tracing
        return
    found, slack = compiled(x), np.finfo(x.dtype).eps ** 0.25
    scale = np.abs(plain[np.isfinite(plain)]).max(initial=0)
    if found.shape != plain.shape or not np.allclose(found, plain, slack, slack**2 * scale, equal_nan=True):
        raise Untraceable("it gives other values when it is traced, as when it catches JAX's errors.")
