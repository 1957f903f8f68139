"""What an algorithm's steps are given in one period of one run, whichever driver takes them."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.core.algorithm import Algorithm
from jtcell.core.checks import InputError
from jtcell.core.compilation import settle
from jtcell.core.constraints import check_constraint_count
from jtcell.core.dependence import find_dependencies
from jtcell.core.meter import Meter
from jtcell.core.model import Conditions, Counts, Model
from jtcell.core.phases import Batch, Context, Phase, Steps
from jtcell.core.random import Random, derive


class Task(NamedTuple):
    """What all runs of a period have in common. Every number in it may be traced."""

    algorithm: Algorithm
    model: Model
    conditions: Conditions
    number: Any  # of the period, from 0
    budget: Any


class Stage:
    def __init__(
        self, task: Task, protocol: str, seed: Array, counts: Counts | None = None, endless: bool = False
    ) -> None:
        """`seed` is the run's, from `seed_from`. Without `counts` the functions are traced for them.

        The algorithm is not told a budget that is `endless`.
        """
        self.algorithm, self.first, self.hidden = task.algorithm, task.number == 0, protocol == "hidden"
        self.meter = Meter(task.model, task.conditions, task.budget, protocol, task.algorithm.candidate_cap)
        self._budget = None if self.hidden or endless else self.meter.budget
        self._seed = settle(derive(seed, 0 if self.hidden else task.number))
        self._space = task.model.space
        self._lower, self._upper = self._space.box()
        if counts is None:
            counts = Counts.of(jax.eval_shape(task.model.evaluate, self._lower, task.conditions.environment))
        check_constraint_count(sum(counts))
        for kind, count in counts._asdict().items():
            if count and kind not in self.algorithm.handles:
                raise InputError(f"{self.algorithm.title} cannot handle {kind}, and the problem has {count}.")
        self.counts, self._tolerance = counts, task.model.equality_tolerance
        self._dependencies = self._find_dependencies(task) if self.algorithm.uses_dependencies else None

    def _find_dependencies(self, task: Task) -> Array:
        model, count = task.model, sum(self.counts)
        if count and model.dependencies is not None:
            if len(model.dependencies) != count:
                raise InputError(
                    f"dependencies has {len(model.dependencies)} entries, but the problem has {self.counts}."
                )
            return jnp.asarray(model.dependencies)
        if not count or model.main is None:
            return jnp.ones((count, self.dimension), bool)

        def constraints(x: Array) -> Array:
            return jnp.concatenate(model.evaluate(x, task.conditions.environment)[1:])

        return settle(find_dependencies(constraints, self._lower))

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
            random=Random(settle(derive(self._seed, steps_taken * 2 + use))),
            equality_tolerance=self._tolerance,
            dependencies=self._dependencies,
        )

    def start(self) -> Steps:
        """The steps that open the run. The user's starting points replace the first that they ask for."""
        steps = list(self.algorithm.start())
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

    def ask(self, phase: Phase, state: Any, context: Context) -> Batch:
        batch = phase.ask(state, context)
        if batch.x.shape != (self.dimension, *batch.mask.shape) or batch.mask.ndim != 1:
            raise InputError(
                f"{self.algorithm.title} must ask for x of shape [{self.dimension}, points] "
                f"with a mask of shape [points], not {batch.x.shape} and {batch.mask.shape}."
            )
        return batch._replace(x=settle(batch.x), mask=settle(jnp.asarray(batch.mask)))

    def points(self, batch: Batch) -> Array:
        """What the functions are given for a batch."""
        x = self._space.decode(batch.x)
        return x if x is batch.x else settle(x)
