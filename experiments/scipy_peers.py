"""SciPy's solvers under the rule that jtcell's obey: so many calls, and the best point among them.

A call is one point, however often SciPy asks for its objective or its constraints.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize


class SpentError(Exception):
    pass


class Call(NamedTuple):
    violation: float
    objective: float
    inequalities: np.ndarray
    equalities: np.ndarray


class Budget:
    """Wraps a function that returns (objective, inequalities, equalities), and keeps what it was asked."""

    def __init__(self, function: Callable[..., Any], evaluations: int, tolerance: float = 1e-4) -> None:
        self._function, self._evaluations, self.tolerance = function, evaluations, tolerance
        self.calls: dict[tuple[float, ...], Call] = {}

    def __call__(self, x: np.ndarray) -> Call:
        if (point := tuple(x.tolist())) not in self.calls:
            if len(self.calls) == self._evaluations:
                raise SpentError
            objective, *constraints = self._function(x)
            limits, balances = (np.hstack([np.zeros(0), *each]) for each in map(_listed, constraints))
            violation = np.maximum(limits, 0).sum() + np.maximum(abs(balances) - self.tolerance, 0).sum()
            self.calls[point] = Call(violation, float(objective), limits, balances)
        return self.calls[point]

    @property
    def best(self) -> np.ndarray:
        return np.array(min(self.calls, key=lambda point: self.calls[point][:2]))

    def best_so_far(self, worst: float) -> np.ndarray:
        """After each call. The `worst` stands in until a point is feasible."""
        return np.minimum.accumulate([worst if c.violation else c.objective for c in self.calls.values()])


def _listed(constraints: Any) -> list[Any]:
    return [] if constraints is None else constraints if isinstance(constraints, list) else [constraints]


def evolution(budget: Budget, box: np.ndarray, random: np.random.Generator, _: Any, **options: Any) -> None:
    """`differential_evolution` from a new population, without polishing, until the calls are spent."""

    def limits(x: np.ndarray) -> np.ndarray:
        call = budget(x)
        return np.concatenate([call.inequalities, abs(call.equalities) - budget.tolerance])

    settings = {"constraints": NonlinearConstraint(limits, -np.inf, 0), "tol": 0, "polish": False} | options
    with contextlib.suppress(SpentError):
        while True:
            differential_evolution(lambda x: budget(x).objective, box, seed=random, **settings)


def slsqp(budget: Budget, box: np.ndarray, random: np.random.Generator, start: np.ndarray | None) -> None:
    """SLSQP with forward differences from `start`, and then from random points until the calls are spent."""
    # It ends on either side of a limit, so it is asked to keep a little inside.
    constraints = [
        {"type": "ineq", "fun": lambda x: -budget(x).inequalities - 1e-6},
        {"type": "eq", "fun": lambda x: budget(x).equalities},
    ]
    with contextlib.suppress(SpentError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        while True:
            x = random.uniform(*box.T) if start is None else start
            minimize(lambda x: budget(x).objective, x, method="SLSQP", bounds=box, constraints=constraints)
            start = None


def track(
    solver: Callable[..., None], function: Callable[..., Any], box: Any, evaluations: int, seed: int
) -> Callable[[Any], Budget]:
    """A function that solves for each new environment in turn, and offers `solver` the last answer."""
    random, box, last = np.random.default_rng(seed), np.asarray(box, float), None

    def update(environment: Any) -> Budget:
        nonlocal last
        solver(budget := Budget(lambda x: function(x, environment), evaluations), box, random, last)
        last = budget.best
        return budget

    return update
