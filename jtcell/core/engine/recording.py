"""Turn the meter's reading into a period's record, within the compiled program."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jtcell.core.engine.meter import Meter, Reading
from jtcell.core.engine.record import Record, with_reference_fronts
from jtcell.core.fronts.reference_fronts import ReferenceFronts
from jtcell.core.toolkit.pareto import front_of
from jtcell.core.toolkit.ranking import Fitness

_RECOVERED = 1e-4  # a period whose baseline is this close to its target has nothing to recover


def record_of(meter: Meter, reading: Reading) -> Record:
    sign = meter.model.sign
    charged, candidates, nonfinite, scored, *unsolved = reading.counts

    def reported(value: Any) -> Any:
        return jnp.where(jnp.isfinite(value), sign * value, jnp.nan)

    def recovery(target: Any) -> Any:
        distance = reading.baseline - target
        rate = jnp.where(distance <= _RECOVERED, 1, reading.gain_sum / (reading.iterations * distance))
        return jnp.where(jnp.isnan(target), jnp.nan, jnp.where(reading.best.feasible, rate, 0))

    return Record(
        best_x=meter.space.reported(meter.champion(reading)[0]),
        best_f=reported(reading.best.objective),
        violation=reading.best.violation,
        evaluations=charged,
        candidates=candidates,
        nonfinite=nonfinite,
        iterations=reading.iterations,
        optimum=reported(meter.optimum),
        empty=jnp.isnan(meter.optimum) & meter.model.knows_optimum,
        checkpoints=reported(reading.checkpoints),
        error_sum=reading.error_sum,
        scored=scored,
        period_rr=recovery(reading.best.if_feasible),
        period_arr=recovery(meter.optimum),
        first_success=jnp.where(meter.succeeds(reading.best.if_feasible), sum(unsolved, jnp.int32(1)), 0),
        curve=None if meter.marks is None else reported(meter.curve(reading)),
        curve_evaluations=meter.marks,
    )


def with_front(record: Record, meter: Meter, reading: Reading, x: Any, fitness: Fitness) -> Record:
    """Given the final population. Until that has a value, the best point so far stands for it."""
    point, best = meter.champion(reading)
    alone = (np.arange(x.shape[1]) == 0) & ~(fitness.violation < jnp.inf).any()
    x, objectives = (
        jnp.where(alone[None], one[:, None], many)
        for one, many in ((point, x), (best.objective, fitness.objective))
    )
    x, fitness, size = front_of(x, Fitness(objectives, jnp.where(alone, best.violation, fitness.violation)))
    known, member = fitness.violation[0] < jnp.inf, (np.arange(x.shape[1]) < size)[:, None]
    x, f = meter.space.reported(x.T), meter.model.signed(fitness.objective).T
    best_x, best_objectives = (jnp.where(known, each[0], jnp.nan) for each in (x, f))
    record = replace(
        record,
        best_x=best_x,
        best_f=best_objectives[0],
        violation=fitness.violation[0],
        period_rr=jnp.full_like(record.period_rr, jnp.nan),
        front_x=jnp.where(member, x, jnp.nan),
        front_f=jnp.where(member, f, jnp.nan),
        best_objectives=best_objectives,
    )
    return with_reference_fronts(record, ReferenceFronts(meter.model.maximize))
