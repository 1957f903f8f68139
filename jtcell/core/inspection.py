"""Trace the user's functions once before a run, to catch what JAX would let pass in silence."""

import hashlib
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from jtcell.core.checks import InputError, is_traced
from jtcell.core.lanes import bind
from jtcell.core.model import Model, Row

_SAMPLE = 100  # entries of a captured array that are examined for rounding


def inspect_model(model: Model, row: Row) -> bytes:
    """Refuse wrong shapes and indices, warn of lost precision, and return a digest of what is computed.

    The digest changes when a variable that a function closes over does, which `jax.jit` overlooks.
    """

    def probe(x: jax.Array, model: Model, row: Row) -> Any:
        conditions = model.conditions(row)
        return model.evaluate(x, conditions.environment), conditions

    traced = jax.make_jaxpr(probe)(
        jax.ShapeDtypeStruct((len(model.bounds),), jnp.result_type(float)), model, row
    )
    _check_indices(traced)
    if not is_traced(model.bounds):
        _check_bounds(np.asarray(model.bounds))
    captured = [_as_numpy(array) for array in _constants(traced) if not is_traced(array)]
    bound = [leaf for leaf in jax.tree.leaves(model.functions) if not is_traced(leaf)]
    if jnp.result_type(float) == jnp.float64 and any(map(_was_rounded, captured + bound)):
        warnings.warn(
            "The problem's functions hold float32 numbers, so this float64 run is only as precise as they "
            "are. Outside a run jnp.array makes float32: keep such data in NumPy arrays, or pass "
            "precision='float32'.",
            stacklevel=4,
        )
    digest = hashlib.sha256(str(traced).encode())
    for array in captured:
        digest.update(array.tobytes())
    return digest.digest()


def _check_bounds(bounds: np.ndarray) -> None:
    dtype = jnp.result_type(float)
    with np.errstate(over="ignore", invalid="ignore"):
        too_wide = np.flatnonzero(~np.isfinite(np.diff(bounds.astype(dtype))))
    if len(too_wide):
        raise InputError(f"bounds[{too_wide[0]}] is too large for {dtype}.")


def _check_indices(traced: Any) -> None:
    """JAX reads x[5] of two variables as x[1]."""
    jaxpr, x = traced.jaxpr, traced.jaxpr.invars[0]
    known = {
        name: array
        for name, array in zip(jaxpr.constvars, traced.consts, strict=True)
        if not is_traced(array)
    }
    makers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}

    def constant(atom: Any) -> Any:
        """The value of `atom`, or None if it depends on an argument."""
        if isinstance(atom, Literal):
            return atom.val
        if atom not in known and atom in makers:
            inputs = list(map(constant, makers[atom].invars))
            if all(value is not None for value in inputs):
                with jax.ensure_compile_time_eval():
                    known.update(zip(makers[atom].outvars, bind(makers[atom], *inputs), strict=True))
        return known.setdefault(atom, None)

    for equation in jaxpr.eqns:
        unchecked = equation.params.get("mode") in (None, jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS)
        if equation.primitive.name in ("gather", "dynamic_slice") and equation.invars[0] is x and unchecked:
            index, size = constant(equation.invars[1]), x.aval.shape[0]
            for wrong in [] if index is None else [i for i in np.ravel(index).tolist() if not 0 <= i < size]:
                written = wrong if wrong >= 0 else wrong - size
                raise InputError(f"the problem reads x[{written}], but bounds has {size} variables.")


def _constants(traced: Any) -> Iterator[Any]:
    """Every array that is built into a traced function or into the functions that it calls."""
    yield from getattr(traced, "consts", ())
    for equation in getattr(traced, "jaxpr", traced).eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))
        for parameter in equation.params.values():
            for part in parameter if isinstance(parameter, tuple) else [parameter]:
                if hasattr(part, "eqns"):
                    yield from _constants(part)


def _as_numpy(array: Any) -> np.ndarray:
    is_key = isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(array) if is_key else array)


def _was_rounded(array: Any) -> bool:
    """Whether it holds a float32 such as 0.1, which is not the number that it prints as. 0.5 is."""
    if getattr(array, "dtype", None) != np.float32:
        return False
    sample = np.asarray(array).ravel()[:_SAMPLE]
    return not np.array_equal(sample.astype(str).astype(float), sample, equal_nan=True)
