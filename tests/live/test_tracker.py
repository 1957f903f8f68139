import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jtcell
from jtcell import EvaluationError, InputError, Tracker
from tests.live.examples import BOX, assert_same, cost, problem
from tests.toys import Climber, Script

CENTRES = [1.0, 0.25, 2.0]


def value_at_one(objective, **arguments):
    """The update of a tracker that evaluates only x = [1], as a function that gives the objective."""
    posed = jtcell.Problem(objective, [(0, 3)], **arguments)
    tracker = Tracker(Script(points=np.ones((1, 1))), posed, evaluations=1)
    return lambda *environment: tracker.update(*environment).f


@pytest.mark.parametrize("protocol", ["exact", "hidden"])
def test_updates_are_the_periods_of_the_first_run(protocol):
    listed, settings = problem(environments=CENTRES), {"evaluations": 37, "seed": 5, "protocol": protocol}
    expected = jtcell.run(Climber(), listed, runs=1, chunk_width=1, **settings)
    given, own = Tracker(Climber(), problem(), **settings), Tracker(Climber(), listed, **settings)
    for period, centre in enumerate(CENTRES):
        found = given.update(centre)
        assert found.x.tolist() == expected.best_x[0, period].tolist()
        assert (found.f, found.evaluations, given.period) == (expected.best_f[0, period], 37, period + 1)
        assert_same(own.update(), found)
    with pytest.raises(InputError, match="3 environments are used up"):
        own.update()


def test_updates_share_one_compilation_whatever_the_type_of_their_numbers():
    traces = []

    def objective(x, hour):
        traces.append(None)
        return hour["demand"] + x @ hour["previous"]

    update = value_at_one(objective)
    assert update({"demand": 410, "previous": [0]}) == 410
    count, compiled = len(traces), []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
    for demand, previous in [(435.5, np.array([0.25])), (np.float32(2), [1]), (np.int8(3), np.array([2]))]:
        assert update({"demand": demand, "previous": previous}) == demand + previous[0]
    assert (len(traces), compiled) == (count, [])


def test_whole_numbers_can_still_index():
    update = value_at_one(lambda x, hour: jnp.array([5.0, 7.0])[hour["index"]] + hour["demand"])
    hours = [(0, 1), (1, 2.5), (1.0, 3)]
    assert [update({"index": index, "demand": demand}) for index, demand in hours] == [6, 9.5, 10]


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    "objective",
    [
        lambda x, row: row["demand"] * row["hour"],
        lambda x, hour: hour["demand"] * hour["hour"],
        lambda x, demand, hour: demand * hour,
        lambda x, demand, hour=0, absent=1: demand * hour * absent,
        lambda x, *, hour, demand: demand * hour,
        lambda x, demand: demand * 3,
    ],
)
def test_an_environment_is_given_whole_or_by_name(objective, traceable):
    assert value_at_one(objective, traceable=traceable)({"hour": 3, "demand": 2.5}) == 7.5


def test_a_row_of_a_data_frame_is_an_environment_and_text_in_it_means_the_host():
    table = pandas.DataFrame({"demand": [2.5], "mode": ["peak"]})
    assert value_at_one(lambda x, demand: demand)(table[["demand"]].iloc[0]) == 2.5
    with pytest.warns(UserWarning, match=r"on the host.*environment\['mode'\] is str"):
        assert value_at_one(lambda x, demand, mode: demand * len(mode))(table.iloc[0]) == 10


def test_a_variable_that_the_functions_close_over_is_never_stale():
    class Market:
        fee = 0.0

    prices, market, offset = {"now": np.array([2.0])}, Market(), 0

    def revenue(x):
        return x @ prices["now"] + market.fee + offset

    update = value_at_one(lambda x: revenue(x))
    assert update() == 2
    prices["now"][0] = 3
    assert update() == 3
    market.fee = 10.0
    assert update() == 13
    offset = 100
    assert update() == 113


@pytest.mark.parametrize("traceable", [None, False])
def test_an_update_that_fails_leaves_the_tracker_as_it_was(traceable):
    posed = problem(objective=lambda x, row: cost(x, row["centre"]), traceable=traceable)
    clean, troubled = (Tracker(Climber(), posed, evaluations=37) for _ in range(2))
    for centre in CENTRES:
        with pytest.raises(EvaluationError, match=r"KeyError: 'centre'\. The environment has 'center'"):
            troubled.update({"center": centre})
        assert_same(troubled.update({"centre": centre}), clean.update({"centre": centre}))


def test_results_keep_the_users_sign_and_are_the_users_to_change():
    posed = problem(objective=lambda x, centre: -cost(x, centre), maximize=True, traceable=False)
    tracker = Tracker(Climber(), posed, evaluations=37)
    found, lowest = tracker.update(1.0), Tracker(Climber(), problem(), evaluations=37).update(1.0)
    assert (found.f, *found.x) == pytest.approx((-lowest.f, *lowest.x))
    found.x[:] = 0
    assert tracker.best.x == pytest.approx(lowest.x)


def test_wrong_use_is_named():
    with pytest.raises(InputError, match="no function takes them"):
        Tracker(Climber(), jtcell.Problem(cost, BOX)).update(1.0)
    with pytest.raises(InputError, match="must have an entry named 'price', and it has only 'demand'"):
        value_at_one(lambda x, demand, price: demand)({"demand": 1})
    with pytest.raises(InputError, match="under jit or vmap"):
        jax.jit(Tracker(Climber(), problem()).update)(1.0)
    update = value_at_one(lambda x: x[0], inequalities=lambda x, limits: limits)
    update([0, 0])
    with pytest.raises(InputError, match="has 1 inequality and 0 equalities, where it had 2 inequalities"):
        update([0])
