"""One call for a problem that does not change."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Never

from jtcell.analysis.solution import Solution
from jtcell.core.modelling.constraints import as_arguments
from jtcell.core.modelling.functions import UserFunction
from jtcell.core.modelling.problem import Problem, model_of
from jtcell.core.support.checks import InputError, check_name
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.xla.devices import is_accelerator
from jtcell.running.live.compiled import CompiledRun
from jtcell.running.live.separate import SeparateRun
from jtcell.running.live.stepping import SteppedRun
from jtcell.running.live.tracker import Tracker

# A fused program saves the default solver some 20 microseconds an evaluation, and takes 10 s to compile.
FUSED_EVALUATIONS = 500_000

_HABITS = {
    **dict.fromkeys(
        ["method", "strategy"], "Choose with algorithm=, such as 'memetic-tcell' or 'epsilon-de'"
    ),
    **dict.fromkeys(["maxiter", "maxfev", "options", "tol"], "It stops after evaluations= points"),
    **dict.fromkeys(["jac", "hess"], "Derivatives need not be given"),
    "integrality": "Give integers= as indices, or as True or False for each variable",
    "maximize": "Negate the function, or use a Tracker on a Problem with maximize=True",
    "rng": "Give seed=",
}


class _Minimizer(Tracker):
    """A tracker for one update, which is seldom long enough to repay compiling the functions in."""

    def _new_runs(self) -> tuple[CompiledRun | SeparateRun, SteppedRun]:
        stepped = partial(SteppedRun, self._running, self._model, **self._settings, once=True)
        if self._settings["evaluations"] >= FUSED_EVALUATIONS and not is_accelerator(self._place):
            return CompiledRun(self._running, **self._settings, place=self._place), stepped()
        return SeparateRun(self._running, stepped(), self._place.device), stepped()


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    inequalities: Any = None,
    equalities: Any = None,
    constraints: Any = None,
    equality_tolerance: float = 1e-4,
    dependencies: Any = None,
    integers: Any = None,
    x0: Any = None,
    rescale: bool = True,
    traceable: bool | None = None,
    algorithm: Algorithm | str | None = None,
    evaluations: int = 20_000,
    seed: int = 0,
    precision: str = "float64",
    device: Any = None,
    **unknown: Never,
) -> Solution:
    """Search for the lowest feasible value of `fun` within `bounds`.

    Args:
        fun: Takes a point of shape [dim], and then `args`, and returns one number. For several objectives it
            returns several, and `algorithm` must be one for them, such as "dcmmioa".
        bounds: One finite (lower, upper) pair a variable, or SciPy's `Bounds`.
        args: Further arguments for `fun`.
        inequalities: A function or a list of them, feasible where <= 0.
        equalities: The same, feasible where within `equality_tolerance` of 0.
        constraints: SciPy's constraint objects and dicts, with SciPy's meaning.
        equality_tolerance, dependencies, integers, x0, rescale, traceable: As for a `jtcell.Problem`.
        algorithm: By default MemeticTCell. Name one if results must not change with a better default.
        evaluations: The budget, which is spent exactly. A point with its derivatives costs 1 + dim.
        seed, precision: As for `jtcell.run`.
        device: Where traced functions are evaluated: "cpu", "gpu" or a JAX device. By default it is the CPU,
            unless `jax.default_device` is set. The solver itself stays on the CPU.

    Returns:
        The best point as `x`, its value as `fun`, and whether it is feasible as `success`.

    Raises:
        InputError: For a wrong argument or shape.
        EvaluationError: If a function on the host raises. It holds the point and the best so far.
        KeyboardInterrupt: On Ctrl-C, with the best so far as `best`.
    """
    for name in unknown:
        if name in _HABITS:
            raise InputError(f"minimize has no argument {name}. {_HABITS[name]}.")
        check_name("minimize argument", name, inspect.getfullargspec(minimize).kwonlyargs)
    if callable(bounds):
        raise InputError(
            "minimize takes fixed bounds, not a function. For a problem that changes, use jtcell.Tracker."
        )
    problem = Problem(
        UserFunction.wrap("objective", fun, 1, as_arguments(args)),
        bounds,
        inequalities=inequalities,
        equalities=equalities,
        constraints=constraints,
        equality_tolerance=equality_tolerance,
        dependencies=dependencies,
        integers=integers,
        x0=x0,
        rescale=rescale,
        traceable=traceable,
    )
    for function in model_of(problem).functions:
        if function.takes_environment:
            raise InputError(
                f"{function.role} needs {', '.join(function.signature.required)} after x, but minimize gives "
                "only x, and args to the objective. For a problem that changes, use jtcell.Tracker."
            )
    settings = {"evaluations": evaluations, "seed": seed, "precision": precision, "device": device}
    return _Minimizer(algorithm, problem, **settings).update()
