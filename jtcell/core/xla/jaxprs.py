"""Read JAX's traced functions, and apply their operations again."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from jax import lax
from jax.extend.core import JaxprEqn, Primitive, primitives

ELEMENTWISE = {
    *("abs", "add", "ceil", "clamp", "cos", "div", "exp", "floor", "integer_pow", "log", "max", "min", "mul"),
    *("neg", "pow", "rem", "round", "rsqrt", "sign", "sin", "sqrt", "square", "sub", "tan", "tanh"),
    *("and", "not", "or", "population_count", "shift_left", "shift_right_arithmetic", "shift_right_logical"),
    *("erf", "erf_inv"),
    *("xor", "convert_element_type", "eq", "ge", "gt", "is_finite", "le", "lt", "ne", "select_n"),
}
REDUCTIONS = {
    "reduce_and",
    "reduce_max",
    "reduce_min",
    "reduce_or",
    "reduce_prod",
    "reduce_sum",
    "reduce_xor",
}
# JAX's own primitives. Any other may have a batching rule that gives one result for a whole batch.
KNOWN = frozenset(
    each.name
    for home in (primitives, lax, lax.linalg)
    for each in vars(home).values()
    if isinstance(each, Primitive)
) | {
    *("debug_callback", "debug_print", "empty", "empty2", "ffi_call", "geqp3", "geqrf", "io_callback"),
    *("name", "platform_index", "pure_callback", "random_clone", "random_unwrap", "random_wrap", "remat2"),
}
_GUESSED_PASSES = 100  # of a loop whose length is not known, such as that of an adaptive integrator


class Loop(NamedTuple):
    """The parts of a `while`. Each function takes what it reads from outside, and then what is carried."""

    test: Any
    body: Any
    for_test: list[Any]
    for_body: list[Any]
    start: list[Any]

    @classmethod
    def of(cls, equation: JaxprEqn, operands: list[Any]) -> "Loop":
        parameters = equation.params
        tested, first = parameters["cond_nconsts"], parameters["cond_nconsts"] + parameters["body_nconsts"]
        functions = parameters["cond_jaxpr"], parameters["body_jaxpr"]
        return cls(*functions, operands[:tested], operands[tested:first], operands[first:])


def bind(equation: JaxprEqn, *arrays: Any) -> list[Any]:
    """Apply a traced operation to other operands."""
    parameters: Any = equation.primitive.get_bind_params(equation.params)
    functions, parameters = parameters if isinstance(parameters, tuple) else ((), parameters)  # older JAX
    outputs = equation.primitive.bind(*functions, *arrays, **parameters)
    return list(outputs) if equation.primitive.multiple_results else [outputs]


def functions_within(traced: Any) -> Iterator[Any]:
    """A traced function, and every one that it calls."""
    yield traced
    for equation in traced.eqns:
        for function in _called_by(equation):
            yield from functions_within(function)


def operations_within(equation: JaxprEqn) -> Iterator[JaxprEqn]:
    """An operation, and all those of the functions that it calls."""
    yield equation
    for function in _called_by(equation):
        for inner in function.eqns:
            yield from operations_within(inner)


class Search:
    """Tells whether an operation, or any that it calls, passes a test. It reads each function once."""

    def __init__(self, test: Callable[[JaxprEqn], bool]) -> None:
        self._test, self._found = test, dict[Any, bool]()

    def finds(self, equation: JaxprEqn) -> bool:
        return self._test(equation) or any(map(self._finds_in, _called_by(equation)))

    def _finds_in(self, function: Any) -> bool:
        if function not in self._found:
            self._found[function] = any(map(self.finds, function.eqns))
        return self._found[function]


def may_raise(traced: Any) -> bool:
    """Whether a traced function may call Python, or code that we cannot read, and so refuse a point."""
    names = {each.primitive.name for function in functions_within(traced) for each in function.eqns}
    return not names <= KNOWN - {"io_callback", "pure_callback"}


def arithmetic_in(traced: Any) -> int:
    """Roughly how many operations on single numbers a traced function makes."""
    return sum(map(_arithmetic_of, traced.eqns))


def _arithmetic_of(equation: Any) -> int:
    name, parameters = equation.primitive.name, equation.params
    if called := [*_called_by(equation)]:
        passes = parameters["length"] if name == "scan" else _GUESSED_PASSES if name == "while" else 1
        return passes * sum(map(arithmetic_in, called))
    size = max((getattr(each.aval, "size", 1) for each in equation.outvars), default=0)
    if name == "dot_general":
        (summed, _), _ = parameters["dimension_numbers"]
        return size * math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return size


def _called_by(equation: JaxprEqn) -> Iterator[Any]:
    for parameter in equation.params.values():
        for part in parameter if isinstance(parameter, tuple) else [parameter]:
            if hasattr(part, "eqns"):
                yield part
