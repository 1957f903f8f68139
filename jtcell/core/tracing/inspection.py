"""Trace the user's functions once before a run, to catch what JAX would let pass in silence."""

import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, takewhile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun

from jtcell.core.modelling.functions import FunctionFailure
from jtcell.core.modelling.model import Counts, Model, Row, Values, on_host
from jtcell.core.support.checks import InputError, is_key, is_traced, warn
from jtcell.core.toolkit.derivatives import differentiator
from jtcell.core.tracing.traceability import Untraceable, check_agrees, check_depends, check_faithful
from jtcell.core.xla.callbacks import with_precise_callbacks
from jtcell.core.xla.jaxprs import bind, functions_within

_SAMPLE = 100  # entries of a captured array that are examined for rounding
_agreeing: set[bytes] = set()  # digests


class Inspection:
    """Refuses wrong shapes and indices, and warns of lost precision. The caller may be tracing.

    Attributes:
        digest: Of what is computed. It changes when a variable that a function closes over does, which
            `jax.jit` overlooks.
        holds_arrays: Whether the functions close over any.

    Raises:
        Untraceable: If tracing fails, or unless the user vouches for it, if it would mislead.
    """

    def __init__(self, model: Model, row: Row) -> None:
        if model.traceable is False:
            raise Untraceable("it has traceable=False.")
        self._model, self._row, self._traced = model, row, _trace(model, row)
        functions = list(functions_within(self._traced))
        for function in functions:
            _check_indices(function, len(model.bounds))
        if not is_traced(model.bounds):
            check_bounds(np.asarray(model.bounds))
        captured = _captured(self._traced)
        if model.traceable is None:
            check_faithful(functions, captured, lambda: _captured(_trace(model, row)))
        bound = [leaf for leaf in jax.tree.leaves(model.functions) if not is_traced(leaf)]
        if jnp.result_type(float) == jnp.float64 and any(map(_was_rounded, captured + bound)):
            warn(
                "The problem's functions hold float32 numbers, so this float64 run is only as precise as "
                "they are. Outside a run jnp.array makes float32: keep such data in NumPy arrays, or pass "
                "precision='float32'."
            )
        self.counts = Counts.of(Values(*self._traced.out_avals[: len(Values._fields)]))
        self.holds_arrays = any(array.ndim for array in captured)
        self.digest = digest_of(self._traced) + self._digest_of_rules(functions)

    def values(self, x: jax.Array, model: Model, row: Row) -> jax.Array:
        """The objectives and constraints that the trace gives, in one vector."""
        outputs = jaxpr_as_fun(self._traced)(x, *jax.tree.leaves((model, row)))
        return jnp.hstack(outputs[: len(Values._fields)])

    def compare(self, compiled: Callable[[np.ndarray], np.ndarray]) -> None:
        """Hold the `compiled` form of those `values` to a plain call at one point."""
        if self._model.traceable is None and self.digest not in _agreeing:
            check_agrees(compiled, list(functions_within(self._traced)), self._model, self._row)
            _agreeing.add(self.digest)

    def _digest_of_rules(self, functions: list[Any]) -> bytes:
        """A trace leaves out the rules that functions have for their own derivatives."""
        names = (each.primitive.name for function in functions for each in function.eqns)
        if not any(name.startswith(("custom_jvp", "custom_vjp")) for name in names):
            return b""

        def jacobian(x: jax.Array, model: Model, row: Row) -> Any:
            at = partial(model.evaluate, environment=model.environment(row))
            mode = differentiator(at, x, sum(self.counts), quiet=True)
            return mode and mode(at)(x)

        return digest_of(jax.make_jaxpr(jacobian)(self._model.any_point, self._model, self._row))


def digest_of(traced: Any) -> bytes:
    """Of a traced function's text, and of the arrays that this leaves out."""
    digest = hashlib.sha256(str(traced).encode())
    for array in _captured(traced):
        digest.update(array.tobytes())
    return digest.digest()


def _trace(model: Model, row: Row) -> Any:
    def probe(x: jax.Array, model: Model, row: Row) -> Any:
        conditions = model.conditions(row)
        outputs = [function(x, environment=conditions.environment) for function in model.functions]
        values = model.assemble(outputs)
        for function, output in zip(model.functions, outputs, strict=True):
            if model.traceable is None:
                check_depends(function, output)
        return values, conditions

    try:
        return jax.make_jaxpr(probe)(model.any_point, model, row)
    except FunctionFailure as failure:
        raise Untraceable(str(failure)) from failure.__cause__


def check_bounds(bounds: np.ndarray) -> None:
    """Refuse a range that overflows in JAX's current precision."""
    dtype = jnp.result_type(float)
    with np.errstate(over="ignore", invalid="ignore"):
        too_wide = np.flatnonzero(~np.isfinite(np.diff(bounds.astype(dtype))))
    if len(too_wide):
        raise InputError(f"bounds[{too_wide[0]}] is too large for {dtype}.")


def counts_in(model: Model, row: Row) -> Counts:
    return model.counts(jax.eval_shape(lambda: model.environment(jax.tree.map(jnp.asarray, row))))


def check_period(model: Model, bounds: Any, period: int) -> None:
    """Refuse the bounds that a function gave for a period, if it gave any."""
    try:
        if bounds is not None:
            model.space.check_period(bounds := np.asarray(bounds))
            check_bounds(np.nan_to_num(bounds))
    except InputError as error:
        raise InputError(f"in period {period}, {error}") from None


def check_periods(model: Model, rows: Row, traced: bool) -> None:
    """The same for every period, before any work is done."""
    if not model.moving:
        return

    def bounds_in(row: Row) -> Any:
        return model.given_bounds(model.environment(row))

    if traced:
        every = np.asarray(with_precise_callbacks(jax.jit(jax.vmap(bounds_in)))(rows))
        for period in sorted(np.unique(every.reshape(len(every), -1), return_index=True, axis=0)[1]):
            check_period(model, every[period], period)
    for period in range(0 if traced else len(rows.number)):
        check_period(model, bounds_in(on_host(rows.at(period))), period)


def _check_indices(traced: Any, dimension: int) -> None:
    """JAX reads x[5] of two variables as x[1]. Refuse such an index wherever it is fixed."""
    jaxpr = getattr(traced, "jaxpr", traced)
    given = zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False)
    known = {variable: array for variable, array in given if not is_traced(array)}
    makers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}

    def constant(atom: Any) -> Any:
        """The value of `atom`, or None if it depends on an argument."""
        if isinstance(atom, Literal):
            return atom.val
        if atom not in known and atom in makers and not makers[atom].effects:
            inputs = list(takewhile(lambda value: value is not None, map(constant, makers[atom].invars)))
            if len(inputs) == len(makers[atom].invars):
                with jax.ensure_compile_time_eval():
                    known.update(zip(makers[atom].outvars, bind(makers[atom], *inputs), strict=True))
        return known.setdefault(atom, None)

    for equation in jaxpr.eqns:
        for axis, index in _single_indices(equation, constant):
            shape = equation.invars[0].aval.shape
            for wrong in index[(index < 0) | (index >= shape[axis])].tolist():
                hint = f" Note that bounds has {dimension} variables." if shape[axis] == dimension else ""
                written = wrong if wrong >= 0 else wrong - shape[axis]
                raise InputError(f"the problem reads index {written} of an array of shape {shape}.{hint}")


def _single_indices(equation: Any, constant: Callable[[Any], Any]) -> Iterator[tuple[int, np.ndarray]]:
    """Each axis from which `equation` reads single entries at fixed, unchecked indices, and those indices."""
    name, parameters = equation.primitive.name, equation.params
    positions: dict[int, Any] = {}
    unchecked = name == "gather" and parameters["mode"] == jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS
    if name == "dynamic_slice":
        positions = dict(enumerate(map(constant, equation.invars[1:])))
    elif unchecked and (indices := constant(equation.invars[1])) is not None:
        axes = parameters["dimension_numbers"].start_index_map
        positions = dict(zip(axes, np.moveaxis(np.asarray(indices), -1, 0), strict=True))
    for axis, index in positions.items():
        if index is not None and parameters["slice_sizes"][axis] == 1:
            yield axis, np.ravel(index)


def _captured(traced: Any) -> list[np.ndarray]:
    return [array for function in functions_within(traced) for array in _constants(function)]


def _constants(traced: Any) -> Iterator[np.ndarray]:
    """The arrays that are built into a traced function."""
    literals = (atom.val for each in traced.eqns for atom in each.invars if isinstance(atom, Literal))
    for array in chain(getattr(traced, "consts", ()), literals):
        if not is_traced(array):
            with jax.ensure_compile_time_eval():
                array = jax.random.key_data(array) if is_key(array) else array
            yield np.asarray(array)


def _was_rounded(array: Any) -> bool:
    """Whether it holds a float32 such as 0.1, which is not the number that it prints as. 0.5 is."""
    if getattr(array, "dtype", None) != np.float32:
        return False
    sample = np.asarray(array).ravel()[:_SAMPLE]
    return not np.array_equal(sample.astype(str).astype(float), sample, equal_nan=True)
