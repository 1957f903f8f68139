"""Find an algorithm by its name. The package enters the built-in ones when it is imported."""

from typing import Any

from jtcell.core.support.checks import InputError
from jtcell.core.support.registry import Registry
from jtcell.core.toolkit.algorithm import Algorithm

REGISTRY: Registry[Algorithm] = Registry("algorithm")
DEFAULT_SOLVER = "memetic-tcell"


def as_algorithm(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, str):
        return REGISTRY.get(algorithm)
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        raise InputError(f"algorithm must be an instance: write {algorithm.__name__}() with its brackets.")
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"algorithm must be one such as jtcell.DCTC(), or its name, not {algorithm!r}.")
    return algorithm
