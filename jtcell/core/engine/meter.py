"""The meter: it alone evaluates points, charges for them, and keeps the score."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.modelling.model import Conditions, Counts, Model, Values
from jtcell.core.toolkit.derivatives import differentiator
from jtcell.core.toolkit.phases import Batch, Evaluation
from jtcell.core.toolkit.ranking import Fitness, best_index, better
from jtcell.core.xla.arrays import (
    computed_once,
    count_each,
    count_up_to,
    join_columns,
    pick,
    running,
    scatter_minima,
    stack_rows,
    sum_rows,
    widened,
)
from jtcell.core.xla.batching import vmap_or_loop
from jtcell.core.xla.compilation import barrier

PROTOCOLS = ("exact", "paper", "hidden")
MAX_CANDIDATES = 2_000_000_000  # a period, since they are counted in 32 bits
SUCCESS = 1e-4  # a feasible value this near the optimum has succeeded, as in CEC 2006
CHECKPOINTS = 20  # of the best value, evenly spaced over a period's budget


class Reading(NamedTuple):
    """The meter's running totals for one period. Objective values are minimised.

    Of several objectives, the best point and the measures follow the first.
    Numbers that change together share an array, since each array costs a kernel to compile.
    """

    counts: Array  # charged, candidates, nonfinite, scored; with a known optimum, also those before success
    champion: Array  # the best point's objective, violation and variables, and then any further objectives
    checkpoints: Array  # [CHECKPOINTS]
    error_sum: Array  # of the best so far, over the evaluations counted in `scored`
    iterations: Array
    baseline: Array  # the first feasible best at the end of an iteration
    gain_sum: Array  # over iterations, of the best's gain on the baseline
    curve: Any = None  # [points], if asked for; the best feasible value between each mark and the one before

    @property
    def charged(self) -> Array:
        return self.counts[0]

    @property
    def candidates(self) -> Array:
        return self.counts[1]

    @property
    def best(self) -> Fitness:
        return Fitness(self.champion[0], self.champion[1])

    def behind_barrier(self) -> "Reading":
        """All but the curve, which a barrier would copy whole."""
        return barrier(self._replace(curve=None))._replace(curve=self.curve)


class Meter:
    """The rules of one period of one run."""

    def __init__(
        self,
        model: Model,
        conditions: Conditions,
        budget: Any,
        protocol: str,
        candidate_cap: int,
        objective_count: int,
        at: Callable[[Array], Values],
    ) -> None:
        """`at` gives the values at one point, in these `conditions`."""
        self._at = at
        self.model, self.space = model, model.space.during(conditions.bounds)
        self._objective_count = objective_count
        self._mode: Any = None  # of differentiating
        self.budget = jnp.asarray(budget, jnp.int32)
        self.optimum, self._worst = model.sign * conditions.optimum, model.sign * conditions.worst
        self.marks = None if model.curve_marks is None else jnp.asarray(model.curve_marks)
        self._exact = protocol != "paper"
        self._most_effort = jnp.minimum(self.budget, (2**31 - 1) // candidate_cap) * candidate_cap

    def zero(self) -> Reading:
        unknown = len(self.model.bounds) + self._objective_count - 1
        return Reading(
            counts=jnp.zeros(4 + self.model.knows_optimum, jnp.int32),
            champion=jnp.array([jnp.inf, jnp.inf] + [jnp.nan] * unknown, float),
            checkpoints=jnp.full(CHECKPOINTS, jnp.inf, float),
            error_sum=jnp.zeros((), float),
            iterations=jnp.zeros((), jnp.int32),
            baseline=jnp.full((), jnp.inf, float),
            gain_sum=jnp.zeros((), float),
            curve=None if self.marks is None else jnp.full(len(self.marks), jnp.inf, float),
        )

    def finished(self, reading: Reading) -> Array:
        # Counting iterations too ends the period of an algorithm that proposes nothing.
        effort = jnp.maximum(reading.candidates, reading.iterations)
        return (reading.charged >= self.budget) | (effort >= self._most_effort)

    def refuses(self, reading: Reading) -> Array:
        """Whether no further point will be evaluated, even within this iteration."""
        return (reading.charged >= self.budget) & self._exact

    def admitted(self, reading: Reading, mask: Array) -> Array:
        """Those of the points in `mask` that the budget has room for."""
        if not self._exact:
            return mask
        position = running(jnp.add, barrier(mask.astype(jnp.int32)), 0)
        return barrier(mask & (position <= self.budget - reading.charged))

    def evaluate(self, reading: Reading, batch: Batch) -> tuple[Reading, Evaluation]:
        """Evaluate what the budget admits of `batch`, and enter it in the reading."""
        evaluated = self.admitted(reading, batch.mask)
        if batch.differentiate:
            return self._differentiate(reading, batch, evaluated)
        return self.enter(reading, batch.x, evaluated, self._values(batch.x), batch.equality_tolerance)

    def can_differentiate(self, x: Array, counts: Counts) -> bool:
        """Whether JAX can, at points like `x`. Only then may a batch ask for that."""
        self._mode = differentiator(self._at, x, sum(counts))
        return self._mode is not None

    def appraise(self, x: Array, values: Values | None = None) -> Fitness:
        """The true fitness of points that are reported. It is free, so no algorithm may learn it."""
        return self._fitness(self._values(x) if values is None else values, self.model.equality_tolerance)

    def champion(self, reading: Reading) -> tuple[Array, Fitness]:
        """The best point so far [dim], with all its objectives."""
        end = 2 + len(self.model.bounds)
        objectives = jnp.concatenate([reading.champion[:1], reading.champion[end:]])
        return reading.champion[2:end], Fitness(objectives, reading.best.violation)

    def enter(
        self, reading: Reading, x: Array, evaluated: Array, values: Values, charging_tolerance: Any
    ) -> tuple[Reading, Evaluation]:
        """Charge and score the `evaluated` points of `x`, which have these `values` [..., points]."""
        fitness = computed_once(self._fitness(values, self.model.equality_tolerance).only(evaluated))
        if self._exact:
            charged = evaluated
        elif charging_tolerance is None:
            charged = fitness.feasible
        else:
            charged = evaluated & self._fitness(values, charging_tolerance).feasible

        best = self._running_best(reading, fitness.leading)
        error = jnp.abs(jnp.where(best < jnp.inf, best, self._worst) - self.optimum)
        scored = charged & ~jnp.isnan(error)
        masks = [charged, evaluated, evaluated & jnp.isinf(fitness.violation), scored]
        counts = count_each(masks + [charged & ~self.succeeds(best)] * self.model.knows_optimum)
        reading = reading._replace(
            counts=barrier(reading.counts + counts),
            champion=barrier(_champion(reading, x, fitness)),
            error_sum=reading.error_sum + barrier(jnp.where(scored, error, 0)).sum(),
            curve=self._curve_after(reading, charged, fitness),
        )
        inequalities, equalities = (jnp.where(evaluated[None], part, jnp.inf) for part in values[1:])
        return self._checkpointed(reading), Evaluation(fitness, inequalities, equalities, evaluated)

    def with_jacobian(self, evaluation: Evaluation, jacobian: Values) -> Evaluation:
        """With the `jacobian` [..., dim] of its first point at the later slots, in the algorithm's terms."""
        evaluated = evaluation.evaluated

        def beside(known: Array, derivatives: Array) -> Array:
            scaled = derivatives * jnp.broadcast_to(self.space.stretch(), derivatives.shape)
            joined = join_columns(known[..., :1], widened(scaled, len(evaluated) - 1))
            return jnp.where(jnp.broadcast_to(evaluated, known.shape), joined, jnp.inf)

        fitness = evaluation.fitness._replace(
            objective=beside(evaluation.fitness.objective, self.model.signed(jacobian.objective))
        )
        inequalities, equalities = map(beside, evaluation[1:3], jacobian[1:])
        return Evaluation(fitness, inequalities, equalities, evaluated)

    def curve(self, reading: Reading) -> Array:
        """The best feasible value so far at each of the `marks`."""
        return running(_lesser, reading.curve, jnp.inf)

    def succeeds(self, best: Array) -> Array:
        return best - self.optimum <= SUCCESS

    def end_iteration(self, reading: Reading) -> Reading:
        """Sample the best for the recovery rates, which count iterations."""
        best = reading.best.if_feasible
        baseline = jnp.where(jnp.isfinite(reading.baseline), reading.baseline, best)
        gain = jnp.where(reading.best.feasible, baseline - best, 0)
        return reading._replace(
            iterations=reading.iterations + 1, baseline=baseline, gain_sum=reading.gain_sum + gain
        )

    def _differentiate(self, reading: Reading, batch: Batch, evaluated: Array) -> tuple[Reading, Evaluation]:
        """Every slot is charged and scored as the first point, and all but the first get a derivative."""
        x, slots = batch.x[:, 0], len(evaluated)
        jacobian, values = barrier(self._mode(lambda point: (self._at(point),) * 2, has_aux=True)(x))
        repeated = jax.tree.map(
            lambda array: jnp.broadcast_to(array[..., None], (*array.shape, slots)), (x, values)
        )
        reading, evaluation = self.enter(
            reading, repeated[0], evaluated, repeated[1], batch.equality_tolerance
        )
        return reading, self.with_jacobian(evaluation, jacobian)

    def _values(self, x: Array) -> Values:
        values = vmap_or_loop(self._at, [1], x)
        return barrier(values) if self._objective_count > 1 else values

    def _fitness(self, values: Values, tolerance: Any) -> Fitness:
        # Adding 0 * g turns the sum into NaN when g is -inf, which the maximum would hide.
        violation = sum_rows(values.inequalities, lambda g: jnp.maximum(g, 0) + 0 * g)
        violation += sum_rows(values.equalities, lambda h: jnp.maximum(jnp.abs(h) - tolerance, 0))
        return Fitness(self.model.signed(values.objective), violation).finite()

    def _running_best(self, reading: Reading, fitness: Fitness) -> Array:
        """The best feasible value so far after each point, if there is an optimum to compare it with."""
        if not self.model.knows_optimum:
            return jnp.full_like(fitness.objective, jnp.nan)
        return running(_lesser, barrier(_lesser(fitness.if_feasible, reading.best.if_feasible)), jnp.inf)

    def _curve_after(self, reading: Reading, charged: Array, fitness: Fitness) -> Array | None:
        """Enter each value at the first mark that covers it. One that is free goes with the next charge."""
        if self.marks is None:
            return None
        charges = barrier(charged.astype(jnp.int32))
        before = reading.charged + running(jnp.add, charges, 0) - charges
        return scatter_minima(reading.curve, count_up_to(self.marks, before), fitness.if_feasible)

    def _checkpointed(self, reading: Reading) -> Reading:
        """Put the best at every checkpoint that has not yet been passed."""
        number = np.arange(1, CHECKPOINTS + 1, dtype=np.int32)
        ahead = jnp.minimum(reading.charged, self.budget) * CHECKPOINTS <= number * self.budget[None]
        return reading._replace(checkpoints=jnp.where(ahead, reading.best.if_feasible, reading.checkpoints))


def _champion(reading: Reading, x: Array, fitness: Fitness) -> Array:
    index = best_index(fitness.leading)
    challenger = pick(stack_rows(fitness.leading, x), index)
    if fitness.several:
        challenger = join_columns(challenger, pick(fitness.objective[1:], index))
    challenger = barrier(challenger)
    return jnp.where(better(Fitness(*challenger[:2]), reading.best), challenger, reading.champion)


def _lesser(first: Array, second: Array) -> Array:
    return jnp.where(first < second, first, second)  # one instruction; jnp.minimum also looks for NaN
