"""For mutations whose steps shrink as the budget is spent."""

import jax.numpy as jnp
from jax import Array

from jtcell.core.toolkit.phases import Context


def share_spent(context: Context, opened: Array, horizon: int) -> Array:
    """From 0 when `opened` evaluations were spent, to 1 at the budget or else `horizon` evaluations later."""
    room = horizon if context.budget is None else jnp.maximum(context.budget - opened, 1)
    return jnp.clip((context.spent - opened).astype(float) / room, 0, 1)


def towards_a_bound(context: Context, x: Array, left: Array | None = None) -> Array:
    """Each variable goes a uniform share U of the way to either bound.

    Given the share of the time that is `left`, it goes 1 - U ^ (left ^ 2) of the way, which is Michalewicz's
    non-uniform mutation.
    """
    share, down = context.random.uniform(x.shape, jnp.float32), context.random.chance(x.shape, 0.5)
    if left is not None:
        share = 1 - share ** jnp.square(left).astype(jnp.float32)
    return x + share.astype(x.dtype) * (jnp.where(down, context.lower[:, None], context.upper[:, None]) - x)
