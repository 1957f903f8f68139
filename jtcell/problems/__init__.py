"""The benchmark problems, by name.

>>> get("g24_4", k=0.5, S=20).dimension
2
"""

import copy
from typing import Any

from jtcell.core.problem import Problem
from jtcell.core.registry import Registry
from jtcell.problems import constrained_peaks, dctp, designs, g24, gmpb, moving_peaks, static, stcg

__all__ = ["get", "names", "register"]

_registry: Registry[Problem] = Registry("problem")
names, register = _registry.names, _registry.register


def get(name: str, /, **parameters: Any) -> Problem:
    """Build the problem that is registered as `name`, with the given parameters."""
    problem = copy.copy(_registry.get(name, **parameters))
    problem._origin = name, parameters  # so that a sweep can show the parameters
    return problem


for _suite in (g24, moving_peaks, gmpb, stcg, constrained_peaks, static, dctp, designs):
    for _name, _factory in _suite.factories().items():
        register(_name, _factory)
