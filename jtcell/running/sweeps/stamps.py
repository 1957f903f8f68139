"""Digests of what a setting computes, by which a later sweep sees whether its stored runs still stand."""

import hashlib
import re
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from jtcell.core.engine.drivers import driver_for
from jtcell.core.engine.period_setup import Outside, PeriodSetup, Task
from jtcell.core.modelling.model import Counts, Model, Row
from jtcell.core.modelling.problem import Problem
from jtcell.core.modelling.schedule import split
from jtcell.core.support.versions import versions
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.running.cache.identity import identity_of, without_numbers
from jtcell.running.cache.keys import processor, source_digest
from jtcell.running.cache.lowering import free_traces
from jtcell.running.cases import Case, plain, shape_of, typed
from jtcell.running.problem_keys import is_benchmark
from jtcell.running.surroundings import code_and_data, static_parts
from jtcell.running.sweeps.computing.copying import digest_of_copy
from jtcell.running.sweeps.storage.manifest import Stamp, digest

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class ProblemStamp(NamedTuple):
    counts: Counts | None  # unless it is on the host
    code: str
    data: str
    source: str

    @classmethod
    def of(cls, model: Model, rows: Row, inspected: tuple[Counts, bytes] | None) -> "ProblemStamp":
        """One that was not `inspected` is on the host. Its functions, which may be dear, are not called."""
        functions = [getattr(each, "original", each) for each in (*model.functions, *model.rules.values())]
        if is_benchmark(model) and inspected:
            return cls(inspected[0], _digest_of_text(inspected[1]), "", "")
        source, variables = map(_digest_of_text, code_and_data(functions))
        numbers = [*map(_hashed, jax.tree.leaves((model, rows)))]  # a fingerprint overlooks slight changes
        if inspected:
            return cls(inspected[0], _digest_of_text([inspected[1], numbers]), "", source)
        return cls(None, source, digest([variables, numbers, digest_of_copy(functions)]), source)


class Stamper:
    """Traces each shape of algorithm once. Call it in the sweep's precision."""

    def __init__(self) -> None:
        self._software = digest([versions(), source_digest()])
        self._platform = digest([versions() | {"jtcell": None}, processor()])
        self._algorithms: dict[Hashable, tuple[str, str, str]] = {}

    def stamp(self, case: Case, protocol: str, problem: ProblemStamp) -> Stamp:
        algorithm, form = case.algorithm, (protocol, len(case.model.bounds), problem.counts)
        if (key := (shape_of(algorithm), form)) not in self._algorithms:
            if ours := identity_of(without_numbers(algorithm)):
                self._algorithms[key] = _digest_of_text(ours), "", ""
            else:
                source = _digest_of_text(code_and_data(static_parts(algorithm))[0])
                self._algorithms[key] = "", _traced(algorithm, *form), source
        built_in, traced, source = self._algorithms[key]
        sizes = [
            _ADDRESS.sub("", str(each)) for each in static_parts(algorithm) if not isinstance(each, type)
        ]
        return Stamp(
            self._software,
            self._platform,
            shape=digest([sizes, form]),
            algorithm=traced or digest([algorithm.title, sizes]),
            numbers=digest([_hashed(leaf) for leaf in jax.tree.leaves(algorithm)]),
            built_in=built_in,
            problem=problem.code,
            data=problem.data,
            source=f"{sys.implementation.cache_tag}:{digest([source, problem.source])}",
        )


def _traced(algorithm: Algorithm, protocol: str, dimension: int, counts: Counts | None) -> str:
    """Of all that it does, on a stand-in for the problem. Comments and names make no difference to that."""
    try:
        if counts:
            return _structure(_trace(algorithm, protocol, dimension, counts, None), {})
        # A function on the host shows its counts only when it is called.
        handled = [int(kind in algorithm.handles) for kind in Counts().constraints]
        objectives, found = range(1, 3 if algorithm.front_size else 2), []
        for each in [Counts(*own)._replace(objectives=n) for own in ([], handled) for n in objectives]:
            try:
                found.append(_structure(_trace(algorithm, protocol, dimension, each, Outside(each)), {}))
            except Exception as error:  # an algorithm need not take every kind of problem
                failure = error
        if not found:
            raise failure
        return digest(found)
    finally:
        free_traces()


def _trace(
    algorithm: Algorithm, protocol: str, dimension: int, counts: Counts, outside: Outside | None
) -> Any:
    def evaluate(x: jax.Array) -> tuple[jax.Array, ...]:
        return tuple(jnp.full(count, x.sum()) for count in (counts.objectives, *counts.constraints.values()))

    model, rows = typed(split(Problem(evaluate=evaluate, bounds=[(0, 1)] * dimension), 1))

    def periods(algorithm: Algorithm, number: jax.Array, budget: jax.Array, seed: jax.Array) -> Any:
        task = Task(algorithm, model, model.conditions(rows.at(0)), number, budget)
        driver = driver_for(PeriodSetup(task, protocol, seed, outside))
        progress, _ = driver.iterate(driver.open(driver.blank().state))
        return driver.record(progress)

    return jax.make_jaxpr(periods)(algorithm, np.int32(0), np.int32(1), np.zeros(2, np.uint32))


def _structure(traced: Any, known: dict[int, str]) -> str:
    """A digest of a traced function. Its printed form would not do, since that has names and addresses."""
    if id(traced) in known:
        return known[id(traced)]
    jaxpr, numbers = getattr(traced, "jaxpr", traced), dict[Any, int]()

    def atom(each: Any) -> Any:
        value = _hashed(each.val) if isinstance(each, Literal) else numbers.setdefault(each, len(numbers))
        return value, str(each.aval)

    def parameter(value: Any) -> Any:
        if hasattr(value, "eqns"):
            return _structure(value, known)
        if isinstance(value, tuple | list):
            return [*map(parameter, value)]
        return _ADDRESS.sub("", str(value)) if isinstance(value, np.dtype) or not callable(value) else None

    words = [[*map(_hashed, getattr(traced, "consts", ()))], [*map(atom, [*jaxpr.constvars, *jaxpr.invars])]]
    for equation in jaxpr.eqns:
        parameters = {key: parameter(value) for key, value in equation.params.items() if key != "name"}
        words.append([equation.primitive.name, parameters, *map(atom, [*equation.invars, *equation.outvars])])
    known[id(traced)] = digest([words, [*map(atom, jaxpr.outvars)]])
    return known[id(traced)]


def _digest_of_text(value: Any) -> str:
    return digest(repr(value))


def _hashed(array: Any) -> str:
    return hashlib.sha256(plain(array).tobytes()).hexdigest()[:16]
