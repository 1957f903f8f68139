"""Apply each operation of a traced function to lanes, which are on the last axis of every array.

An operation that has no rule here goes through `jax.vmap`: slower, never wrong. So does a whole
function, loop or branch that holds another library's primitive. Such a library may rely on `jax.vmap` to keep
a value shared, as Equinox does with the test of a loop, where the rules here would give each lane its own.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal

from jtcell.core.xla.arrays import FEW_ROWS, pick, pick_numbers
from jtcell.core.xla.batching import vmap_or_loop, vmap_sharing
from jtcell.core.xla.jaxprs import ELEMENTWISE, KNOWN, REDUCTIONS, Loop, Search, bind

# These count their axes from the front, so a further axis at the back does not disturb them.
_ALONG_AXES = {*REDUCTIONS, "concatenate", "split", "squeeze", "stack", "unstack"}


class Value(NamedTuple):
    array: Any
    mapped: bool  # whether it differs between lanes, and so has them as a last axis

    @property
    def shape(self) -> tuple[int, ...]:
        """As one lane sees it."""
        return jnp.shape(self.array)[:-1] if self.mapped else jnp.shape(self.array)


def _mapped(*arrays: Any) -> list[Value]:
    return [Value(array, True) for array in arrays]


def _axes(values: Sequence[Value]) -> list[int | None]:
    return [-1 if value.mapped else None for value in values]


def _through_vmap(equation: JaxprEqn, values: Sequence[Value]) -> list[Value]:
    return _mapped(*vmap_or_loop(partial(bind, equation), _axes(values), *(value.array for value in values)))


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


class Mapper:
    """Evaluates traced functions on `width` lanes.

    A method `rule_NAME` applies the primitive NAME. It names the primitive's parameters that it needs,
    and is passed over on a JAX that lacks one of them, or if it returns None.
    """

    ALSO_UNMAPPED: frozenset[str] = frozenset()  # primitives whose rule applies even if no operand is mapped
    MOST_SELECTED = FEW_ROWS  # columns among which a selection is faster than a look-up

    def __init__(self, width: int) -> None:
        self._width = width
        self._unknown = Search(lambda each: each.primitive.name not in KNOWN)
        # Every evaluation of the problem has one of these, which tells an algorithm's loop from a library's.
        self._ours = Search(lambda each: each.params.get("name") == "computed_once")

    def spread(self, value: Value, shape: tuple[int, ...] | None = None) -> Array:
        """`value` with an entry for each lane, broadcast to `shape`."""
        shape = value.shape if shape is None else shape
        if value.mapped and value.shape == shape:
            return value.array
        axes = (*range(len(value.shape)), *([len(shape)] if value.mapped else []))
        return lax.broadcast_in_dim(value.array, (*shape, self._width), axes)

    def call(self, traced: Any, arguments: Sequence[Value]) -> list[Value]:
        return self.evaluate(traced.jaxpr, [*(Value(array, False) for array in traced.consts), *arguments])

    def evaluate(self, jaxpr: Any, inputs: Sequence[Value]) -> list[Value]:
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def read(atom: Any) -> Value:
            return Value(atom.val, False) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            known.update(
                zip(equation.outvars, self._apply(equation, [*map(read, equation.invars)]), strict=True)
            )
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: Any, values: list[Value]) -> list[Value]:
        name, arrays = equation.primitive.name, [value.array for value in values]
        mapped = any(value.mapped for value in values)
        if mapped and name not in ELEMENTWISE and self._is_foreign(equation):
            return self.apply_foreign(equation, values)
        if (mapped or name in self.ALSO_UNMAPPED) and (
            outputs := self._by_rule(equation, values)
        ) is not None:
            return outputs
        if not mapped:
            return [Value(array, False) for array in bind(equation, *arrays)]
        if name in ELEMENTWISE:
            shape = equation.outvars[0].aval.shape
            keeps = [name != "select_n" and not value.mapped and not value.shape for value in values]
            operands = (
                v.array if keep else self.spread(v, shape) for v, keep in zip(values, keeps, strict=True)
            )
            return _mapped(*bind(equation, *operands))
        if name in _ALONG_AXES:
            return _mapped(*bind(equation, *map(self.spread, values)))
        return _through_vmap(equation, values)

    def _is_foreign(self, equation: JaxprEqn) -> bool:
        return self._unknown.finds(equation) and not self._ours.finds(equation)

    def apply_foreign(self, equation: JaxprEqn, values: list[Value]) -> list[Value]:
        outputs = vmap_sharing(partial(bind, equation), _axes(values), *(value.array for value in values))
        return [Value(*each) for each in outputs]

    def _by_rule(self, equation: Any, values: list[Value]) -> list[Value] | None:
        if not (rule := getattr(self, f"rule_{equation.primitive.name}", None)):
            return None
        needs = _parameters_of(rule.__func__)
        if not all(need in equation.params for need in needs):
            return None
        return rule(equation, values, **{need: equation.params[need] for need in needs})

    def rule_optimization_barrier(self, equation: Any, values: list[Value]) -> list[Value]:
        arrays = lax.optimization_barrier([value.array for value in values])
        return [Value(array, value.mapped) for array, value in zip(arrays, values, strict=True)]

    def rule_bitcast_convert_type(self, equation: Any, values: list[Value]) -> list[Value] | None:
        same_size = equation.outvars[0].aval.shape == values[0].shape
        return _mapped(*bind(equation, values[0].array)) if same_size else None

    def rule_broadcast_in_dim(
        self, _: Any, values: list[Value], *, shape: Any, broadcast_dimensions: Any
    ) -> list[Value]:
        axes = (*broadcast_dimensions, len(shape))
        return _mapped(lax.broadcast_in_dim(values[0].array, (*shape, self._width), axes))

    def rule_reshape(
        self, _: Any, values: list[Value], *, new_sizes: Any, dimensions: Any
    ) -> list[Value] | None:
        return (
            _mapped(lax.reshape(values[0].array, (*new_sizes, self._width))) if dimensions is None else None
        )

    def rule_transpose(self, _: Any, values: list[Value], *, permutation: Any) -> list[Value]:
        return _mapped(lax.transpose(values[0].array, (*permutation, len(permutation))))

    def rule_tile(self, _: Any, values: list[Value], *, reps: Any) -> list[Value]:
        return _mapped(jnp.tile(values[0].array, (*reps, 1)))

    def rule_slice(
        self, _: Any, values: list[Value], *, start_indices: Any, limit_indices: Any, strides: Any
    ) -> list[Value]:
        starts, limits = (*start_indices, 0), (*limit_indices, self._width)
        return _mapped(lax.slice(values[0].array, starts, limits, (*strides, 1) if strides else None))

    def rule_dynamic_slice(self, _: Any, values: list[Value], *, slice_sizes: Any) -> list[Value] | None:
        source, *starts = values
        if not starts or any(start.mapped for start in starts):
            return None
        indices = [start.array for start in starts]
        indices.append(np.zeros((), jnp.result_type(indices[0])))
        sizes = (*slice_sizes, self._width)
        return _mapped(lax.dynamic_slice(source.array, indices, sizes, allow_negative_indices=False))

    def rule_pad(self, _: Any, values: list[Value], *, padding_config: Any) -> list[Value] | None:
        array, filler = values
        return (
            None
            if filler.mapped
            else _mapped(lax.pad(array.array, filler.array, [*padding_config, (0, 0, 0)]))
        )

    def rule_gather(
        self, equation: Any, values: list[Value], *, dimension_numbers: Any, slice_sizes: Any, mode: Any
    ) -> list[Value] | None:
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
        if source.shape[-1] <= self.MOST_SELECTED:
            return _mapped(_selected_columns(source.array, lax.squeeze(inside, (inside.ndim - 2,))))
        rows = source.array.reshape(-1, source.shape[-1] * self._width)
        flat = inside.reshape(1, -1, self._width) * self._width
        corners = np.add.outer(np.arange(len(rows)) * rows.shape[1], np.arange(self._width)).astype(np.int32)
        picked = pick(rows.ravel(), flat + corners[:, None])
        return _mapped(picked.reshape(*equation.outvars[0].aval.shape, self._width))

    def rule_jit(self, equation: Any, values: list[Value], *, jaxpr: Any) -> list[Value]:
        if equation.params.get("name") == "most_in_any_run" and not values[0].shape:
            return [self.most_in_any_run(*values)]
        if equation.params.get("name") == "scatter_minima" and any(value.mapped for value in values):
            vector, index, lower = map(self.spread, values)
            return _mapped(vector.at[index, np.arange(self._width)[None]].min(lower, mode="drop"))
        return self.call(jaxpr, values)

    def most_in_any_run(self, count: Value, limit: Value) -> Value:
        return Value(count.array.max(), False)

    def rule_cond(self, equation: Any, values: list[Value], *, branches: Any) -> list[Value] | None:
        if equation.params.get("branches_platforms"):  # of which only one may be lowered
            return None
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

    def rule_while(self, equation: Any, values: list[Value]) -> list[Value]:
        return self.mapped_loop(Loop.of(equation, values))

    def mapped_loop(self, loop: Loop) -> list[Value]:
        """Loop until every lane is done. Lanes that finish early keep their values."""
        cond_jaxpr, body_jaxpr, for_test, for_body, start = loop
        mapped, before = [value.mapped for value in start], None
        while mapped != before:
            after = _varying_outputs(body_jaxpr.jaxpr, [value.mapped for value in for_body] + mapped)
            before, mapped = mapped, [old or new for old, new in zip(mapped, after, strict=True)]
        (uneven,) = _varying_outputs(cond_jaxpr.jaxpr, [value.mapped for value in for_test] + mapped)
        mapped = [varies or uneven for varies in mapped]

        def pack(carried: Sequence[Value]) -> list[Array]:
            return [self.spread(v) if varies else v.array for v, varies in zip(carried, mapped, strict=True)]

        def holds(arrays: list[Array]) -> Array:
            (active,) = self.call(cond_jaxpr, [*for_test, *map(Value, arrays, mapped)])
            return self.spread(active) if uneven else active.array

        def once(old: list[Array]) -> list[Array]:
            return pack(self.call(body_jaxpr, [*for_body, *map(Value, old, mapped)]))

        def advance(now: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            active, old = now
            masks = (self.spread(Value(active, True), array.shape[:-1]) for array in old)
            new = list(map(lax.select, masks, once(old), old))
            return holds(new), new

        arrays = pack(start)
        if uneven:
            marked = any(each.params.get("name") == "seldom_tested" for each in cond_jaxpr.eqns)
            arrays = self.uneven_loop(advance, (holds(arrays), arrays), marked)[1]
        else:
            arrays = lax.while_loop(holds, once, arrays)
        return list(map(Value, arrays, mapped))

    def uneven_loop(self, advance: Callable[..., Any], start: Any, seldom_tested: bool) -> Any:
        """One that carries which lanes are still active, and then their arrays."""
        return lax.while_loop(lambda loop: loop[0].any(), advance, start)
