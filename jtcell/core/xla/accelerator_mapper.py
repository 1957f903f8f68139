"""The form of a mapped function that suits a GPU.

There the host waits for the device at every branch, and at every pass of a loop whose length is not known
when compiling. Arithmetic costs less than such waits, and a barrier only adds a kernel.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal

from jtcell.core.support.checks import is_traced
from jtcell.core.xla.jaxprs import Loop, operations_within
from jtcell.core.xla.kernels import is_plain
from jtcell.core.xla.mapper import Mapper, Value

# Neither of these has been tuned on a GPU. They bound the work that is wasted to save a wait.
_MOST_FIXED_PASSES = 16
_PASSES_FOR_A_TEST = 4
# A loop of more passes or operations than these would only take longer to compile.
_MOST_UNROLLED_PASSES, _LONGEST_UNROLLED = 8, 700


class AcceleratorMapper(Mapper):
    """It computes what a `Mapper` does."""

    ALSO_UNMAPPED = frozenset({"cond", "jit", "optimization_barrier"})
    MOST_SELECTED = 1  # each column would be sliced out by a kernel of its own

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self._waits = 0  # in all that has been mapped so far

    def apply_foreign(self, equation: Any, values: list[Value]) -> list[Value]:
        self._waits += 1  # as is likely, and extra passes of such code would be costly
        return super().apply_foreign(equation, values)

    def rule_optimization_barrier(self, equation: Any, values: list[Value]) -> list[Value]:
        return values

    def rule_jit(self, equation: Any, values: list[Value], *, jaxpr: Any) -> list[Value]:
        if equation.params.get("name") == "computed_once":
            return super().rule_optimization_barrier(equation, values)
        return super().rule_jit(equation, values, jaxpr=jaxpr)

    def rule_cond(self, equation: Any, values: list[Value], *, branches: Any) -> list[Value] | None:
        """Take every branch, and select. One that all lanes may skip is taken only if it is cheap."""
        index, *operands = values
        cheap = all(
            is_plain(each) and each.primitive.name not in ("scan", "while")
            for each in operations_within(equation)
        )
        if equation.params.get("branches_platforms") or not (index.mapped or cheap):
            self._waits += 1
            if not any(value.mapped for value in values):
                return None
            return super().rule_cond(equation, values, branches=branches)
        choices = zip(*(self.call(branch, operands) for branch in branches), strict=True)
        return [self._selected(index, each) for each in choices]

    def most_in_any_run(self, count: Value, limit: Value) -> Value:
        if not is_traced(limit.array) and limit.array <= _MOST_FIXED_PASSES:
            return Value(np.int32(limit.array), False)
        return super().most_in_any_run(count, limit)

    def rule_while(self, equation: Any, values: list[Value]) -> list[Value]:
        """A short loop is written out, so that its passes can share kernels."""
        loop = Loop.of(equation, values)
        passes, length = _known_passes(loop), len([*operations_within(equation)])
        if passes is None or passes > _MOST_UNROLLED_PASSES or length > _LONGEST_UNROLLED:
            self._waits += passes is None
            return self.mapped_loop(loop)
        carried = loop.start
        for _ in range(passes):
            carried = self.call(loop.body, [*loop.for_body, *carried])
        return carried

    def uneven_loop(self, advance: Callable[..., Any], start: Any, seldom_tested: bool) -> Any:
        """If it never waits otherwise, several passes can share a test. Lanes that are done ignore them."""
        before, advance = self._waits, jax.jit(advance)
        jax.eval_shape(advance, start)
        several = seldom_tested and self._waits == before

        def passes(now: Any) -> Any:
            return lax.fori_loop(0, _PASSES_FOR_A_TEST, lambda _, now: advance(now), now)

        return super().uneven_loop(passes if several else advance, start, seldom_tested)

    def _selected(self, index: Value, choices: tuple[Value, ...]) -> Value:
        if all(each.array is choices[0].array for each in choices):
            return choices[0]
        if not any(each.mapped for each in (index, *choices)):
            return Value(lax.select_n(index.array, *(each.array for each in choices)), False)
        return Value(lax.select_n(self.spread(index, choices[0].shape), *map(self.spread, choices)), True)


def _known_passes(loop: Loop) -> int | None:
    """How often a loop is taken, if it counts in its first entry from one fixed number up to another."""
    test, body, tested, read = loop.test.jaxpr, loop.body.jaxpr, len(loop.for_test), len(loop.for_body)
    step = next((each for each in body.eqns if body.outvars[:1] == each.outvars), None)
    if not (step and step.primitive.name == "add" and [each.primitive.name for each in test.eqns] == ["lt"]):
        return None
    (counted, increment), (compared, end) = step.invars, test.eqns[0].invars
    if counted is not body.invars[read] or compared is not test.invars[tested]:
        return None
    fixed = {variable: value.array for variable, value in zip(test.invars, loop.for_test, strict=False)}
    first, last = loop.start[0].array, end.val if isinstance(end, Literal) else fixed.get(end)
    if not isinstance(increment, Literal) or increment.val != 1 or last is None or is_traced((first, last)):
        return None
    return max(0, math.ceil(last - first))
