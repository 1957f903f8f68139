"""Local search with derivatives: sequential quadratic programming, with a damped BFGS metric.

A search takes the derivatives at a point, and then tries steps from it until one lowers the merit. A trial
that curvature has made infeasible is corrected once. If ever shorter steps all fail, a kink or a jump is in
the way: the variable whose derivative changes across it is pinned, and the others go on.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jtcell.algorithms.memetic.algebra import apply, combine, length, product, total, where_least
from jtcell.algorithms.memetic.projection import project
from jtcell.core.arrays import choose
from jtcell.core.compilation import settle
from jtcell.core.derivatives import ask_derivatives, read_derivatives, value_rows
from jtcell.core.phases import Batch, Context, Evaluation
from jtcell.core.ranking import Fitness, better

PROBING, TRYING, CONVERGED, FAILED = range(4)
_REACH = 0.3  # of the first step, as a share of the ranges
_OVERSHOOT = 0.1  # of a correction, so that it ends inside
_MOST_PINNED, _MOST_BLIND = 3, 2


class Trial(NamedTuple):
    x: Array
    step: Array  # that led there, in the metric's coordinates
    multipliers: Array  # [limits]
    merit: Array


class Search(NamedTuple):
    """Limits are the inequalities, and then both sides of each equality's band. All hold where <= 0."""

    status: Array
    x: Array  # where the derivatives were taken
    values: Array  # [1 + limits]: the objective first
    slopes: Array  # [1 + limits, dim]
    metric: Array  # [dim, dim]; times its transpose, it is the inverse of the Lagrangian's Hessian
    weights: Array  # [limits], of the violations in the merit
    share: Array  # of the full step that is being tried
    curvature: Array  # [limits]: what the linear model missed at the last trial, if this one corrects that
    corrected: Array
    trial: Trial
    pinned: Array  # [dim]
    blocked: Array  # whether the trial lies across a kink, and is probed to find its variable
    steps: Array
    blind: Array  # trials that broke a limit which has no slope
    best: Array  # [dim], by the feasibility rules
    fitness: Fitness

    @classmethod
    def starting(cls, x: Array, fitness: Fitness, limit_count: int) -> "Search":
        none, zero, no = jnp.zeros(limit_count), jnp.zeros(()), jnp.bool_(False)
        return cls(
            status=jnp.int32(PROBING),
            x=x,
            values=jnp.zeros(1 + limit_count),
            slopes=jnp.zeros((1 + limit_count, len(x))),
            metric=jnp.zeros((len(x), len(x))),
            weights=none,
            share=zero,
            curvature=none,
            corrected=no,
            trial=Trial(x, jnp.zeros_like(x), none, zero),
            pinned=jnp.zeros(len(x), bool),
            blocked=no,
            steps=jnp.int32(0),
            blind=jnp.int32(0),
            best=x,
            fitness=fitness,
        )


def ask_slopes(search: Search, context: Context) -> Batch:
    return ask_derivatives(search.trial.x, context)


def take_slopes(search: Search, batch: Batch, evaluation: Evaluation, context: Context) -> Search:
    values, slopes = read_derivatives(batch, evaluation)
    values, slopes = settle(
        (_as_limits(values, context, context.equality_tolerance), _as_limits(slopes, context, 0))
    )
    change = combine(jnp.concatenate([jnp.ones(1), search.trial.multipliers]), slopes - search.slopes)
    width = jnp.where(search.pinned, 0, context.upper - context.lower)
    pinned = search.pinned | (
        search.blocked & (jnp.arange(len(width)) == where_least(-jnp.abs(change) * width))
    )
    x, values, slopes = choose(
        search.blocked, (search.x, search.values, search.slopes), (batch.x[:, 0], values, slopes)
    )

    width = jnp.where(pinned, 0, width)
    steepness = length(slopes[0] * width)
    fresh = jnp.eye(len(width)) * (width * jnp.sqrt(_REACH / jnp.where(steepness > 0, steepness, 1)))[None]
    usable = jnp.isfinite(total(values) + total(total(slopes)))
    return _noting(search, batch, evaluation)._replace(
        status=jnp.where(usable, jnp.int32(TRYING), FAILED),
        x=x,
        values=jnp.where(usable, values, 0),
        slopes=jnp.where(usable, slopes, 0),
        metric=jnp.where(
            (search.steps == 0) | search.blocked, fresh, _updated(search.metric, search.trial.step, change)
        ),
        share=jnp.ones(()),
        curvature=jnp.zeros_like(search.curvature),
        corrected=jnp.bool_(False),
        pinned=pinned,
        blocked=jnp.bool_(False),
        steps=search.steps + 1,
    )


def ask_trial(search: Search, context: Context) -> Batch:
    """The best point of the quadratic model within the linear limits and the bounds."""
    x, limits, metric = search.x, search.values[1:], search.metric
    # Aim a little inside, or rounding would leave half of the solutions infeasible.
    sizes = jnp.abs(x) + (context.upper - context.lower) / 100
    margin = _epsilon(x) ** (2 / 3) * apply(jnp.abs(search.slopes[1:]), sizes)
    margin = jnp.where(
        jnp.arange(len(limits)) < context.inequality_count,
        margin + _OVERSHOOT * jnp.abs(search.curvature),
        jnp.minimum(margin, jnp.asarray(context.equality_tolerance) / 2),
    )
    eased = limits - (1 - search.share) * _excess(limits, context)
    offsets = jnp.concatenate([eased + search.curvature + margin, x - context.upper, context.lower - x])
    turned = product(search.slopes, metric)
    normals = jnp.concatenate([turned[1:], metric, -metric]).T
    step, multipliers = project(-search.share * turned[0], *settle((normals, offsets)))
    moved = jnp.clip(x + apply(metric, step), context.lower, context.upper)
    wanted = (search.status == TRYING) & jnp.isfinite(total(moved))
    trial = Trial(jnp.where(wanted, moved, x), step, multipliers[: len(limits)] / search.share, jnp.zeros(()))
    return Batch(trial.x[:, None], wanted[None], memo=trial)


def take_trial(search: Search, batch: Batch, evaluation: Evaluation, context: Context) -> Search:
    trial, width, epsilon = batch.memo, context.upper - context.lower, _epsilon(search.x)
    move, whole = trial.x - search.x, (search.share == 1) & ~search.corrected
    values = _as_limits(value_rows(evaluation)[:, 0], context, context.equality_tolerance)
    linear, steepness = search.values + apply(search.slopes, move), length((search.slopes * width[None]).T)
    weights = jnp.where(whole, _weights(search.weights, trial.multipliers, steepness), search.weights)

    def merit(values: Array) -> Array:
        return values[0] + total(weights * jnp.maximum(values[1:], 0))

    finite, feasible = evaluation.fitness.violation[0] < jnp.inf, evaluation.fitness.feasible[0]
    trial = trial._replace(merit=jnp.where(finite, merit(values), jnp.inf))
    trial = choose(search.corrected & (search.trial.merit < trial.merit), search.trial, trial)
    before = merit(search.values)
    promised, scale = before - merit(linear), jnp.abs(before) + epsilon * steepness[0]
    missed, broken = jnp.where(finite, values[1:] - linear[1:], 0), values[1:] > 0
    corrects = ~search.corrected & (broken & (missed > 0) & (steepness[1:] > 0)).any()
    accepted = ~corrects & (trial.merit <= before - 1e-4 * jnp.maximum(promised, 0) + 100 * epsilon * scale)

    size = length(move / jnp.where(width > 0, width, 1))
    tiny, blind = size < epsilon ** (2 / 3), search.blind + (broken & (steepness[1:] == 0)).any()
    converged = whole & feasible & (tiny | (jnp.abs(promised) <= epsilon**0.75 * scale))
    stalled = ~corrects & ~accepted & ~whole & (tiny | (search.share < 1e-8))
    blocked = (
        stalled & (blind == 0) & (total(search.pinned.astype(float)) < min(_MOST_PINNED, len(width) - 1))
    )
    failed = (stalled & ~blocked) | (blind > _MOST_BLIND) | (search.steps > 30 + 10 * len(width))
    failed |= ~evaluation.evaluated[0] | (whole & ~feasible & (size < 10 * epsilon))
    status = jnp.where(
        converged, CONVERGED, jnp.where(failed, FAILED, jnp.where(accepted | blocked, PROBING, TRYING))
    )
    # To the least of the parabola through what was promised and what was found.
    cut = jnp.clip(jnp.nan_to_num(promised / (2 * (trial.merit - before + promised))), 0.1, 0.5)
    return _noting(search, batch, evaluation)._replace(
        status=jnp.where(search.status == TRYING, status, search.status).astype(jnp.int32),
        weights=weights,
        share=jnp.where(corrects, search.share, search.share * cut),
        curvature=jnp.where(corrects, missed, 0),
        corrected=corrects,
        trial=trial,
        blocked=blocked,
        blind=blind,
    )


def _epsilon(array: Array) -> float:
    return float(jnp.finfo(array.dtype).eps)


def _as_limits(rows: Array, context: Context, tolerance: ArrayLike) -> Array:
    others, equalities = rows[: 1 + context.inequality_count], rows[1 + context.inequality_count :]
    return jnp.concatenate([others, equalities - tolerance, -equalities - tolerance])


def _excess(limits: Array, context: Context) -> Array:
    """How far each is violated. The far side of an equality's band moves with the near one."""
    over, count = jnp.maximum(limits, 0), context.inequality_count
    above, below = over[count : count + context.equality_count], over[count + context.equality_count :]
    return jnp.concatenate([over[:count], above - below, below - above])


def _weights(old: Array, multipliers: Array, steepness: Array) -> Array:
    """Above the multipliers, and slow to fall. A limit without a slope is never traded for the objective."""
    epsilon = _epsilon(steepness)
    least = jnp.where(steepness[1:] > 0, 1e-3 * steepness[0] / steepness[1:], (1 + steepness[0]) / epsilon)
    wanted = jnp.maximum(1.5 * multipliers, jnp.maximum(least, epsilon))
    return jnp.clip((old + wanted) / 2, wanted, 100 * wanted)


def _updated(metric: Array, step: Array, change: Array) -> Array:
    """BFGS with Powell's damping, for a `step` that changed the Lagrangian's gradient by `change`."""
    change, square = combine(change, metric), total(step * step)
    bend = total(step * change)
    share = jnp.where(bend < 0.2 * square, 0.8 * square / (square - bend), 1)
    change, bend = share * change + (1 - share) * step, jnp.maximum(bend, 0.2 * square)
    weights = jnp.where(square > 0, step / (jnp.sqrt(square) * jnp.sqrt(bend)) - change / bend, 0)
    return metric + apply(metric, step)[:, None] * settle(weights)[None]


def _noting(search: Search, batch: Batch, evaluation: Evaluation) -> Search:
    fitness = Fitness(*(array[0] for array in evaluation.fitness))
    best, fitness = choose(
        better(fitness, search.fitness), (batch.x[:, 0], fitness), (search.best, search.fitness)
    )
    return search._replace(best=best, fitness=fitness)
