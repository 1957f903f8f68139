"""epsilon-DE: differential evolution with a shrinking allowance for violation, and Newton steps."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.sparse.linalg import cg

from jtcell.algorithms.differential import cross_exponentially, draw_donors
from jtcell.algorithms.population import Population, ask_all, clipped, uniform_points
from jtcell.core.support.checks import Range
from jtcell.core.toolkit.algorithm import Algorithm, parameter, probability_parameter, size_parameter
from jtcell.core.toolkit.phases import Batch, Context, Evaluation, Phase, Steps, Update, While
from jtcell.core.toolkit.ranking import Fitness, better, holders, ranks
from jtcell.core.xla.arrays import first_true, pick
from jtcell.core.xla.compilation import barrier

_PAPERS_BUDGET = 500_000  # stands in where there is none
_FIRST_SHARE = 0.2  # of the first population is within epsilon


class Trials(NamedTuple):
    members: Population  # whose traits are their inequalities and equalities
    steps_left: Array  # [members]: Newton steps that each may yet take
    target: Array  # [dim, 1]: where the next one leads


class State(NamedTuple):
    population: Population
    elites: Population  # the least violating points so far
    trials: Trials
    first_epsilon: Array
    epsilon: Array


class EpsilonDE(Algorithm):
    """epsilon-DE, the winner of CEC 2006: DE/rand/1/exp that tolerates less and less violation.

    Choose it for constrained problems that do not change, above all with equalities, given 100,000
    evaluations or more. Two points within epsilon of feasible are compared by objective, and others by their
    summed violation. With equalities

        epsilon = its first value * (1 - spent / (control_share * budget)) ^ control_power,

    and without them 0. Now and then the trial of a violating parent takes Newton steps, x - pinv(J) c, onto
    its violated constraints c. J comes from finite differences, so a step costs dim + 1 evaluations.

    The settings are Takahama and Sakai's. Generations are replaced whole, and a variable that leaves the box
    is mirrored. It has no answer to a change. Here the population is evaluated again, and epsilon restarts.

    >>> EpsilonDE(gradient_probability=0).population_size
    40
    """

    _title = "epsilon-DE"

    population_size: int = size_parameter(
        default=40, least=4, meaning="members, each with a trial a generation"
    )
    elite_size: int = size_parameter(default=3, least=0, meaning="least violating points, kept as donors")
    scale_factor: float = parameter(
        default=0.7, accepts=Range(0, 2), meaning="weight of the difference between two members (F)"
    )
    crossover_probability: float = probability_parameter(
        default=0.9, meaning="chance that a trial takes one more variable from its mutant (CR)"
    )
    control_share: float = parameter(
        default=0.2, accepts=Range(0, 1, above=True), meaning="of the budget, after which epsilon is 0"
    )
    control_power: float = parameter(
        default=5.0, accepts=Range(0, 100, above=True), meaning="how steeply epsilon falls (cp)"
    )
    gradient_probability: float = probability_parameter(
        default=0.01, meaning="chance that a violating parent's trial takes Newton steps (Pg)"
    )
    gradient_steps: int = parameter(
        default=3, accepts=Range(0, 1000, whole=True), meaning="the most of those (Rg)"
    )

    def start(self) -> Steps:
        return [Phase(lambda _, context: ask_all(uniform_points(context, self.population_size)), self._admit)]

    def iteration(self) -> Steps:
        newton = [
            Phase(self._probe, self._aim),
            Phase(lambda state, _: ask_all(state.trials.target), self._step),
        ]
        return [
            Phase(self._breed, self._hold),
            While(_wants_a_step, newton, self.population_size * self.gradient_steps),
            Update(self._select),
        ]

    def after_change(self) -> Steps:
        return [Phase(lambda state, _: ask_all(state.population.x), self._admit)]

    def initial_state(self, context: Context) -> State:
        size, population = self.population_size, Population.blank(context, self.population_size)
        constraints = jnp.zeros((context.inequality_count + context.equality_count, size))
        trials = Trials(
            population._replace(traits=constraints), jnp.zeros(size, jnp.int32), population.x[:, :1]
        )
        # An unused slot spares empty arrays.
        return State(population, Population.blank(context, max(self.elite_size, 1)), trials, *jnp.zeros(2))

    def populations(self, state: State) -> dict[str, Array]:
        return {"population": state.population.x}

    def _admit(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        population = Population.answering(batch, evaluation)
        ranked = _least_violating(population, population.size)
        first = ranked.fitness.violation[max(round(_FIRST_SHARE * ranked.size) - 1, 0)]
        first = jnp.where(jnp.isfinite(first) & (context.equality_count > 0), first, 0)
        elites = ranked.take(jnp.arange(state.elites.size, dtype=jnp.int32) % ranked.size)
        return State(population, elites, state.trials, first, first)

    def _breed(self, state: State, context: Context) -> Batch:
        x, size = state.population.x, self.population_size
        pool = size + jnp.where(state.epsilon > 0, self.elite_size, 0).astype(jnp.int32)
        everyone = barrier(state.population.joined(state.elites).x)
        donors = barrier(pick(everyone, draw_donors(context.random, size, pool)))
        mutants = donors[:, 0] + self.scale_factor * (donors[:, 1] - donors[:, 2])
        mirrored = clipped(context, 2 * clipped(context, mutants) - mutants)
        return ask_all(cross_exponentially(context.random, x, mirrored, self.crossover_probability))

    def _hold(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        chosen = context.random.chance(batch.mask.shape, self.gradient_probability)
        chosen &= state.population.fitness.violation > state.epsilon
        steps = jnp.where(chosen, self.gradient_steps, 0).astype(jnp.int32)
        return state._replace(trials=Trials(_with_constraints(batch, evaluation), steps, state.trials.target))

    def _probe(self, state: State, context: Context) -> Batch:
        """A short step along each variable, towards the middle of the box."""
        member = state.trials.members.take(_next(state)[None])
        x, width = member.x[:, 0], context.upper - context.lower
        length = jnp.minimum(jnp.finfo(x.dtype).eps ** 0.5 * jnp.maximum(jnp.abs(x), width / 100), width / 2)
        moved = barrier(x + jnp.where(x < context.lower + width / 2, length, -length))
        return Batch(
            jnp.where(np.eye(len(x), dtype=bool), moved[:, None], x[:, None]), moved != x, (member, moved - x)
        )

    def _aim(self, state: State, batch: Batch, evaluation: Evaluation, context: Context) -> State:
        member, lengths = batch.memo
        values, move = member.traits, jnp.zeros_like(member.x)
        if len(values):
            # Even an unused result that reads `batch.x` would keep its dim * dim numbers in memory.
            quotients = (_constraints(evaluation) - values) / lengths[None]
            violated = (values > 0) | (np.arange(len(values))[:, None] >= context.inequality_count)
            violated &= jnp.isfinite(values)
            jacobian = jnp.where(violated & jnp.isfinite(quotients), quotients, 0)
            move = shortest_solution(jacobian, jnp.where(violated, values, 0))
        return state._replace(trials=state.trials._replace(target=clipped(context, member.x - move)))

    def _step(self, state: State, batch: Batch, evaluation: Evaluation, _: Context) -> State:
        members, steps_left, target = state.trials
        stepped = members.slots == _next(state)
        members = members.replaced(stepped & evaluation.evaluated, _with_constraints(batch, evaluation))
        return state._replace(trials=Trials(members, steps_left - stepped, target))

    def _select(self, state: State, context: Context) -> State:
        trials, parents = state.trials.members._replace(traits=None), state.population
        new, old = (_relaxed(each.fitness, state.epsilon) for each in (trials, parents))
        wins = better(new, old) | ((new.violation == old.violation) & (new.objective < old.objective))
        state = state._replace(population=parents.replaced(wins, trials))
        if not context.equality_count:
            return state
        budget = _PAPERS_BUDGET if context.budget is None else context.budget.astype(float)
        left = jnp.maximum(1 - context.spent.astype(float) / (self.control_share * budget), 0)
        elites = _least_violating(barrier(state.elites.joined(trials)), state.elites.size)
        return state._replace(elites=elites, epsilon=state.first_epsilon * left**self.control_power)


def shortest_solution(matrix: Array, values: Array) -> Array:
    """pinv(matrix) @ values [rows, 1], by conjugate gradients. Rows that conflict count equally."""
    lengths = jnp.sqrt(jnp.square(matrix).sum(1, keepdims=True))
    matrix, values = (each / jnp.where(lengths > 0, lengths, 1) for each in (matrix, values))
    accuracy, most = jnp.finfo(matrix.dtype).eps ** 0.75, 4 * min(matrix.shape)
    return jnp.nan_to_num(
        cg(lambda x: matrix.T @ (matrix @ x), matrix.T @ values, tol=accuracy, maxiter=most)[0]
    )


def _constraints(evaluation: Evaluation) -> Array:
    return jnp.concatenate([evaluation.inequalities, evaluation.equalities])


def _with_constraints(batch: Batch, evaluation: Evaluation) -> Population:
    return Population.of(batch.x, evaluation.fitness, _constraints(evaluation))


def _least_violating(population: Population, count: int) -> Population:
    return population.take(holders(ranks(population.fitness), jnp.arange(count, dtype=jnp.int32)))


def _relaxed(fitness: Fitness, epsilon: Array) -> Fitness:
    return Fitness(fitness.objective, jnp.where(fitness.violation <= epsilon, 0, fitness.violation))


def _waiting(state: State) -> Array:
    violation = state.trials.members.fitness.violation
    return (state.trials.steps_left > 0) & (violation > state.epsilon) & (violation < jnp.inf)


def _wants_a_step(state: State, _: Context) -> Array:
    return _waiting(state).any()


def _next(state: State) -> Array:
    """The trial that takes the next Newton step."""
    return barrier(first_true(_waiting(state)) % state.population.size)
