"""The algorithms, by class and by name.

>>> get("dctc", memory_size=7).memory_size
7
"""

from jtcell.algorithms.tcell.dctc import DCTC
from jtcell.core.algorithm import Algorithm
from jtcell.core.registry import Registry

__all__ = ["DCTC", "get", "names", "register"]

_registry: Registry[Algorithm] = Registry("algorithm")
get, names, register = _registry.get, _registry.names, _registry.register

register("dctc", DCTC)
