"""Map a function over runs with the runs on the last axis of every array.

`jax.vmap` puts the runs first. That leaves innermost loops of five or nine cells, which XLA unrolls
and does not vectorise. With the runs last, every innermost loop is over runs and fills whole vector
registers. `jax.vmap` cannot be told to keep them there, so this module walks the traced function and
applies each operation itself. One that has no rule here goes through `jax.vmap`: slower, never wrong.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal

from jtcell.core.xla.arrays import FEW_ROWS, pick, pick_numbers
from jtcell.core.xla.jaxprs import ELEMENTWISE, REDUCTIONS, bind

Output = TypeVar("Output")

# These count their axes from the front, so a further axis at the back does not disturb them.
_ALONG_AXES = {*REDUCTIONS, "concatenate", "split", "squeeze", "stack", "unstack"}


def map_lanes(function: Callable[[Any], Output], lanes: Any) -> Output:
    """`jax.vmap(function, in_axes=-1, out_axes=-1)(lanes)`, laid out for speed."""
    arrays = jax.tree.leaves(lanes)
    one = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[:-1], array.dtype), lanes)
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(one)
    mapper = _Mapper(arrays[0].shape[-1])
    outputs = mapper.call(traced, [_Value(array, True) for array in arrays])
    return jax.tree.unflatten(jax.tree.structure(shapes), map(mapper.spread, outputs))


def in_lanes_under_vmap(function: Callable[[], Output]) -> Output:
    """Call `function`. If the caller is under `jax.vmap`, lay that out as `map_lanes` does."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    # All that `function` closes over, the caller's tracers included, is among the constants.
    @jax.custom_batching.custom_vmap
    def call(*constants: Any) -> list[Any]:
        return jax.core.eval_jaxpr(traced.jaxpr, constants)

    @call.def_vmap
    def _(width: int, mapped: Sequence[bool], *constants: Any) -> tuple[list[Any], list[bool]]:
        values = [
            _Value(jnp.moveaxis(array, 0, -1) if varies else array, varies)
            for array, varies in zip(constants, mapped, strict=True)
        ]
        mapper = _Mapper(width)
        outputs = mapper.evaluate(traced.jaxpr, values)
        return [jnp.moveaxis(mapper.spread(value), -1, 0) for value in outputs], [True] * len(outputs)

    return jax.tree.unflatten(jax.tree.structure(shapes), call(*traced.consts))


class _Value(NamedTuple):
    array: Any
    mapped: bool  # whether it differs between lanes, and so has them as a last axis

    @property
    def shape(self) -> tuple[int, ...]:
        """As one lane sees it."""
        return jnp.shape(self.array)[:-1] if self.mapped else jnp.shape(self.array)


def _mapped(*arrays: Any) -> list[_Value]:
    return [_Value(array, True) for array in arrays]


def _through_vmap(equation: JaxprEqn, values: Sequence[_Value]) -> list[_Value]:
    axes = tuple(-1 if value.mapped else None for value in values)
    return _mapped(*jax.vmap(partial(bind, equation), axes, -1)(*(value.array for value in values)))


def _selected_columns(array: Array, index: Array) -> Array:
    """`pick` from `array` [..., columns, lanes]. Selecting is vectorised, and a look-up is not."""
    rank = array.ndim - 2
    shape = (*array.shape[:rank], *index.shape)
    columns = (lax.index_in_dim(array, column, rank, keepdims=False) for column in range(array.shape[rank]))
    return lax.select_n(
        lax.broadcast_in_dim(index, shape, range(rank, len(shape))),
        *(lax.broadcast_in_dim(column, shape, (*range(rank), len(shape) - 1)) for column in columns),
    )


def _varying_outputs(jaxpr: Any, mapped: Sequence[bool]) -> list[bool]:
    """Which outputs may differ between lanes, given which inputs do."""
    varying = {variable for variable, varies in zip(jaxpr.invars, mapped, strict=True) if varies}

    def varies(atom: Any) -> bool:
        return not isinstance(atom, Literal) and atom in varying

    for equation in jaxpr.eqns:
        if any(map(varies, equation.invars)):
            varying.update(equation.outvars)
    return list(map(varies, jaxpr.outvars))


@cache
def _parameters_of(rule: Callable[..., Any]) -> list[str]:
    return inspect.getfullargspec(rule).kwonlyargs


class _Mapper:
    """Evaluates traced functions on `width` lanes.

    A method `rule_NAME` applies the primitive NAME. It names the primitive's parameters that it needs,
    and is passed over on a JAX that lacks one of them, or if it returns None.
    """

    def __init__(self, width: int) -> None:
        self._width = width

    def spread(self, value: _Value, shape: tuple[int, ...] | None = None) -> Array:
        """`value` with an entry for each lane, broadcast to `shape`."""
        shape = value.shape if shape is None else shape
        if value.mapped and value.shape == shape:
            return value.array
        axes = (*range(len(value.shape)), *([len(shape)] if value.mapped else []))
        return lax.broadcast_in_dim(value.array, (*shape, self._width), axes)

    def call(self, traced: Any, arguments: Sequence[_Value]) -> list[_Value]:
        return self.evaluate(traced.jaxpr, [*(_Value(array, False) for array in traced.consts), *arguments])

    def evaluate(self, jaxpr: Any, inputs: Sequence[_Value]) -> list[_Value]:
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def read(atom: Any) -> _Value:
            return _Value(atom.val, False) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            known.update(
                zip(equation.outvars, self._apply(equation, [*map(read, equation.invars)]), strict=True)
            )
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: Any, values: list[_Value]) -> list[_Value]:
        name, arrays = equation.primitive.name, [value.array for value in values]
        if not any(value.mapped for value in values):
            return [_Value(array, False) for array in bind(equation, *arrays)]
        if name in ELEMENTWISE:
            shape = equation.outvars[0].aval.shape
            keeps = [name != "select_n" and not value.mapped and not value.shape for value in values]
            operands = (
                v.array if keep else self.spread(v, shape) for v, keep in zip(values, keeps, strict=True)
            )
            return _mapped(*bind(equation, *operands))
        if name in _ALONG_AXES:
            return _mapped(*bind(equation, *map(self.spread, values)))
        if rule := getattr(self, f"rule_{name}", None):
            needs = _parameters_of(rule.__func__)
            if all(need in equation.params for need in needs):
                outputs = rule(equation, values, **{need: equation.params[need] for need in needs})
                if outputs is not None:
                    return outputs
        return _through_vmap(equation, values)

    def rule_optimization_barrier(self, equation: Any, values: list[_Value]) -> list[_Value]:
        arrays = bind(equation, *(value.array for value in values))
        return [_Value(array, value.mapped) for array, value in zip(arrays, values, strict=True)]

    def rule_bitcast_convert_type(self, equation: Any, values: list[_Value]) -> list[_Value] | None:
        same_size = equation.outvars[0].aval.shape == values[0].shape
        return _mapped(*bind(equation, values[0].array)) if same_size else None

    def rule_broadcast_in_dim(
        self, _: Any, values: list[_Value], *, shape: Any, broadcast_dimensions: Any
    ) -> list[_Value]:
        axes = (*broadcast_dimensions, len(shape))
        return _mapped(lax.broadcast_in_dim(values[0].array, (*shape, self._width), axes))

    def rule_reshape(
        self, _: Any, values: list[_Value], *, new_sizes: Any, dimensions: Any
    ) -> list[_Value] | None:
        return (
            _mapped(lax.reshape(values[0].array, (*new_sizes, self._width))) if dimensions is None else None
        )

    def rule_transpose(self, _: Any, values: list[_Value], *, permutation: Any) -> list[_Value]:
        return _mapped(lax.transpose(values[0].array, (*permutation, len(permutation))))

    def rule_tile(self, _: Any, values: list[_Value], *, reps: Any) -> list[_Value]:
        return _mapped(jnp.tile(values[0].array, (*reps, 1)))

    def rule_slice(
        self, _: Any, values: list[_Value], *, start_indices: Any, limit_indices: Any, strides: Any
    ) -> list[_Value]:
        starts, limits = (*start_indices, 0), (*limit_indices, self._width)
        return _mapped(lax.slice(values[0].array, starts, limits, (*strides, 1) if strides else None))

    def rule_dynamic_slice(self, _: Any, values: list[_Value], *, slice_sizes: Any) -> list[_Value] | None:
        source, *starts = values
        if not starts or any(start.mapped for start in starts):
            return None
        indices = [start.array for start in starts]
        indices.append(np.zeros((), jnp.result_type(indices[0])))
        sizes = (*slice_sizes, self._width)
        return _mapped(lax.dynamic_slice(source.array, indices, sizes, allow_negative_indices=False))

    def rule_pad(self, _: Any, values: list[_Value], *, padding_config: Any) -> list[_Value] | None:
        array, filler = values
        return (
            None
            if filler.mapped
            else _mapped(lax.pad(array.array, filler.array, [*padding_config, (0, 0, 0)]))
        )

    def rule_gather(
        self, equation: Any, values: list[_Value], *, dimension_numbers: Any, slice_sizes: Any, mode: Any
    ) -> list[_Value] | None:
        """`pick`, as selections among a few columns, or else one look-up in the flattened array."""
        source, index = values
        picks = dimension_numbers == pick_numbers(len(source.shape)) and slice_sizes[:-1] == source.shape[:-1]
        if not (
            picks
            and source.mapped
            and source.array.size < 2**31
            and mode == lax.GatherScatterMode.PROMISE_IN_BOUNDS
        ):
            return None
        # Clamped as XLA would, or a user's index out of range would read another lane.
        inside = jnp.clip(self.spread(index), 0, source.shape[-1] - 1).astype(jnp.int32)
        if source.shape[-1] <= FEW_ROWS:
            return _mapped(_selected_columns(source.array, lax.squeeze(inside, (inside.ndim - 2,))))
        rows = source.array.reshape(-1, source.shape[-1] * self._width)
        flat = inside.reshape(1, -1, self._width) * self._width
        corners = np.add.outer(np.arange(len(rows)) * rows.shape[1], np.arange(self._width)).astype(np.int32)
        picked = pick(rows.ravel(), flat + corners[:, None])
        return _mapped(picked.reshape(*equation.outvars[0].aval.shape, self._width))

    def rule_jit(self, equation: Any, values: list[_Value], *, jaxpr: Any) -> list[_Value]:
        if equation.params.get("name") == "most_in_any_run" and not values[0].shape:
            return [_Value(values[0].array.max(), False)]
        return self.call(jaxpr, values)

    def rule_cond(self, _: Any, values: list[_Value], *, branches: Any) -> list[_Value] | None:
        index, *operands = values

        def take(branch: Any) -> list[Array]:
            return list(map(self.spread, self.call(branch, operands)))

        if not index.mapped:
            return _mapped(*lax.switch(index.array, [partial(take, branch) for branch in branches]))

        def take_if_wanted(number: int, branch: Any) -> list[Array]:
            """Lanes mostly agree, so a branch that none of them takes is worth skipping."""
            shapes = [jax.ShapeDtypeStruct((*out.shape, self._width), out.dtype) for out in branch.out_avals]
            wanted = (index.array == number).any()
            return lax.cond(wanted, partial(take, branch), lambda: list(map(jnp.zeros_like, shapes)))

        choices = zip(*map(take_if_wanted, range(len(branches)), branches), strict=True)
        return _mapped(*(lax.select_n(self.spread(index, each[0].shape[:-1]), *each) for each in choices))

    def rule_while(
        self,
        _: Any,
        values: list[_Value],
        *,
        cond_jaxpr: Any,
        cond_nconsts: int,
        body_jaxpr: Any,
        body_nconsts: int,
    ) -> list[_Value]:
        """Loop until every lane is done. Lanes that finish early keep their values."""
        for_test, rest = values[:cond_nconsts], values[cond_nconsts:]
        for_body, start = rest[:body_nconsts], rest[body_nconsts:]

        mapped, before = [value.mapped for value in start], None
        while mapped != before:
            after = _varying_outputs(body_jaxpr.jaxpr, [value.mapped for value in for_body] + mapped)
            before, mapped = mapped, [old or new for old, new in zip(mapped, after, strict=True)]
        (uneven,) = _varying_outputs(cond_jaxpr.jaxpr, [value.mapped for value in for_test] + mapped)
        mapped = [varies or uneven for varies in mapped]

        def pack(carried: Sequence[_Value]) -> list[Array]:
            return [self.spread(v) if varies else v.array for v, varies in zip(carried, mapped, strict=True)]

        def tested(arrays: list[Array]) -> tuple[Array, list[Array]]:
            (active,) = self.call(cond_jaxpr, [*for_test, *map(_Value, arrays, mapped)])
            return self.spread(active) if uneven else active.array, arrays

        def advance(loop: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            active, old = loop
            new = pack(self.call(body_jaxpr, [*for_body, *map(_Value, old, mapped)]))
            if uneven:
                masks = (self.spread(_Value(active, True), array.shape[:-1]) for array in old)
                new = list(map(lax.select, masks, new, old))
            return tested(new)

        arrays = lax.while_loop(lambda loop: loop[0].any(), advance, tested(pack(start)))[1]
        return list(map(_Value, arrays, mapped))
