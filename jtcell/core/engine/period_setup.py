"""What an algorithm's steps are given in one period of one run, whichever driver takes them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.core.engine.meter import Meter, Reading
from jtcell.core.engine.record import Record
from jtcell.core.engine.recording import record_of, with_front
from jtcell.core.modelling.constraints import check_constraint_count
from jtcell.core.modelling.model import Conditions, Counts, Model, Values
from jtcell.core.modelling.space import Space
from jtcell.core.support.checks import InputError
from jtcell.core.toolkit.algorithm import Algorithm, is_built_in
from jtcell.core.toolkit.contract import check_batch, check_final_population, checked_steps
from jtcell.core.toolkit.phases import Batch, Context, Phase, Steps
from jtcell.core.toolkit.ranking import Fitness
from jtcell.core.tracing.dependence import find_dependencies
from jtcell.core.xla.arrays import computed_once
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.jaxprs import may_raise
from jtcell.core.xla.random import Random, derive


class Task(NamedTuple):
    """What all runs of a period have in common. Every number in it may be traced."""

    algorithm: Algorithm
    model: Model
    conditions: Conditions
    number: Any  # of the period, from 0
    budget: Any


class Outside(NamedTuple):
    """What a program must know of a problem whose functions are not in it."""

    counts: Counts
    differentiable: bool = False
    endless: bool = False  # so that the algorithm is told no budget
    changes: bool = True  # if not, the steps that answer one are left out


class PeriodSetup:
    def __init__(self, task: Task, protocol: str, seed: Array, outside: Outside | None = None) -> None:
        """`seed` is the run's, from `seed_from`. Unless they are `outside`, the functions are traced."""
        self.algorithm, self.first, self.hidden = task.algorithm, task.number == 0, protocol == "hidden"
        # Under `jit` the functions are traced once for all phases.
        at: Any = jax.jit(lambda x: task.model.evaluate(x, task.conditions.environment))
        if outside:
            self.counts = outside.counts
        else:
            traced, shapes = jax.make_jaxpr(at, return_shape=True)(task.model.any_point)
            self.counts = Counts.of(shapes)
            if may_raise(traced):
                at = _within_bounds(at, task.model.space.during(task.conditions.bounds))
        check_fits(self.algorithm, task.model, self.counts)
        self.meter = Meter(
            task.model,
            task.conditions,
            task.budget,
            protocol,
            self.algorithm.candidate_cap,
            self.counts.objectives,
            at,
        )
        self._budget = None if self.hidden or (outside and outside.endless) else self.meter.budget
        self._changes = not outside or outside.changes
        self._seed = barrier(derive(seed, 0 if self.hidden else task.number))
        self._space, self._tolerance = self.meter.space, task.model.equality_tolerance
        self._lower, self._upper = self._space.box()
        self._units = self._space.units()
        self._dependencies = None
        if self.algorithm.uses_dependencies:
            self._dependencies = dependencies_of(task.model, task.conditions.environment, self.counts)
        self.differentiable = self.algorithm.uses_derivatives and (
            outside.differentiable if outside else self.meter.can_differentiate(self._lower, self.counts)
        )

    @property
    def dimension(self) -> int:
        return len(self._lower)

    def context(self, steps_taken: Array, spent: Array, use: int = 0) -> Context:
        """`steps_taken` and `use` number the random stream."""
        return Context(
            lower=self._lower,
            upper=self._upper,
            inequality_count=self.counts.inequalities,
            equality_count=self.counts.equalities,
            start_count=0 if self._space.starts is None else len(self._space.starts),
            budget=self._budget,
            spent=spent,
            random=Random(barrier(derive(self._seed, steps_taken * 2 + use))),
            equality_tolerance=self._tolerance,
            dependencies=self._dependencies,
            differentiable=self.differentiable,
            objective_count=self.counts.objectives,
            units=self._units,
        )

    def start(self) -> Steps:
        """The steps that open the run. The user's starting points replace the first that they ask for."""
        steps = checked_steps(self.algorithm, "start")
        if self._space.starts is None:
            return steps
        starts = self._space.encoded_starts()
        count = starts.shape[1]
        if not (steps and isinstance(first := steps[0], Phase)):
            return [Phase(lambda *_: Batch(starts, jnp.ones(count, bool)), lambda state, *_: state), *steps]

        def ask(state: Any, context: Context) -> Batch:
            batch = self.ask(first, state, context)
            if count > len(batch.mask):
                raise InputError(
                    f"x0 has {count} points, but {self.algorithm.title} starts from {len(batch.mask)}."
                )
            return batch._replace(
                x=jnp.concatenate([starts, batch.x[:, count:]], axis=1),
                mask=batch.mask | (jnp.arange(len(batch.mask)) < count),
            )

        return [dataclasses.replace(first, ask=ask), *steps[1:]]

    def after_change(self) -> Steps:
        steps = checked_steps(self.algorithm, "after_change")
        return steps if self._changes else []

    def iteration(self) -> Steps:
        return checked_steps(self.algorithm, "iteration")

    def ask(self, phase: Phase, state: Any, context: Context) -> Batch:
        batch = phase.ask(state, context)
        check_batch(self.algorithm, batch, self.dimension)
        x = self._inside(jnp.asarray(batch.x, float))
        return batch._replace(x=computed_once(x), mask=barrier(jnp.asarray(batch.mask)))

    def points(self, batch: Batch) -> Array:
        """What the functions are given for a batch."""
        x = self._space.decode(batch.x)
        return x if x is batch.x else computed_once(x)

    def final_population(self, state: Any) -> tuple[Array, Fitness]:
        """As the functions take its points, with the fitness that the algorithm was told."""
        x, fitness = self.algorithm.final_population(state, self.context(jnp.uint32(0), jnp.int32(0)))
        check_final_population(self.algorithm, x, self.dimension)
        return barrier(self._space.decode(self._inside(x))), fitness

    def record(self, state: Any, reading: Reading, values: Values | None = None) -> Record:
        """The period's record.

        After a hidden change a population's fitness may be out of date. It is then worked out again: from its
        `values` if those come from outside, and otherwise here.
        """
        record = record_of(self.meter, reading)
        if self.counts.objectives == 1:
            return record
        x, fitness = self.final_population(state)
        if values is not None or (self.hidden and self.meter.model.main):
            fitness = barrier(self.meter.appraise(x, values).only(fitness.violation < jnp.inf))
        # Before a period's first evaluation the algorithm may not yet have dropped its old values.
        return with_front(record, self.meter, reading, x, fitness.only((reading.candidates > 0)[None]))

    def _inside(self, x: Array) -> Array:
        """Bounds that move leave remembered points behind. Only our own algorithms are trusted otherwise."""
        if self._space.current is None and is_built_in(self.algorithm):
            return x
        return jnp.clip(x, self._lower[:, None], self._upper[:, None])


def _within_bounds(at: Callable[[Array], Values], space: Space) -> Callable[[Array], Values]:
    """For functions that may refuse a point. Padding, and runs that skip a step, hold arbitrary numbers."""

    def confined(x: Array) -> Values:
        spoilt = jnp.isnan(x).any()
        return jax.tree.map(lambda value: jnp.where(spoilt, jnp.nan, value), at(space.confined(x)))

    return jax.jit(confined)


def dependencies_of(model: Model, environment: Any, counts: Counts) -> Array:
    """[constraints, dim]: as the user states them, or else as the functions show them, or else all."""
    count, dimension = sum(counts.constraints.values()), len(model.bounds)
    if count and model.dependencies is not None:
        if len(model.dependencies) != count:
            raise InputError(
                f"dependencies has {len(model.dependencies)} entries, but the problem has {counts}."
            )
        return jnp.asarray(model.dependencies)
    if not count or model.main is None:
        return jnp.ones((count, dimension), bool)

    def constraints(x: Array) -> Array:
        return jnp.concatenate(model.evaluate(x, environment)[1:])

    return barrier(find_dependencies(constraints, jnp.zeros(dimension)))


def check_fits(algorithm: Algorithm, model: Model, counts: Counts) -> None:
    """Refuse a problem whose functions give what its other arguments, or the algorithm, cannot go with."""
    check_constraint_count(sum(counts.constraints.values()))
    for kind, count in counts.constraints.items():
        if count and kind not in algorithm.handles:
            raise InputError(f"{algorithm.title} cannot handle {kind}, and the problem has {count}.")
    if counts.objectives > 1 and not algorithm.front_size:
        raise InputError(
            f"objective must return one number, not {counts.objectives}, for {algorithm.title}. For several "
            "objectives choose the algorithm 'dcmmioa', 'dnsga2-a' or 'dnsga2-b'."
            + " One of your own needs a front_size."
            * (not is_built_in(algorithm))
        )
    if isinstance(model.maximize, tuple) and len(model.maximize) != counts.objectives:
        raise InputError(
            f"maximize has {len(model.maximize)} entries, but objective gives {counts.objectives}."
        )
    if counts.objectives > 1 and model.curve_marks is not None:
        raise InputError(
            f"curve_points is for one objective, and there are {counts.objectives}, so no value is the best. "
            "Leave it out, and see the fronts of each period."
        )
    if counts.objectives > 1 and model.knows_optimum:
        raise InputError(
            f"optimum is for one objective, and there are {counts.objectives}. Give front= for them."
        )
