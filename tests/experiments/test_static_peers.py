import numpy as np

from experiments.static_peers import evaluations_to_success


def test_slsqp_is_counted_up_to_its_first_success_and_no_further():
    """g11's optimum lies at the edge of its equality's tolerance."""
    count = evaluations_to_success("g11", 1000, 0)
    assert 3 < count < 100
    assert evaluations_to_success("g11", count, 0) == count
    assert np.isnan(evaluations_to_success("g11", count - 1, 0))
