"""One period of a traced problem whose functions are compiled apart from the algorithm.

So an edit to them compiles nothing else, and their derivatives are still JAX's.
"""

import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.analysis.solution import keeping_best
from jtcell.core.engine.period_setup import dependencies_of
from jtcell.core.engine.record import Record
from jtcell.core.engine.stepping_driver import DERIVATIVE, TOLERANCE, VALUE, WANTED
from jtcell.core.modelling.model import Counts, Model, Row
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.toolkit.derivatives import differentiator
from jtcell.core.tracing.inspection import Inspection
from jtcell.core.xla.arrays import widened
from jtcell.core.xla.batching import vmap_or_loop
from jtcell.core.xla.compilation import Effort, Recipe
from jtcell.core.xla.devices import is_accelerator
from jtcell.running.cache.background import awaited, in_background
from jtcell.running.cache.executables import Executable
from jtcell.running.cache.lowering import free_traces
from jtcell.running.cache.notices import Notice
from jtcell.running.cases import typed
from jtcell.running.live.step_programs import calling_device
from jtcell.running.live.stepping import SteppedRun
from jtcell.running.memory import check_memory

_QUICK_SECONDS = 0.02  # for one point. Slower ones go singly, so that Ctrl-C finds the best up to date
_LONGEST_CALL = 0.5  # seconds that a batch of quick points may take


class SeparateRun:
    """For a problem that does not change. Call `prepare` and then `period`, once."""

    def __init__(self, algorithm: Algorithm, run: SteppedRun, device: Any) -> None:
        """`device` is for the functions."""
        self._algorithm, self._run, self._device = algorithm, run, calling_device(device)

    def prepare(self, model: Model, row: Row) -> Counts:
        """Or raise `Untraceable`."""
        self._model = typed(model)
        if self._trace(typed(row)):
            free_traces()
        return self._counts

    def period(self, _: None) -> tuple[Any, Record]:
        run, quick = self._run, False
        run.open(0, None)
        with keeping_best(run.best_so_far):
            while (request := run.request())[WANTED].any():
                if quick:
                    began = time.perf_counter()
                    run.answer(self._answers(request))
                    quick = time.perf_counter() - began < _LONGEST_CALL
                else:
                    quick = self._answer_singly(request) and not self._functions[VALUE].calls_python
            return run.carried, run.record()

    def _trace(self, row: Row) -> bool:
        """Return whether the traces hold arrays of the user's."""
        algorithm, model, run = self._algorithm, self._model, self._run
        inspection = Inspection(model, row)
        self._counts = counts = run.checked(inspection.counts)
        device, notice = self._device, Notice("your functions")

        def compiled(function: Any, *arguments: Any) -> Executable:
            return Executable(lambda: Recipe(function, arguments), device, Effort.USERS, None, notice)

        dependencies = None
        if algorithm.uses_dependencies:
            reading = compiled(partial(dependencies_of, environment=0, counts=counts), model)
            dependencies = np.asarray(reading(model))
        at = jax.jit(lambda model, x: _rows(model, x))  # so that it is traced once for all its uses
        mode = None
        if algorithm.uses_derivatives:
            mode = differentiator(partial(at, model), model.bounds[:, 0], sum(counts))
        rows, width = run.expect(counts, mode is not None, dependencies).answers_shape
        # Idle inequalities, which stay 0, lie between the problem's own and its equalities.
        self._rows = np.r_[: sum(counts) - counts.equalities, rows - 1 - counts.equalities : rows - 1]
        self._blank = np.zeros((rows, width), model.bounds.dtype)
        request = np.zeros((len(model.bounds) + 2, width), model.bounds.dtype)
        self._functions = {VALUE: compiled(partial(_values, at, not is_accelerator(device)), model, request)}
        if mode:
            self._functions[DERIVATIVE] = compiled(partial(_derivatives, at, mode), model, request)
        self._leaves = jax.device_put(jax.tree.leaves(model), device)
        check_memory(max(each.memory() for each in self._functions.values()), algorithm)

        def values_at(x: np.ndarray) -> np.ndarray:
            request[:TOLERANCE, 0], request[WANTED, 0] = x, VALUE
            return awaited(in_background(partial(self._answers, request)))[self._rows, 0]

        inspection.compare(values_at)
        return inspection.holds_arrays or bool(jax.tree.leaves(model.functions))

    def _answers(self, request: np.ndarray) -> np.ndarray:
        function = self._functions[DERIVATIVE if request[WANTED, 0] == DERIVATIVE else VALUE]
        answers = self._blank.copy()
        answers[self._rows], answers[-1] = function.compiled(*self._leaves, request)[0], request[WANTED]
        return answers

    def _answer_singly(self, request: np.ndarray) -> bool:
        """On another thread, which Ctrl-C does not wait for. Return whether whole batches would be quick."""
        wanted, answers, longest = np.flatnonzero(request[WANTED]), None, 0.0
        for indices in [wanted] if request[WANTED, 0] == DERIVATIVE else wanted[:, None]:
            part, asked = request.copy(), np.isin(np.arange(request.shape[1]), indices)
            part[WANTED] *= asked
            began = time.perf_counter()
            found = awaited(in_background(partial(self._answers, part)))
            longest = max(longest, time.perf_counter() - began)
            answers = found if answers is None else np.where(asked, found, answers)
            self._run.answer(answers)
        return longest < min(_QUICK_SECONDS, _LONGEST_CALL / request.shape[1])


def _rows(model: Model, x: Array) -> Array:
    objective, inequalities, equalities = model.evaluate(x, 0)
    return jnp.concatenate([objective.ravel(), inequalities, equalities])


def _values(at: Any, singly: bool, model: Model, request: Array) -> Array:
    """On a CPU the points are taken `singly`, so that a batch's padding costs nothing."""
    x, wanted = request[:TOLERANCE].T, request[WANTED] > 0
    if not singly:
        return vmap_or_loop(partial(at, model), [0], x)
    nothing = jnp.zeros_like(jax.eval_shape(at, model, x[0]))
    return jax.lax.map(
        lambda one: jax.lax.cond(one[1], lambda: at(model, one[0]), lambda: nothing), (x, wanted)
    ).T


def _derivatives(at: Any, mode: Any, model: Model, request: Array) -> Array:
    jacobian, own = mode(lambda point: (at(model, point),) * 2, has_aux=True)(request[:TOLERANCE, 0])
    return widened(jnp.concatenate([own[:, None], jacobian], 1), request.shape[1])
