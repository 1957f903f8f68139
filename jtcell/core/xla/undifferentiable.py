"""Refuse derivatives of a run's results, but only those that something goes on to use."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jtcell.core.support.checks import InputError, is_traced
from jtcell.core.xla.compilation import Tree
from jtcell.core.xla.jaxprs import operations_within

_NAME = "refused_derivative"


def _refuse(*_: Any) -> NoReturn:
    raise InputError(
        "jtcell.evolve cannot be differentiated: its search selects among random points, so a derivative "
        "of its result would be wrong. Apply jax.lax.stop_gradient to the values that go into the algorithm "
        "and the problem. To differentiate the best value, then call your objective (with active "
        "constraints, your Lagrangian) again at the best_x that evolve returns."
    )


# A linear map that fails when it is computed, compiled or transposed. Reverse mode never gets that far with
# a result that is only auxiliary, or is behind a `stop_gradient`.
_REFUSED = Primitive(_NAME)
_REFUSED.def_abstract_eval(lambda tangent: tangent)
_REFUSED.def_impl(_refuse)
mlir.register_lowering(_REFUSED, _refuse)
ad.deflinear2(_REFUSED, _refuse)
batching.defvectorized(_REFUSED)


def refusing_derivatives(function: Callable[[], Tree]) -> Tree:
    """Call `function`. JAX never differentiates it, with respect to anything that it closes over."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    varying = [index for index, each in enumerate(traced.consts) if is_traced(each)]

    @jax.custom_jvp
    def call(*tracers: Any) -> list[Any]:
        given = dict(zip(varying, tracers, strict=True))
        return jax.core.eval_jaxpr(traced.jaxpr, [given.get(*each) for each in enumerate(traced.consts)])

    def with_tangents(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        moving = [each for each in tangents if not isinstance(each, SymbolicZero) and _is_inexact(each)]
        link = _REFUSED.bind(sum(jnp.real(each).sum() for each in moving)) if moving else None
        outputs = call(*primals)
        return outputs, [_tangent(each, link) for each in outputs]

    call.defjvp(with_tangents, symbolic_zeros=True)
    return jax.tree.unflatten(jax.tree.structure(shapes), call(*(traced.consts[index] for index in varying)))


def holds_refusal(traced: Any) -> bool:
    """Whether a traced derivative would be refused when it is compiled."""
    return any(inner.primitive.name == _NAME for each in traced.eqns for inner in operations_within(each))


def _tangent(output: Any, link: Any) -> Any:
    if not _is_inexact(output):
        return np.zeros(output.shape, jax.dtypes.float0)
    return jnp.full(output.shape, 0 if link is None else link, output.dtype)


def _is_inexact(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.inexact)
