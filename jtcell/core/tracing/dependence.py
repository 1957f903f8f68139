"""Which variables each constraint depends on: as the user states it, or as the traced functions show it.

A mark is put on one variable and follows the operations that read it. Nothing is evaluated at any point.
Where an operation is not known, all of its results are marked, so no dependence is ever missed.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal

from jtcell.core.xla.jaxprs import ELEMENTWISE, bind

_ALSO_ELEMENTWISE = {
    *("acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cbrt", "copy", "cosh", "erfc", "exp2"),
    *("expm1", "log1p", "logistic", "sinh", "stop_gradient"),
}
# These only move or add up the entries of their operands at these places. The others are indices.
_MOVING = {
    **dict.fromkeys(
        ["broadcast_in_dim", "concatenate", "cumsum", "pad", "reduce_sum", "reshape"], slice(None)
    ),
    **dict.fromkeys(
        ["optimization_barrier", "rev", "slice", "split", "squeeze", "stack", "tile"], slice(None)
    ),
    **dict.fromkeys(["transpose", "unstack"], slice(None)),
    **dict.fromkeys(["dynamic_slice", "gather"], slice(1)),
    **dict.fromkeys(["scatter", "scatter-add"], slice(0, 3, 2)),
    "dynamic_update_slice": slice(2),
    "select_n": slice(1, None),
}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


class _Value(NamedTuple):
    array: Any  # if `marked`, float32 that is above 0 where it depends on the variable; otherwise the value
    marked: bool

    @property
    def marks(self) -> Array:
        return self.array if self.marked else jnp.zeros(jnp.shape(self.array), jnp.float32)

    @property
    def weights(self) -> Array:
        """As a factor it passes on the other's marks, except where it is a constant 0."""
        return jnp.ones_like(self.array) if self.marked else jnp.asarray(self.array != 0, jnp.float32)


def find_dependencies(function: Callable[[Array], Array], x: Array) -> Array:
    """For each entry of the vector `function(x)`, whether it may depend on each variable: [entries, dim]."""
    traced = jax.make_jaxpr(function)(x)

    def reached(marks: Array) -> Array:
        return _follow(traced, [_Value(marks, True)])[0].marks > 0

    return jax.vmap(reached, out_axes=1)(jnp.eye(len(x), dtype=jnp.float32))


def _follow(traced: Any, arguments: Sequence[_Value]) -> list[_Value]:
    jaxpr, constants = traced.jaxpr, [_Value(array, False) for array in traced.consts]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> _Value:
        return _Value(atom.val, False) if isinstance(atom, Literal) else known[atom]

    for equation in jaxpr.eqns:
        values, name = [*map(read, equation.invars)], equation.primitive.name
        if not (equation.effects or any(value.marked for value in values)):
            outputs = [_Value(array, False) for array in bind(equation, *(value.array for value in values))]
        elif _CALLS.get(name) in equation.params:
            outputs = _follow(equation.params[_CALLS[name]], values)
        else:
            # Sums of marks would grow without limit.
            outputs = [_Value(jnp.minimum(marks, 1), True) for marks in _marks(equation, values)]
        known.update(zip(equation.outvars, outputs, strict=True))
    return [*map(read, jaxpr.outvars)]


def _marks(equation: Any, values: list[_Value]) -> list[Array]:
    name, parameters = equation.primitive.name, equation.params
    shapes = [output.aval.shape for output in equation.outvars]
    moved = range(len(values))[_MOVING.get(name, slice(0))]
    if moved and not any(value.marked for index, value in enumerate(values) if index not in moved):
        if name == "gather":  # an index out of range would read NaN
            equation = equation.replace(params=parameters | {"fill_value": 0})
        if name.startswith("scatter"):  # which holds a function of the original type
            scatter = lax.scatter if name == "scatter" else lax.scatter_add
            operands = values[0].marks, values[1].array, values[2].marks
            return [scatter(*operands, parameters["dimension_numbers"], mode=parameters["mode"])]
        return bind(
            equation, *(each.marks if index in moved else each.array for index, each in enumerate(values))
        )
    if name in ("mul", "dot_general"):
        first, second = values
        numbers = parameters.get("dimension_numbers")
        product: Any = jnp.multiply if name == "mul" else partial(lax.dot_general, dimension_numbers=numbers)
        return [product(first.marks, second.weights) + product(first.weights, second.marks)]
    if name in ELEMENTWISE or name in _ALSO_ELEMENTWISE:
        return [reduce(jnp.add, (jnp.broadcast_to(value.marks, shapes[0]) for value in values))]
    if name.startswith(("reduce_", "argm")) and "axes" in parameters and len(values) == 1:
        return [values[0].marks.sum(tuple(parameters["axes"]))]
    anywhere = sum((value.marks.sum() for value in values if value.marked), jnp.float32(0))
    return [jnp.broadcast_to(anywhere, shape) for shape in shapes]
