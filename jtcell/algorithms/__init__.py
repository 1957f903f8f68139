"""The algorithms, by class and by name.

>>> get("dctc", memory_size=7).memory_size
7
"""

from jtcell.algorithms.rivals.ddecv import DDECv
from jtcell.algorithms.rivals.drepair_riga import DRepairRIGA
from jtcell.algorithms.rivals.riga_elit import RIGAElit
from jtcell.algorithms.rivals.smesd import SMESD
from jtcell.algorithms.tcell.dctc import DCTC
from jtcell.core.algorithm import Algorithm
from jtcell.core.registry import Registry

__all__ = ["DCTC", "SMESD", "DDECv", "DRepairRIGA", "RIGAElit", "get", "names", "register"]

_registry: Registry[Algorithm] = Registry("algorithm")
get, names, register = _registry.get, _registry.names, _registry.register

register("dctc", DCTC)
register("smesd", SMESD)
register("riga-elit", RIGAElit)
register("drepair-riga", DRepairRIGA)
register("ddecv", DDECv)
