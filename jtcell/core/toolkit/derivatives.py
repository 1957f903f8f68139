"""A value with its derivatives, as a batch of 1 + dim slots: one for the point, and one for each variable.

So it is charged, cut short and resumed like any batch. The further slots hold the points of forward
differences. Where JAX can differentiate, the meter answers each with the derivative itself.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.support.checks import summary_of, warn
from jtcell.core.toolkit.phases import Batch, Context, Evaluation
from jtcell.core.xla.undifferentiable import holds_refusal


def ask_derivatives(x: Array, context: Context) -> Batch:
    """At the point `x` [dim]. A variable that cannot move is free of charge."""
    width = context.upper - context.lower
    step = jnp.finfo(x.dtype).eps ** 0.5 * jnp.minimum(jnp.maximum(jnp.abs(x), width / 100), 100 * width)
    moved = jnp.where(x + step <= context.upper, x + step, x - step)
    own = np.eye(len(x), len(x) + 1, 1, bool)
    mask = jnp.concatenate([jnp.ones(1, bool), context.free])
    return Batch(jnp.where(own, moved[:, None], x[:, None]), mask, differentiate=context.differentiable)


def value_rows(evaluation: Evaluation) -> Array:
    """The objective, the inequalities and the equalities, as [values, points]."""
    return jnp.concatenate([evaluation.fitness.objectives, evaluation.inequalities, evaluation.equalities])


def read_derivatives(batch: Batch, evaluation: Evaluation) -> tuple[Array, Array]:
    """The `value_rows` of the point, and their derivatives [values, dim]."""
    rows = value_rows(evaluation)
    jacobian = rows[:, 1:]
    if not batch.differentiate:
        steps = (batch.x[:, 1:] - batch.x[:, :1]).sum(0)
        jacobian = (jacobian - rows[:, :1]) / jnp.where(steps == 0, 1, steps)[None]
    return rows[:, 0], jnp.where(batch.mask[None, 1:], jacobian, 0)


def differentiator(
    function: Callable[[Array], Any], x: Array, outputs: int, quiet: bool = False
) -> Callable[..., Any] | None:
    """The cheaper of JAX's two modes that works on `function`. A loop has one, and a callback none.

    If there is none it warns, unless it is `quiet`.
    """
    cause = "they call jtcell.evolve."
    for mode in [jax.jacfwd, jax.jacrev][:: 1 if len(x) <= 4 * outputs else -1]:
        try:
            traced = jax.make_jaxpr(mode(function))(x)
        except Exception as error:  # another library's rule may raise anything
            cause = summary_of(error)
            continue
        if not holds_refusal(traced):  # as it does if `function` calls `evolve`
            return mode
    if not quiet:
        warn(
            "JAX cannot differentiate the problem's functions, so forward differences are used, which are "
            f"less precise. The cause: {cause}"
        )
    return None
