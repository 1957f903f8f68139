"""One run as a pure function."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.lookup import as_algorithm
from jtcell.core.engine.drivers import driver_for
from jtcell.core.engine.period_setup import PeriodSetup, Task
from jtcell.core.engine.record import Record, measured_by
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.modelling.model import Conditions, Row
from jtcell.core.modelling.problem import Problem
from jtcell.core.modelling.schedule import reference_fronts_for, split
from jtcell.core.support.checks import InputError, is_key, is_traced
from jtcell.core.toolkit.algorithm import Algorithm, under_protocol
from jtcell.core.tracing.inspection import Inspection
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.devices import full_precision_products
from jtcell.core.xla.lanes import in_lanes_under_vmap
from jtcell.core.xla.random import seed_from
from jtcell.core.xla.undifferentiable import refusing_derivatives
from jtcell.running.arguments import as_problem, budget_for, budgets, checked_warmup
from jtcell.running.curves import with_curve


def evolve(
    key: Array,
    algorithm: Algorithm | str,
    problem: Problem | str,
    *,
    periods: int | None = None,
    warmup: int = 0,
    evaluations: Any = None,
    protocol: str = "exact",
    curve_points: int | None = None,
    curve_scale: str = "linear",
) -> Record:
    """One run, for your own `jit` and `vmap`, in JAX's current precision.

    The key, `evaluations` and every number in the algorithm and the problem may be traced. Compile the
    outermost function with `jtcell.jit`. The other arguments are those of `jtcell.run`.

    It cannot be differentiated. Within `jax.grad` and the like, apply `jax.lax.stop_gradient` to its inputs.

    Returns:
        A pytree with one row a period.

    Raises:
        InputError: For a wrong argument, or when JAX needs a derivative of the result.
    """
    algorithm, problem = under_protocol(as_algorithm(algorithm), protocol), as_problem(problem)
    model, rows = split(problem, periods)
    warmup = checked_warmup(warmup, len(rows.number))
    budget = budgets(algorithm, protocol).check_traceable("evaluations", budget_for(problem, evaluations))
    model = with_curve(model, budget, curve_points, curve_scale)
    Inspection(model, rows.at(0))
    seed = seed_from(_one_key(key))

    def period(row: Row, conditions: Conditions) -> Any:
        return driver_for(PeriodSetup(Task(algorithm, model, conditions, row.number, budget), protocol, seed))

    def advance(carried: tuple[Any, Any], row: Row) -> tuple[Any, Record]:
        def take() -> tuple[Any, Record]:
            conditions = barrier(model.conditions_after(carried[1], row, seed))
            this = period(row, conditions)
            progress, _ = this.iterate(this.open(carried[0]))
            return (progress.state, model.drift and conditions.environment), this.record(progress)

        with full_precision_products():
            return in_lanes_under_vmap(take)

    def all_periods() -> Record:
        conditions = model.conditions(rows.at(0))
        blank = period(rows.at(0), conditions).blank().state, model.drift and conditions.environment
        return jax.lax.scan(advance, blank, rows)[1]

    reference_fronts, rows = _reference_fronts(problem, rows), jax.tree.map(jnp.asarray, rows)
    record = dataclasses.replace(refusing_derivatives(all_periods), warmup=warmup)
    if reference_fronts:
        reference_fronts.check(1 if record.front_f is None else record.front_f.shape[-1])
    return measured_by(record, reference_fronts)


def _reference_fronts(problem: Problem, rows: Row) -> ReferenceFronts | None:
    """None if the true fronts depend on something that is being traced."""
    try:
        with jax.ensure_compile_time_eval():
            return reference_fronts_for(problem, rows)
    except InputError as error:
        if is_traced(problem) or isinstance(error.__context__, jax.errors.JAXTypeError):
            return None
        raise


def _one_key(key: Any) -> Array:
    if is_key(key):
        if key.ndim:
            raise InputError(f"key must be one key, not {key.shape} of them. Use jax.vmap for many runs.")
    elif getattr(key, "dtype", None) != jnp.uint32 or key.ndim != 1:
        raise InputError(f"key must be a key such as jax.random.key(0), not {key!r}.")
    return key
