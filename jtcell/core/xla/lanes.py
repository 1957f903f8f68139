"""Map a function over runs with the runs on the last axis of every array.

`jax.vmap` puts the runs first. That leaves innermost loops of five or nine cells, which XLA unrolls
and does not vectorise. With the runs last, every innermost loop is over runs and fills whole vector
registers. `jax.vmap` cannot be told to keep them there, so a `Mapper` does it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jtcell.core.xla.accelerator_mapper import AcceleratorMapper
from jtcell.core.xla.mapper import Mapper, Value

Output = TypeVar("Output")


def map_lanes(function: Callable[[Any], Output], lanes: Any, accelerated: bool = False) -> Output:
    """`jax.vmap(function, in_axes=-1, out_axes=-1)(lanes)`, laid out for a CPU or for an accelerator."""
    arrays = jax.tree.leaves(lanes)
    one = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[:-1], array.dtype), lanes)
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(one)
    mapper = (AcceleratorMapper if accelerated else Mapper)(arrays[0].shape[-1])
    outputs = mapper.call(traced, [Value(array, True) for array in arrays])
    return jax.tree.unflatten(jax.tree.structure(shapes), map(mapper.spread, outputs))


def in_lanes_under_vmap(function: Callable[[], Output]) -> Output:
    """Call `function`. If the caller is under `jax.vmap`, lay that out as `map_lanes` does.

    The device is known only when the caller's program is lowered, so both forms are traced.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    # All that `function` closes over, the caller's tracers included, is among the constants.
    @jax.custom_batching.custom_vmap
    def call(*constants: Any) -> list[Any]:
        return jax.core.eval_jaxpr(traced.jaxpr, constants)

    @call.def_vmap
    def _(width: int, mapped: Sequence[bool], *constants: Any) -> tuple[list[Any], list[bool]]:
        values = [
            Value(jnp.moveaxis(array, 0, -1) if varies else array, varies)
            for array, varies in zip(constants, mapped, strict=True)
        ]

        def by(mapper: Mapper) -> list[Any]:
            return [
                jnp.moveaxis(mapper.spread(each), -1, 0) for each in mapper.evaluate(traced.jaxpr, values)
            ]

        outputs = jax.lax.platform_dependent(
            cpu=partial(by, Mapper(width)), default=partial(by, AcceleratorMapper(width))
        )
        return outputs, [True] * len(outputs)

    return jax.tree.unflatten(jax.tree.structure(shapes), call(*traced.consts))
