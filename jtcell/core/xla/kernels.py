"""Make a few large kernels of a program for the CPU, where XLA would make hundreds of small ones.

Each kernel has a cost of its own, both to compile and to call, and XLA hands kernels from thread to thread.
But XLA makes one kernel of a call that is marked as it marks its own small loops. A version that ignores the
mark is only slower.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import JaxprEqn, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from jtcell.core.support.checks import is_traced
from jtcell.core.xla.compilation import barrier_on_changes
from jtcell.core.xla.jaxprs import ELEMENTWISE, REDUCTIONS, Loop, bind, operations_within

Flat = Callable[..., list[Any]]  # takes and returns arrays

# About so many operations make a kernel. From 500 to 1,500 DCTC compiles and runs equally fast. Larger
# kernels take more than their share to compile, and cannot be compiled side by side.
_KERNEL_OPERATIONS = 1000
_LONGEST_WHOLE = 1500  # a longer loop or branch gets several kernels
# The sum of the sizes of all results, up to which unoptimised code in one kernel is the faster. That is
# MemeticTCell with 12 variables, and the two ways are level at about twice as much.
_ONE_KERNEL_NUMBERS = 800_000
_LARGE_REDUCTION = 4096  # XLA calls a library for one of so many numbers
_LARGE_GATHER = 8192  # vectorised only as a kernel of its own. DTC is no faster with a lower limit
# XLA may abort the process if a kernel holds what it cannot emit, so these are named and not the others.
_PLAIN = {
    *ELEMENTWISE,
    *REDUCTIONS,
    *("acos", "add_any", "asin", "atan", "atan2", "cosh", "exp2", "expm1", "log1p", "logistic", "sinh"),
    *("argmax", "argmin", "bitcast_convert_type", "clz", "copy", "nextafter", "stop_gradient"),
    *("broadcast_in_dim", "concatenate", "iota", "pad", "reshape", "rev", "slice", "split", "squeeze"),
    *("dynamic_slice", "dynamic_update_slice", "gather", "stack", "tile", "transpose", "unstack"),
    *("cond", "custom_jvp_call", "jit", "optimization_barrier", "scan", "while"),
}
_PLAIN_TYPES = {"bool", "float32", "float64", "int8", "int32", "int64", "uint8", "uint32", "uint64"}

_copy = jax.jit(jnp.copy)
_all_of = jax.jit(lambda *arrays: lax.optimization_barrier(arrays))  # JAX keeps every argument of this


def fits_one_kernel(traced: Any) -> bool:
    """Whether a function does so little, and so plainly, that calling its kernels would take most time."""
    operations = [inner for equation in traced.eqns for inner in operations_within(equation)]
    size = sum(getattr(output.aval, "size", 0) for each in operations for output in each.outvars)
    return size <= _ONE_KERNEL_NUMBERS and all(map(is_plain, operations))


def is_plain(equation: Any) -> bool:
    """Whether an operation can share a kernel with others, if those that it calls can."""
    name, types = equation.primitive.name, [each.aval for each in (*equation.invars, *equation.outvars)]
    if name not in _PLAIN or equation.effects:
        return False
    if name in REDUCTIONS and types[0].size >= _LARGE_REDUCTION and types[0].dtype.kind == "f":
        return False
    if name == "gather" and types[-1].size >= _LARGE_GATHER:
        return False
    return all(each.dtype.name in _PLAIN_TYPES for each in types)


def in_one_kernel(function: Flat, *arrays: Any) -> list[Any]:
    """Call `function`, all of whose operations must be plain.

    XLA aborts the process if a kernel has a parameter that it never reads. So this one gets no empty array,
    and passes all others through a call on which its first output depends.
    """
    passed = [index for index, each in enumerate(arrays) if is_traced(each) and each.size]
    if not passed:
        return function(*arrays)

    def kernel(*parameters: Any) -> list[Any]:
        given = _not_inlined(_all_of(*parameters))
        own = dict(zip(passed, given, strict=True))
        fixed = (each if jnp.size(each) else jnp.zeros_like(each) for each in arrays)
        first, *rest = function(*map(own.get, range(len(arrays)), fixed))
        return [_not_inlined(_all_of(first, given[0]))[0], *rest]

    return _not_inlined(jax.jit(kernel)(*(arrays[index] for index in passed)), xla_cpu_small_call="true")


def in_few_kernels(function: Flat, *arrays: Any) -> list[Any]:
    """Call `function` with each stretch of plain operations in one kernel, which still heeds its barriers."""
    traced = jax.make_jaxpr(function)(*arrays)
    # A kernel's mark is on its first output, which must therefore be one that is needed.
    needed, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)
    return _evaluate(needed, [*traced.consts, *arrays], inside=False)


def _not_inlined(outputs: Sequence[Any], **marks: str) -> list[Any]:
    """The outputs of a jitted function, whose call XLA is to keep."""
    return [set_xla_metadata(outputs[0], inlineable="false", **marks), *outputs[1:]]


def _evaluate(jaxpr: Any, inputs: Sequence[Any], inside: bool) -> list[Any]:
    """`inside` says whether this is already within a kernel."""
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))
    readers = [*(equation.invars for equation in jaxpr.eqns), jaxpr.outvars]
    last_read = {} if inside else {each: n for n, atoms in enumerate(readers) for each in _variables(atoms)}
    end = 0
    for stretch, joined in [(jaxpr.eqns, False)] if inside else _stretches(jaxpr.eqns):
        end += len(stretch)
        made: list[Any] = [each for equation in stretch for each in equation.outvars]
        wanted = [each for each in made if last_read.get(each, -1) >= end]
        if joined and any(each.aval.size for each in wanted):
            known |= _joined(stretch, known, sorted(wanted, key=lambda each: not each.aval.size))
        else:
            _take(stretch, known, inside)
    return _read(known, jaxpr.outvars)


def _stretches(equations: Sequence[JaxprEqn]) -> Iterator[tuple[list[JaxprEqn], bool]]:
    """Each with whether it is to be one kernel. They end where XLA would not fuse anyway."""
    stretch, length = list[JaxprEqn](), 0
    for equation in equations:
        operations = [*operations_within(equation)]
        alone = len(operations) > _LONGEST_WHOLE or not all(map(is_plain, operations))
        if alone or min(length, len(operations)) > _KERNEL_OPERATIONS / 2:
            yield stretch, True
            stretch, length = [], 0
        if alone:
            yield [equation], False
            continue
        stretch.append(equation)
        length += len(operations)
        if length > _KERNEL_OPERATIONS and equation.primitive.name in ("optimization_barrier", "while"):
            yield stretch, True
            stretch, length = [], 0
    yield stretch, True


def _joined(stretch: list[JaxprEqn], known: dict[Any, Any], wanted: list[Any]) -> dict[Any, Any]:
    """The `wanted` variables of a stretch, from one kernel."""
    given = {each: known[each] for own in stretch for each in _variables(own.invars) if each in known}

    def kernel(*arrays: Any) -> list[Any]:
        own = dict(zip(given, arrays, strict=True))
        _take(stretch, own, inside=True)
        return _read(own, wanted)

    return dict(zip(wanted, in_one_kernel(kernel, *given.values()), strict=True))


def _take(equations: Sequence[JaxprEqn], known: dict[Any, Any], inside: bool) -> None:
    for equation in equations:
        outputs = _apply(equation, _read(known, equation.invars), inside)
        known.update(zip(equation.outvars, outputs, strict=True))


def _apply(equation: JaxprEqn, arrays: list[Any], inside: bool) -> list[Any]:
    def call(traced: Any, given: Sequence[Any], more: Sequence[Any] = ()) -> list[Any]:
        return _evaluate(traced.jaxpr, [*traced.consts, *given, *more], inside)

    name, parameters = equation.primitive.name, equation.params
    if name == "optimization_barrier":  # which a kernel cannot hold. XLA does not fuse across a call either
        return [_not_inlined([_copy(each)])[0] if jnp.size(each) else each for each in arrays]
    if name == "jit":
        return call(parameters["jaxpr"], arrays)
    if name == "cond" and not parameters.get("branches_platforms"):
        return lax.switch(arrays[0], [partial(call, each, arrays[1:]) for each in parameters["branches"]])
    # `jax.vmap` gives a loop one test for each entry, which `lax.while_loop` refuses.
    if name == "while" and not parameters["cond_jaxpr"].out_avals[0].shape:
        test, body, for_test, for_body, start = Loop.of(equation, arrays)

        def once(old: list[Any]) -> list[Any]:
            # If a body only calls a kernel, XLA mistakes the arguments for results, and so for constants.
            new = call(body, for_body, old)
            return new if inside else barrier_on_changes(new, old)

        return lax.while_loop(lambda now: call(test, for_test, now)[0], once, start)
    return bind(equation, *arrays)


def _variables(atoms: Sequence[Any]) -> Iterator[Any]:
    return (atom for atom in atoms if not isinstance(atom, Literal))


def _read(known: dict[Any, Any], atoms: Sequence[Any]) -> list[Any]:
    return [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms]
