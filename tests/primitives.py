"""Primitives of the kinds that other libraries define."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


def _primitive(name, function, batching_rule=None):
    primitive = Primitive(name)
    primitive.def_impl(function)
    primitive.def_abstract_eval(lambda array: array)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    if batching_rule:
        batching.primitive_batchers[primitive] = batching_rule
    return primitive.bind


def _refuse_a_batch(arrays, axes):
    raise RuntimeError("this value must be shared")


def _refuse(_):
    raise ValueError("the check has failed")


# One answer for a whole batch, like Equinox's `unvmap_any`.
any_in_batch = _primitive(
    "any_in_batch", lambda flag: flag, lambda arrays, axes: (any_in_batch(arrays[0].any(axes[0])), None)
)
must_be_shared = _primitive("must_be_shared", lambda array: array, _refuse_a_batch)
square_without_rules = _primitive("square_without_rules", jnp.square)


def error_if(x, wrong):
    """As Equinox makes it. If each entry had a branch of its own, `jax.vmap` would always take both."""

    def refuse():
        return jax.pure_callback(
            _refuse, jax.ShapeDtypeStruct(x.shape, x.dtype), x, vmap_method="expand_dims"
        )

    return lax.cond(any_in_batch(wrong), refuse, lambda: x)


def halved_below_one(x):
    """By a loop that all entries of a batch take together, and whose count of passes must be shared."""

    def halve(now):
        return must_be_shared(now[0]) + 1, jnp.where(now[1] >= 1, now[1] / 2, now[1])

    passes, x = lax.while_loop(lambda now: any_in_batch(now[1] >= 1), halve, (0, x))
    return x + 0 * must_be_shared(passes)
