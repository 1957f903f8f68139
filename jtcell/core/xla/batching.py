"""`jax.vmap` for code that is not ours, which may share results between entries or have no batching rule."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jtcell.core.support.checks import summary_of, warn


def vmap_or_loop(function: Callable[..., Any], axes: Sequence[int | None], *arrays: Any) -> Any:
    """`jax.vmap(function, axes, -1)(*arrays)`, or with a warning a loop. `function` is known to trace."""
    try:
        return jax.vmap(function, tuple(axes), -1)(*arrays)
    except Exception as error:  # a batching rule may raise anything
        return _looped(function, axes, arrays, error)


def vmap_sharing(
    function: Callable[..., list[Any]], axes: Sequence[int | None], *arrays: Any
) -> list[tuple[Any, bool]]:
    """The same, with whether each result differs between entries. One that does not gets no further axis."""
    varies: list[bool] = []

    # JAX has no public way to ask which values are batched, but it tells a batching rule.
    @jax.custom_batching.custom_vmap
    def note(*_: Any) -> None:
        return None

    @note.def_vmap
    def _(_: int, batched: Sequence[Any], *__: Any) -> tuple[None, None]:
        varies.extend(batched[0])
        return None, None

    def divided(*given: Any) -> tuple[list[Any], list[Any]]:
        note(outputs := function(*given), given)  # with what is given, so that the rule is always called
        pairs = [*zip(outputs, varies, strict=True)]
        return [each for each, own in pairs if own], [each for each, own in pairs if not own]

    try:
        varying, shared = map(iter, jax.vmap(divided, tuple(axes), (-1, None))(*arrays))
    except Exception as error:
        return [(each, True) for each in _looped(function, axes, arrays, error)]
    return [(next(varying if own else shared), own) for own in varies]


def _looped(
    function: Callable[..., Any], axes: Sequence[int | None], arrays: Sequence[Any], cause: Exception
) -> Any:
    stacks = {
        index: jnp.moveaxis(arrays[index], axis, 0) for index, axis in enumerate(axes) if axis is not None
    }
    outputs = jax.lax.map(lambda own: function(*(own.get(*each) for each in enumerate(arrays))), stacks)
    warn(
        "jax.vmap cannot batch the problem's functions, so they are evaluated a point at a time, which is "
        f"slower. The cause: {summary_of(cause)}"
    )
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), outputs)
