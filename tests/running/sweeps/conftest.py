import pytest

from jtcell.running.cases import shape_of
from jtcell.running.sweeps import stamps
from tests.running.sweeps.examples import Edited
from tests.toys import Climber

_TRACED = {}


@pytest.fixture(autouse=True)
def unchanging_algorithms_are_traced_once(monkeypatch):
    """Tracing them for their stamps would take most of the time of a small sweep."""
    traced = stamps._traced

    def remembered(algorithm, *form):
        if type(algorithm) not in (Climber, Edited):
            return traced(algorithm, *form)
        if (key := (shape_of(algorithm), form)) not in _TRACED:
            _TRACED[key] = traced(algorithm, *form)
        return _TRACED[key]

    monkeypatch.setattr(stamps, "_traced", remembered)
