"""A problem whose objective and constraints may change from period to period."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.checks import InputError, Range, check_flag, check_name, is_key, is_traced, warn
from jtcell.core.constraints import read_constraints
from jtcell.core.dependence import checked_dependencies
from jtcell.core.drift import Drift
from jtcell.core.functions import FunctionFailure, UserFunction
from jtcell.core.meter import MAX_EVALUATIONS
from jtcell.core.model import Model, Row, Values, in_order, unmasked
from jtcell.core.space import Space

MAX_PERIODS = 1_000_000
_DEFAULT_PERIODS = 10


class _Description(NamedTuple):
    name: str
    note: str
    periods: int | None
    evaluations: int


@jax.tree_util.register_pytree_node_class
class Problem:
    """What to optimise, where, and how that changes.

    The functions take one point `x` of shape [dim]. One that has a second required parameter also gets
    the period's environment, and parameters that are named after its entries get those entries. If none
    has, the problem is static. A problem is a pytree: its bounds, environments and the arguments of a
    `jax.tree_util.Partial` are traced.

    Args:
        objective: Returns one number.
        bounds: One finite (lower, upper) pair a variable, or SciPy's `Bounds`.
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
        maximize: Whether higher is better. Results keep your sign.
        environments: Arrays (any pytree) with one row a period, or a JAX function of the period
            number. By default the environment is the period number 0, 1, 2, ...
        optimum: The best feasible value: one number, one a period, or a function of the environment.
            Error measures need it; algorithms never see it. NaN marks a period with no feasible point.
        worst: In the same forms, the value that stands in for the best in the offline error until a
            feasible point is found.
        periods, evaluations: What a run takes unless it is told otherwise.
        name: What results call the problem.
        note: A sentence for its results to carry: in print, JSON, plots and reports.

    >>> problem = Problem(lambda x, t: x[0] - t, [(0, 3)], inequalities=lambda x: 1 - x[0])
    >>> float(problem.evaluate([2.0], period=5).objective)
    -3.0
    """

    _origin: tuple[str, dict[str, Any]] | None = None  # the name and parameters of a registered problem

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
        maximize: bool = False,
        environments: Any = None,
        optimum: Any = None,
        worst: Any = None,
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
        space = Space.checked(bounds, x0, integers, check_flag("rescale", rescale))
        main = ("objective", objective) if evaluate is None else ("evaluate", evaluate)
        limiting = {"inequalities": inequalities, "equalities": equalities, "constraints": constraints}
        # What is given period by period goes into the table; functions and single numbers into the model.
        varying = {"environments": environments, "optimum": optimum, "worst": worst}
        listed = {role: value for role, value in varying.items() if _is_listed(role, value)}
        rules = {role: value for role, value in varying.items() if role not in listed and value is not None}
        if not isinstance(note, str | None):
            raise InputError(f"note must be text, not {note!r}.")
        self._description = _Description(
            str(name),
            note or "",
            None if periods is None else Range(1, MAX_PERIODS, whole=True).check("periods", periods),
            Range(1, MAX_EVALUATIONS, whole=True).check("evaluations", evaluations),
        )
        self._table = _checked_table(listed)
        self._model = Model(
            main=main[1] if isinstance(main[1], UserFunction) else UserFunction.wrap(*main, 1),
            constraints=tuple(
                each for pair in limiting.items() for each in read_constraints(*pair, len(space.bounds))
            ),
            space=space,
            equality_tolerance=Range(0).check_traceable("equality_tolerance", equality_tolerance),
            rules={role: _checked_rule(role, rule) for role, rule in rules.items()},
            maximize=check_flag("maximize", maximize),
            knows_optimum=optimum is not None,
            traceable=None if traceable is None else check_flag("traceable", traceable),
            dependencies=checked_dependencies(dependencies, len(space.bounds)),
        )
        if environments is not None:
            check_takes_environment(self._model)
        if self._model.drift and listed:
            raise InputError(
                f"each run has its own environments, so {next(iter(listed))} must be a function."
            )

    @property
    def name(self) -> str:
        return self._description.name

    @property
    def note(self) -> str:
        return self._description.note

    @property
    def periods(self) -> int:
        """How many a run has unless it is told."""
        usual = 1 if self._model.static else _DEFAULT_PERIODS
        return self._description.periods or self._length() or usual

    @property
    def evaluations(self) -> int:
        """A period's budget unless a run is told another."""
        return self._description.evaluations

    @property
    def bounds(self) -> Any:
        """One (lower, upper) row a variable."""
        return self._model.bounds

    @property
    def dimension(self) -> int:
        return self._model.bounds.shape[-2]

    @property
    def maximize(self) -> bool:
        return self._model.maximize

    @property
    def equality_tolerance(self) -> Any:
        return self._model.equality_tolerance

    def environment(self, period: Any = 0, *, seed: int = 0, run: int = 0) -> Any:
        """What the functions are given in `period`, counted from 0.

        Where each run has its own landscape, `seed` and `run` choose one, here and in the next two methods.
        """
        return self._model.of_run(seed, run).environment(self._row(period))

    def evaluate(self, x: Any, period: Any = 0, *, seed: int = 0, run: int = 0) -> Values:
        """The objective, inequalities and equalities at one point, in JAX's current precision."""
        traced, model = is_traced((x, period, self)), self._model.of_run(seed, run)
        x = jnp.asarray(x, float) if traced else np.array(x, float)
        if x.shape != (self.dimension,):
            raise InputError(f"x must have shape ({self.dimension},), not {x.shape}.")
        if model.traceable is not False:
            try:
                return model.evaluate(jnp.asarray(x), model.environment(self._row(period)))
            except FunctionFailure:
                if traced or model.traceable:
                    raise
        environment = model.environment(on_host(row_of(self, self._periods().check("period", period))))
        return model.evaluate(x, environment, np)

    def optimum(self, period: Any = 0, *, seed: int = 0, run: int = 0) -> Array | None:
        """The best feasible value in `period`: NaN if nothing is feasible, None if it is not known."""
        model = self._model.of_run(seed, run)
        return model.conditions(self._row(period)).optimum if model.knows_optimum else None

    def __repr__(self) -> str:
        return f"Problem(name={self.name!r}, dimension={self.dimension})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], _Description]:
        return (self._model, self._table), self._description

    @classmethod
    def tree_unflatten(cls, description: _Description, children: tuple[Any, ...]) -> "Problem":
        problem = object.__new__(cls)
        problem._description, (problem._model, problem._table) = description, children
        return problem

    def _row(self, period: Any) -> Row:
        period = jnp.asarray(self._periods().check_traceable("period", period), int)
        return Row(period, jax.tree.map(lambda column: jnp.asarray(column)[period], self._table))

    def _periods(self) -> Range:
        return Range(0, (self._length() or MAX_PERIODS) - 1, whole=True)

    def _length(self) -> int | None:
        """The periods that the problem has rows for, if it has any."""
        return next(map(len, jax.tree.leaves(self._table)), None)


def split(problem: Problem, periods: int | None) -> tuple[Model, Row]:
    """Part what is the same in every period from the rows that differ, stacked one a period.

    Only the first is compiled in, so one compilation serves any number of periods.
    """
    model, length = problem._model, problem._length()
    count = Range(1, MAX_PERIODS, whole=True).check(
        "periods", problem.periods if periods is None else periods
    )
    if length and count > length:
        raise InputError(f"periods is {count}, but {' and '.join(problem._table)} has only {length} rows.")
    if model.static and count > 1:
        warn(
            f"{problem.name!r} is the same in all {count} periods. A function gets the environment only if "
            "its second parameter has no default, as in lambda x, t: ..."
        )
    return model, Row(np.arange(count), jax.tree.map(lambda column: column[:count], problem._table))


def row_of(problem: Problem, period: int) -> Row:
    """The row that holds a period's environment, without anything else that is listed."""
    table = {role: columns for role, columns in problem._table.items() if role == "environments"}
    if table and period >= (length := problem._length() or 0):
        raise InputError(f"the problem's {length} environments are used up. Give the next one yourself.")
    return Row(np.int64(period), jax.tree.map(lambda column: column[period], table))


def on_host(row: Row) -> Row:
    """With Python's own numbers, as a function that is not traced expects, and arrays that it may spoil."""

    def plain(leaf: Any) -> Any:
        is_numpy = isinstance(leaf, np.generic | np.ndarray)
        return (leaf.copy() if leaf.ndim else leaf.item()) if is_numpy else leaf

    return jax.tree.map(plain, row)


def with_environments(problem: Problem, environments: Any) -> Problem:
    """The same problem with a table of environments in place of its own."""
    model = problem._model
    check_takes_environment(model)
    rules = {role: rule for role, rule in model.rules.items() if role != "environments"}
    table = _checked_table(problem._table | {"environments": environments})
    description = problem._description._replace(periods=None)
    return Problem.tree_unflatten(description, (dataclasses.replace(model, rules=rules), table))


def check_takes_environment(model: Model) -> None:
    if model.static:
        raise InputError(
            "environments were given, but no function takes them. A function gets the environment "
            "only if it has a second required parameter, as in lambda x, environment: ..."
        )


def _is_listed(role: str, value: Any) -> bool:
    """Whether `value` is meant to have one row a period."""
    if value is None or callable(value):
        return False
    return role == "environments" or isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _checked_table(listed: dict[str, Any]) -> dict[str, Any]:
    """Turn each column into an array. A list is a column, not a container of columns."""
    lengths = {}

    def checked(path: Any, column: Any) -> Any:
        name = path[0].key + jax.tree_util.keystr(path[1:])
        array = _checked_column(name, column)
        lengths[name] = len(array)
        return array

    columns = {role: in_order(_as_columns(value)) for role, value in listed.items()}
    table = jax.tree.map_with_path(checked, columns, is_leaf=lambda node: isinstance(node, list))
    if "environments" in table and not jax.tree.leaves(table["environments"]):
        raise InputError("environments holds no arrays.")
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"what is given by period must have equally many rows: {listing}.")
    return table


def _as_columns(value: Any) -> Any:
    """Read a data frame as a dict of its columns, and a tuple of plain numbers as one column."""
    if hasattr(value, "columns"):
        return {name: value[name] for name in value.columns}
    return [*value] if type(value) is tuple and all(map(np.isscalar, value)) else value


def _checked_column(name: str, column: Any) -> Any:
    if is_key(column) and column.ndim:
        return column
    try:
        array = jnp.asarray(column) if is_traced(column) else np.asarray(unmasked(column))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers whose rows have one shape.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}. For named columns use a dict.")
    if array.ndim == 0 or not len(array):
        raise InputError(f"{name} must have one row a period, not shape {array.shape}.")
    if array.dtype in (bool, np.uint32):  # the latter are what `jax.random.PRNGKey` makes
        return array.copy()
    # At full width, since JAX takes the cosine of an int32, say, in float32 even in a float64 run. Whole
    # numbers that would wrap round in a float32 run become floats.
    whole = array.dtype.kind in "iu" and (
        is_traced(array) or np.abs(array.astype(float)).max(initial=0) < 2**31
    )
    return array.astype(int if whole else float)


def _checked_rule(role: str, rule: Any) -> Any:
    if isinstance(rule, Drift):
        return rule
    if callable(rule):
        return UserFunction.wrap(role, rule, 0)
    if isinstance(rule, float) and np.isnan(rule):
        return rule
    return Range().check_traceable(role, rule)
