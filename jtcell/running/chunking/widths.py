"""How many runs go at once. It rests on the settings and the device alone, since it may change rounding."""

import sys
from typing import NamedTuple

import jax

from jtcell.core.support.checks import Range
from jtcell.core.xla.jaxprs import arithmetic_in
from jtcell.running.cases import Case
from jtcell.running.problem_keys import is_benchmark

WIDTHS = Range(1, 65_536, whole=True)

_CPU_WIDTH = 32  # 64 is no faster for each run and 16 is slower; 50 runs then fill two cores
_LEAST_ACCELERATED = 1024  # calls with up to so many runs share one compilation
# Alone, a run of DCTC takes an eighth of a chunk's time. So these cost half a chunk more where many follow.
_LONE_RUNS = 5
_SOLVER_ARITHMETIC = 100  # for each variable of a point; roughly DCTC's
_LONG_RUN = 2 * 10**8  # operations, from which a chunk takes about as long as one more compilation


class Tier(NamedTuple):
    """The runs whose chunks have one width."""

    runs: range
    width: int

    def among(self, runs: range) -> range:
        return range(max(runs.start, self.runs.start), min(runs.stop, self.runs.stop))


def default_width(runs: int, accelerated: bool) -> int:
    """On an accelerator all `runs` go at once, unless compiling shows that they would not fit its memory."""
    if not accelerated:
        return _CPU_WIDTH
    return min(max(_LEAST_ACCELERATED, 1 << (runs - 1).bit_length()), int(WIDTHS.high))


def width_on_cpu(width: int) -> int:
    """A default `width`, unless it was chosen for an accelerator."""
    return width if width < _LEAST_ACCELERATED else _CPU_WIDTH


def tiers_of(width: int, lone: bool) -> list[Tier]:
    """If the first runs go `lone`, a few runs need not pay for a chunk, and stay the same among many."""
    first = _LONE_RUNS if lone and width > 1 else 0
    return [Tier(range(first), 1), Tier(range(first, sys.maxsize), width)]


def are_long(cases: list[Case]) -> list[bool]:
    """For cases of one shape, whether padding a chunk would cost more than another compilation."""
    model, row = cases[0].model, cases[0].rows.at(0)
    arithmetic = _SOLVER_ARITHMETIC * len(model.bounds)
    if not is_benchmark(model):
        trace = jax.make_jaxpr(lambda x, model, row: model.evaluate(x, model.environment(row)))
        arithmetic += arithmetic_in(trace(model.any_point, model, row))
    return [case.periods * int(case.budget) * arithmetic >= _LONG_RUN for case in cases]


def power_of_two_within(limit: int) -> int:
    return 1 << max(1, limit).bit_length() - 1
