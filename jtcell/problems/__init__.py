"""The benchmark problems, by name.

>>> get("g24_4", k=0.5, S=20).dimension
2
"""

from jtcell.core.problem import Problem
from jtcell.core.registry import Registry
from jtcell.problems import g24

__all__ = ["get", "names", "register"]

_registry: Registry[Problem] = Registry("problem")
get, names, register = _registry.get, _registry.names, _registry.register

for _name, _factory in g24.factories().items():
    register(_name, _factory)
