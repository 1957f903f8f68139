"""The algorithms, by class and by name.

>>> get("dctc", memory_size=7).memory_size
7
"""

import dataclasses
from typing import Any

from jtcell.algorithms.dcmmioa import DCMMIOA
from jtcell.algorithms.detector import PREFIX, SUFFIX, Detector, with_detector
from jtcell.algorithms.lookup import REGISTRY
from jtcell.algorithms.memetic.solver import MemeticTCell
from jtcell.algorithms.rivals.c_somga import CSOMGAStyle
from jtcell.algorithms.rivals.ddecv import DDECv
from jtcell.algorithms.rivals.dmea import DMEAStyle
from jtcell.algorithms.rivals.dnsga2 import DNSGA2A, DNSGA2B
from jtcell.algorithms.rivals.drepair_riga import DRepairRIGA
from jtcell.algorithms.rivals.epsilon_de import EpsilonDE
from jtcell.algorithms.rivals.immune.aiia import AIIA
from jtcell.algorithms.rivals.immune.ais_2005 import AIS2005Style
from jtcell.algorithms.rivals.immune.bca import BCA
from jtcell.algorithms.rivals.immune.clonalg import CLONALG
from jtcell.algorithms.rivals.immune.opt_ainet import OptAINet
from jtcell.algorithms.rivals.immune.sais import SaisStyle
from jtcell.algorithms.rivals.mqso import MQSO
from jtcell.algorithms.rivals.riga_elit import RIGAElit
from jtcell.algorithms.rivals.smesd import SMESD
from jtcell.algorithms.rivals.stochastic_ranking import StochasticRanking
from jtcell.algorithms.tcell.dctc import DCTC
from jtcell.algorithms.tcell.dtc import DTC
from jtcell.algorithms.tcell.static import TCell
from jtcell.core.toolkit.algorithm import Algorithm

__all__ = [
    "AIIA",
    "BCA",
    "CLONALG",
    "DCMMIOA",
    "DCTC",
    "DNSGA2A",
    "DNSGA2B",
    "DTC",
    "MQSO",
    "SMESD",
    "AIS2005Style",
    "CSOMGAStyle",
    "DDECv",
    "DMEAStyle",
    "DRepairRIGA",
    "Detector",
    "EpsilonDE",
    "MemeticTCell",
    "OptAINet",
    "RIGAElit",
    "SaisStyle",
    "StochasticRanking",
    "TCell",
    "get",
    "names",
    "register",
]

REGISTRY.register_suffix(SUFFIX, with_detector)
get, names, register = REGISTRY.get, REGISTRY.names, REGISTRY.register

register("dctc", DCTC)
register("dtc", DTC)
register("tcell", TCell)
register("dcmmioa", DCMMIOA)
register("memetic-tcell", MemeticTCell)
register("smesd", SMESD)
register("riga-elit", RIGAElit)
register("drepair-riga", DRepairRIGA)
register("ddecv", DDECv)
register("aiia", AIIA)
register("bca", BCA)
register("clonalg", CLONALG)
register("opt-ainet", OptAINet)
register("sais-style", SaisStyle)
register("mqso", MQSO)
register("stochastic-ranking", StochasticRanking)
register("epsilon-de", EpsilonDE)
register("ais-2005-style", AIS2005Style)
register("c-somga-style", CSOMGAStyle)
register("dnsga2-a", DNSGA2A)
register("dnsga2-b", DNSGA2B)
register("dmea-style", DMEAStyle)


def describe(algorithm: Algorithm) -> tuple[str | None, dict[str, Any]]:
    """The name, if it has one, and the parameters from which `get` builds an equal algorithm."""
    parameters = {field.name: getattr(algorithm, field.name) for field in dataclasses.fields(algorithm)}
    if not isinstance(algorithm, Detector):
        return next((name for name in names() if REGISTRY.factory(name) is type(algorithm)), None), parameters
    name, inner = describe(parameters.pop("algorithm"))
    return name and name + SUFFIX, inner | {PREFIX + key: value for key, value in parameters.items()}
