"""One run as a pure function."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.algorithms import as_algorithm
from jtcell.core.algorithm import Algorithm
from jtcell.core.checks import InputError, is_key
from jtcell.core.compilation import settle
from jtcell.core.inspection import inspect_model
from jtcell.core.lanes import in_lanes_under_vmap
from jtcell.core.model import Row
from jtcell.core.period import driver_for
from jtcell.core.problem import Problem, split
from jtcell.core.random import seed_from
from jtcell.core.record import Record
from jtcell.core.stage import Stage, Task
from jtcell.running.arguments import as_problem, budgets


def evolve(
    key: Array,
    algorithm: Algorithm | str,
    problem: Problem | str,
    *,
    periods: int | None = None,
    evaluations: Any = 1000,
    protocol: str = "exact",
) -> Record:
    """One run, for your own `jit` and `vmap`, in JAX's current precision.

    The key, `evaluations` and every number in the algorithm and the problem may be traced. Compile the
    outermost function with `jtcell.jit`. The other arguments are those of `jtcell.run`.

    It cannot be differentiated.

    Returns:
        A pytree with one row a period.
    """
    algorithm = as_algorithm(algorithm)
    model, rows = split(as_problem(problem), periods)
    budget = budgets(algorithm, protocol).check_traceable("evaluations", evaluations)
    inspect_model(model, rows.at(0), concrete=False)
    seed = seed_from(_one_key(key))

    def period(row: Row) -> Any:
        task = Task(algorithm, model, settle(model.conditions(row)), row.number, budget)
        return driver_for(Stage(task, protocol, seed))

    def advance(state: Any, row: Row) -> tuple[Any, Record]:
        def take() -> tuple[Any, Record]:
            this = period(row)
            return this.finish(this.open(state))

        return in_lanes_under_vmap(take)

    rows = jax.tree.map(jnp.asarray, rows)
    return jax.lax.scan(advance, period(rows.at(0)).blank().state, rows)[1]


def _one_key(key: Any) -> Array:
    if is_key(key):
        if key.ndim:
            raise InputError(f"key must be one key, not {key.shape} of them. Use jax.vmap for many runs.")
    elif getattr(key, "dtype", None) != jnp.uint32 or key.ndim != 1:
        raise InputError(f"key must be a key such as jax.random.key(0), not {key!r}.")
    return key
