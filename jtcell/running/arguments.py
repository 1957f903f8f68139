"""Checks of the arguments that every driver takes."""

from typing import Any

from jtcell import algorithms, problems
from jtcell.core.algorithm import Algorithm
from jtcell.core.checks import InputError, Range, check_name
from jtcell.core.meter import MAX_CANDIDATES, MAX_EVALUATIONS, PROTOCOLS
from jtcell.core.problem import Problem


def as_algorithm(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, str):
        return algorithms.get(algorithm)
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        raise InputError(f"algorithm must be an instance: write {algorithm.__name__}() with its brackets.")
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"algorithm must be one such as jtcell.DCTC(), or its name, not {algorithm!r}.")
    return algorithm


def as_problem(problem: Any) -> Problem:
    if isinstance(problem, str):
        return problems.get(problem)
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a jtcell.Problem, or the name of one, not {problem!r}.")
    return problem


def budgets(algorithm: Algorithm, protocol: str) -> Range:
    """The evaluations a period that the meter can count."""
    check_name("protocol", protocol, PROTOCOLS)
    return Range(1, min(MAX_EVALUATIONS, MAX_CANDIDATES // algorithm.candidate_cap), whole=True)
