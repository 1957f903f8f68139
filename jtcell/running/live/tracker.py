"""Follow a problem whose environments arrive one at a time."""

import contextlib
import copy
import dataclasses
import os
from typing import Any

import numpy as np

from jtcell.algorithms.lookup import DEFAULT_SOLVER, as_algorithm
from jtcell.analysis.solution import Solution, keeping_best, no_solution, solution_of
from jtcell.core.engine.drivers import algorithm_state
from jtcell.core.engine.record import Record
from jtcell.core.modelling.definition import check_takes_environment
from jtcell.core.modelling.model import Counts, Model, Row
from jtcell.core.modelling.problem import Problem, definition_of
from jtcell.core.support.checks import SEEDS, InputError, is_traced
from jtcell.core.toolkit.algorithm import Algorithm, detections_of, under_protocol
from jtcell.core.tracing.traceability import Untraceable
from jtcell.core.xla.compilation import computing_in
from jtcell.core.xla.devices import place_for_one_run
from jtcell.running.arguments import REGISTRIES, as_problem, budget_for, budgets
from jtcell.running.live.checkpoints import Checkpoint, search_of, write_checkpoint
from jtcell.running.live.compiled import CompiledRun
from jtcell.running.live.environment_types import as_arrays
from jtcell.running.live.hosting import Host
from jtcell.running.live.separate import SeparateRun
from jtcell.running.live.stepping import SteppedRun

_OWN: Any = object()  # None is a pytree, and so a possible environment
_SAVED = [field.name for field in dataclasses.fields(Solution) if not field.name.startswith("_")]


class Tracker:
    """One run that takes a period whenever it is given an environment, which may depend on its last answer.

    Args:
        algorithm: Such as `jtcell.DCTC()`, or a registered name. `Tracker(problem)` leaves it out, and gets
            MemeticTCell. Name one if results must not change with a better default.
        problem: A `jtcell.Problem`, or a registered name.
        evaluations: The budget of each update. By default the problem's own, which is usually 1000.
        seed, protocol, precision: As for `jtcell.run`, whose first run this is.
        device: Where a traced problem is solved: "cpu", "gpu" or a JAX device. By default it is the CPU even
            if there is a GPU, unless `jax.default_device` is set.
    """

    def __init__(
        self,
        algorithm: Algorithm | Problem | str | None = None,
        problem: Problem | str | None = None,
        *,
        evaluations: int | None = None,
        seed: int = 0,
        protocol: str = "exact",
        precision: str = "float64",
        device: Any = None,
    ) -> None:
        if problem is None:
            if isinstance(algorithm, Algorithm | None) or (
                isinstance(algorithm, str) and algorithm in REGISTRIES["algorithm"]
            ):
                raise InputError(
                    "a Tracker needs a problem, as in Tracker(problem) or Tracker(algorithm, problem)."
                )
            algorithm, problem = None, algorithm
        self._algorithm = as_algorithm(DEFAULT_SOLVER if algorithm is None else algorithm)
        problem = as_problem(problem)
        self._definition = definition_of(problem)
        if is_traced((self._algorithm, problem)):
            raise InputError(
                "a Tracker or minimize cannot be used under jit or vmap. Use jtcell.evolve there."
            )
        evaluations = budget_for(problem, evaluations)
        self._settings: dict[str, Any] = {
            "protocol": protocol,
            "evaluations": budgets(self._algorithm, protocol).check("evaluations", evaluations),
            "seed": SEEDS.check("seed", seed),
        }
        self._precision, self._place = precision, place_for_one_run(device)
        self._running = under_protocol(self._algorithm, protocol)
        self._set_up(self._definition.model)
        self._period, self._carried, self._was_given = 0, None, False
        self._best: Solution | None = None

    @property
    def period(self) -> int:
        """How many updates have been made."""
        return self._period

    @property
    def best(self) -> Solution | None:
        """The answer of the last update."""
        return self._best

    def update(self, environment: Any = _OWN) -> Solution:
        """Spend one budget in `environment`, by default the problem's next, and return what is best there.

        If it raises, the tracker is as it was before.

        Raises:
            EvaluationError: If a function on the host raises. It holds the point and the best so far.
            KeyboardInterrupt: On Ctrl-C, with the best so far as `best`.
        """
        with computing_in(self._precision), keeping_best(lambda: no_solution(len(self._model.bounds))):
            if self._model.moving and not self._period:
                self._set_up(self._first_model(environment))
            carried, record = self._take(*self._posed(environment))
        self._carried, self._period, self._was_given = carried, self._period + 1, environment is not _OWN
        self._best = solution_of(record, detections_of(self._running, algorithm_state(carried)))
        return dataclasses.replace(self._best, x=self._best.x.copy(), f=copy.copy(self._best.f))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole run, but not the problem, to one file. If that fails, an older one is intact."""
        header = {"arguments": self._settings | {"precision": self._precision}, "period": self._period}
        header |= search_of(self._model) | {"constraints": self._stepped.counts}
        header["equality_tolerance"] = float(self._model.equality_tolerance)
        best = self._best and {name: np.asarray(getattr(self._best, name)) for name in _SAVED}
        write_checkpoint(path, "Tracker", self._algorithm, header, {"carried": self._carried, "best": best})

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        problem: Problem | str,
        *,
        algorithm: Algorithm | None = None,
        device: Any = None,
    ) -> "Tracker":
        """Go on exactly where `save` left off. Only an `algorithm` that is not registered must be given."""
        saved = Checkpoint.read(path, "Tracker")
        self = cls(saved.algorithm(algorithm), problem, **saved.header["arguments"], device=device)
        if self._model.moving and saved.header["bounds"]:  # whose first values set the units of the search
            self._set_up(self._definition.model_within(np.array(saved.header["bounds"])))
        saved.check_same(search_of(self._model))
        if saved.header["period"]:
            self._period, counts = saved.header["period"], saved.header["constraints"]
            self._stepped.counts = counts and Counts(*counts)
            with computing_in(self._precision):
                self._stepped.open(0, None)
            self._carried = saved.tree("carried", self._stepped.carried)
            arrays = {name: saved.arrays[f"best/{name}"] for name in _SAVED}
            best: dict[str, Any] = {name: each if each.ndim else each.item() for name, each in arrays.items()}
            self._best = Solution(**best, _maximize=self._model.maximize if arrays["f"].ndim else False)
        return self

    def __repr__(self) -> str:
        return (
            f"Tracker({self._algorithm.title} on {self._definition.description.name}, period={self._period})"
        )

    def _set_up(self, model: Model) -> None:
        # No measure is kept, so the optimum is not needed.
        model = model.of_run(self._settings["seed"], 0)
        rules = {role: rule for role, rule in model.rules.items() if role in ("environments", "bounds")}
        self._model = dataclasses.replace(model, rules=rules, knows_optimum=False)
        with computing_in(self._precision):
            self._compiled, self._stepped = self._new_runs()
        self._host = Host(model) if model.traceable is False else None

    def _new_runs(self) -> tuple[CompiledRun | SeparateRun, SteppedRun]:
        """For functions that can be traced, and for those that cannot."""
        stepped = SteppedRun(self._running, self._model, **self._settings)
        return CompiledRun(self._running, **self._settings, place=self._place), stepped

    def _first_model(self, environment: Any) -> Model:
        """Bounds that are a function show the variables only once there is an environment."""
        if environment is _OWN:
            return self._definition.complete_model()
        model, row = self._posed(environment)
        if model.traceable is not False:
            with contextlib.suppress(InputError):  # on the host, functions get it as it is
                return self._definition.model_from(Row(0, {"environments": as_arrays(environment)}))
        return self._definition.model_from(row)

    def _posed(self, environment: Any) -> tuple[Model, Row]:
        if environment is _OWN:
            if self._was_given and "environments" not in self._definition.table | self._model.rules:
                raise InputError("update needs an environment, as it had before.")
            return self._model, self._definition.environment_row(self._period)
        if is_traced(environment):
            raise InputError("a Tracker cannot be updated under jit or vmap. Use jtcell.evolve there.")
        check_takes_environment(self._model)
        if self._definition.model.drift and not isinstance(environment, tuple):
            raise InputError(
                f"{self._definition.description.name} makes its own environments. Call update with nothing, "
                "or with what problem.environment(period) returns."
            )
        rules = {role: rule for role, rule in self._model.rules.items() if role != "environments"}
        return dataclasses.replace(self._model, rules=rules), Row(self._period, {"environments": environment})

    def _take(self, model: Model, row: Row) -> tuple[Any, Record]:
        host, run = self._host, self._stepped
        if host is None:
            try:
                counts = self._compiled.prepare(model, row)
            except Untraceable as obstacle:
                host = Host(model, obstacle)
            else:
                if run.counts and run.counts != counts:
                    raise InputError(
                        f"the problem has {counts.beside(run.counts)}, where it had {run.counts} before."
                    )
                run.counts = counts
                return self._compiled.period(self._carried)
        known = run.counts
        try:
            carried, record = host.period(run, model, row, self._carried)
        except BaseException:
            run.counts = known
            raise
        self._host = host  # only now: one wrong environment must not keep a traceable problem on the host
        return carried, record
