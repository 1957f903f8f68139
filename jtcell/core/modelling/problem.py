"""A problem whose objective and constraints may change from period to period."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.modelling.definition import (
    MAX_PERIODS,
    Definition,
    Description,
    VariableArguments,
    check_takes_environment,
    in_either_form,
)
from jtcell.core.modelling.drift import Drift
from jtcell.core.modelling.front_spec import ReferenceFrontSpec
from jtcell.core.modelling.functions import FunctionFailure, UserFunction
from jtcell.core.modelling.model import Model, Values
from jtcell.core.modelling.period_table import checked_table, is_listed, row_count
from jtcell.core.modelling.variables import absent
from jtcell.core.support.checks import (
    MAX_EVALUATIONS,
    InputError,
    Range,
    check_flag,
    check_name,
    checked_directions,
    is_traced,
)
from jtcell.core.xla.compilation import precision_scope

_DEFAULT_PERIODS = 10


@jax.tree_util.register_pytree_node_class
class Problem:
    """What to optimise, where, and how that changes.

    The functions take one point `x` of shape [dim]. One that has a second required parameter also gets
    the period's environment, and parameters that are named after its entries get those entries. If none
    has, the problem is static. A problem is a pytree: its bounds, environments and the arguments of a
    `jax.tree_util.Partial` are traced.

    Args:
        objective: Returns one number, or a list or array with one for each objective.
        bounds: One finite (lower, upper) pair a variable, or SciPy's `Bounds`, or a function of the
            environment that returns them. That may give None or (nan, nan) for a variable that is absent from
            the period. The other functions then get 0 for it, and results show NaN.
        inequalities: A function or a list of them. Each returns a number, list or array, feasible where <= 0.
        equalities: The same, feasible where within `equality_tolerance` of 0.
        evaluate: In place of the three above, one function that returns
            (objective, inequalities, equalities), with None for constraints that are absent.
        constraints: SciPy's `LinearConstraint`, `NonlinearConstraint` or dict, or a list of them, with
            SciPy's meaning: an "ineq" is feasible where >= 0.
        dependencies: For each inequality and then each equality, the indices of the variables that it depends
            on. `TCell` uses them. By default they are read from traced functions, and otherwise are all.
        integers: The indices of the variables that take whole values, or True or False for each.
        x0: A point to start from, or a list of them.
        rescale: Whether algorithms see each variable in a unit that makes its range 2 to 4.
        traceable: True insists that JAX trace the functions, and False calls them point by point with
            NumPy arrays. By default they are traced if they can be, with a warning if not.
        equality_tolerance: How far from 0 an equality may be.
        maximize: Whether higher is better, for all objectives or for each. Results keep your sign.
        environments: Arrays (any pytree) with one row a period, or a JAX function of the period
            number. By default the environment is the period number 0, 1, 2, ...
        optimum: The best feasible value: one number, one a period, or a function of the environment.
            Error measures need it; algorithms never see it. NaN marks a period with no feasible point.
        worst: In the same forms, the value that stands in for the best in the offline error until a
            feasible point is found.
        front: With several objectives, the true front as an array [points, objectives], or a function of the
            environment that returns one, which may use NumPy. No rows mark a period with no feasible point.
        reference_point: With several objectives, the values up to which hypervolume is measured, or a
            function that returns them. By default they follow from `front`.
        periods, evaluations: What a run takes unless it is told otherwise.
        name: What results call the problem.
        note: A sentence for its results to carry: in print, JSON, plots and reports.

    >>> problem = Problem(lambda x, t: x[0] - t, [(0, 3)], inequalities=lambda x: 1 - x[0])
    >>> float(problem.evaluate([2.0], period=5).objective)
    -3.0
    """

    def __new__(cls, *_: Any, **arguments: Any) -> "Problem":
        known = list(inspect.signature(Problem.__init__).parameters)[1:]
        for name in arguments if cls is Problem else ():
            check_name("Problem argument", name, known)
        return super().__new__(cls)

    def __init__(
        self,
        objective: Callable[..., Any] | None = None,
        bounds: Any = None,
        *,
        inequalities: Any = None,
        equalities: Any = None,
        evaluate: Callable[..., Any] | None = None,
        constraints: Any = None,
        dependencies: Any = None,
        integers: Any = None,
        x0: Any = None,
        rescale: bool = True,
        traceable: bool | None = None,
        equality_tolerance: float = 1e-4,
        maximize: bool | Sequence[bool] = False,
        environments: Any = None,
        optimum: Any = None,
        worst: Any = None,
        front: Any = None,
        reference_point: Any = None,
        periods: int | None = None,
        evaluations: int = 1000,
        name: str = "problem",
        note: str | None = None,
    ) -> None:
        parts = {"objective": objective, "inequalities": inequalities, "equalities": equalities}
        given = {role: function for role, function in parts.items() if function is not None}
        if evaluate is not None and given:
            raise InputError(f"give either evaluate or {' and '.join(given)}, not both.")
        if evaluate is None and objective is None:
            raise InputError("a problem needs an objective, or an evaluate function.")
        if isinstance(objective, list | tuple):
            raise InputError("objective must be one function. For several objectives, have it return a list.")
        main = ("objective", objective) if evaluate is None else ("evaluate", evaluate)
        limiting = {"inequalities": inequalities, "equalities": equalities, "constraints": constraints}
        variables = VariableArguments(x0, integers, check_flag("rescale", rescale), dependencies, limiting)
        moving = callable(bounds)
        # What is given period by period goes into the table; functions and single numbers into the model.
        varying = {"environments": environments, "optimum": optimum, "worst": worst}
        listed = {role: value for role, value in varying.items() if is_listed(role, value)}
        rules = {role: value for role, value in varying.items() if role not in listed and value is not None}
        rules |= {"bounds": bounds} if moving else {}
        if not isinstance(note, str | None):
            raise InputError(f"note must be text, not {note!r}.")
        description = Description(
            str(name),
            note or "",
            None if periods is None else Range(1, MAX_PERIODS, whole=True).check("periods", periods),
            Range(1, MAX_EVALUATIONS, whole=True).check("evaluations", evaluations),
            ReferenceFrontSpec.checked(front, reference_point),
        )
        table = checked_table(listed)
        model = Model(
            main=main[1] if isinstance(main[1], UserFunction) else UserFunction.wrap(*main, 1),
            equality_tolerance=Range(0).check_traceable("equality_tolerance", equality_tolerance),
            rules={role: _checked_rule(role, rule) for role, rule in rules.items()},
            maximize=checked_directions(maximize),
            knows_optimum=optimum is not None,
            traceable=None if traceable is None else check_flag("traceable", traceable),
            **variables.parts(None if moving else bounds, moving),
        )
        if environments is not None:
            check_takes_environment(model)
        if model.drift and listed:
            raise InputError(
                f"each run has its own environments, so {next(iter(listed))} must be a function."
            )
        self._definition = Definition(description, model, table, variables if moving else None)
        if moving:
            # Without environments of its own it may be meant for a Tracker, which brings the first one.
            with contextlib.suppress(*[InputError] * (environments is None)):
                self._definition = self._definition._replace(model=self._definition.complete_model())

    @property
    def name(self) -> str:
        """What results call the problem."""
        return self._definition.description.name

    @property
    def note(self) -> str:
        """A sentence for its results to carry."""
        return self._definition.description.note

    @property
    def periods(self) -> int:
        """How many periods a run has unless it is told another number."""
        usual = 1 if self._definition.model.static else _DEFAULT_PERIODS
        return self._definition.description.periods or row_count(self._definition.table) or usual

    @property
    def evaluations(self) -> int:
        """A period's budget unless a run is told another."""
        return self._definition.description.evaluations

    @property
    def bounds(self) -> Any:
        """One (lower, upper) row a variable. If they change, these are the first period's."""
        return self.bounds_in(0)

    @property
    def dimension(self) -> int:
        """How many variables there are, absent or not."""
        return self._definition.complete_model().bounds.shape[-2]

    @property
    def maximize(self) -> bool | tuple[bool, ...]:
        """Whether higher is better, for all objectives or for each."""
        return self._definition.model.maximize

    @property
    def equality_tolerance(self) -> Any:
        """How far from 0 an equality may be."""
        return self._definition.model.equality_tolerance

    def environment(self, period: Any = 0, *, seed: int = 0, run: int = 0) -> Any:
        """What the functions are given in `period`, counted from 0.

        Where each run has its own landscape, `seed` and `run` choose one, here and in the next two methods.
        """
        return self._definition.model.of_run(seed, run).environment(self._definition.row(period))

    def bounds_in(self, period: Any) -> Any:
        """One (lower, upper) row a variable, with NaN for one that is absent from `period`."""
        model = self._definition.complete_model()
        if not model.moving:
            return model.bounds
        row = self._definition.row(period) if is_traced((period, self)) else self._definition.host_row(period)
        return in_either_form(lambda row: model.bounds_in(model.environment(row)), row)

    def evaluate(self, x: Any, period: Any = 0, *, seed: int = 0, run: int = 0) -> Values:
        """The objective, inequalities and equalities at one point, in JAX's current precision."""
        traced, model = is_traced((x, period, self)), self._definition.model.of_run(seed, run)
        x = jnp.asarray(x, float) if traced else np.array(x, float)
        if x.shape != (self.dimension,):
            raise InputError(f"x must have shape ({self.dimension},), not {x.shape}.")
        if model.moving:
            x = (jnp if traced else np).where(absent(self.bounds_in(period)), 0, x)
        if model.traceable is not False:
            try:
                return model.evaluate(jnp.asarray(x), model.environment(self._definition.row(period)))
            except FunctionFailure:
                if traced or model.traceable:
                    raise
        return model.evaluate(x, model.environment(self._definition.host_row(period)), np)

    def optimum(self, period: Any = 0, *, seed: int = 0, run: int = 0) -> Array | None:
        """The best feasible value in `period`: NaN if nothing is feasible, None if it is not known."""
        model = self._definition.model.of_run(seed, run)
        return model.conditions(self._definition.row(period)).optimum if model.knows_optimum else None

    def front(self, period: int = 0) -> np.ndarray | None:
        """The true front [points, objectives] in `period`, or None if it is not known."""
        with precision_scope("float64"):
            front = self._definition.description.front_spec.front_in(
                self._definition.model.environment(self._definition.host_row(period))
            )
        return None if front is None else front.copy()

    def __repr__(self) -> str:
        return f"Problem(name={self.name!r}, dimension={self._definition.model.bounds.shape[-2] or None})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], Description]:
        return (self._definition.model, self._definition.table), self._definition.description

    @classmethod
    def tree_unflatten(cls, description: Description, children: tuple[Any, ...]) -> "Problem":
        return problem_from(Definition(description, *children), cls)


def definition_of(problem: Problem) -> Definition:
    return problem._definition


def model_of(problem: Problem) -> Model:
    return problem._definition.model


def problem_from(definition: Definition, kind: type[Problem] = Problem) -> Problem:
    problem = object.__new__(kind)
    problem._definition = definition
    return problem


def with_origin(problem: Problem, name: str, parameters: dict[str, Any]) -> Problem:
    """A copy, which keeps whatever a subclass has added."""
    named = copy.copy(problem)
    named._definition = problem._definition._replace(origin=(name, parameters))
    return named


def _checked_rule(role: str, rule: Any) -> Any:
    if isinstance(rule, Drift):
        return rule
    if callable(rule):
        return UserFunction.wrap(role, rule, 0)
    if isinstance(rule, float) and np.isnan(rule):
        return rule
    return Range().check_traceable(role, rule)
