"""DTC, mQSO and the immune rivals against literal ones, and DTC and mQSO against their published errors."""

import random as literal_random
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jtcell
from jtcell import InputError
from jtcell.algorithms.tcell import selection
from jtcell.algorithms.tcell.activation import Stimulus
from jtcell.algorithms.tcell.gray import GrayCode, successes
from jtcell.algorithms.tcell.queue import Queue, serve
from jtcell.core.toolkit.ranking import Fitness
from tests.algorithms.rivals import literal_peaks as literal
from tests.algorithms.rivals.test_rivals import follows
from tests.algorithms.tcell.test_operators import LEVEL, cells, sample, vectors
from tests.core.xla.test_lanes import trace_in_lanes

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.slow]
CONES = jtcell.Problem(
    lambda x, cones: (cones[:, 3] + jnp.linalg.norm(x[None] - cones[:, :3], axis=1)).min(),
    [literal.BOUNDS] * literal.DIMENSION,
    environments=np.array(literal.CONES),
    optimum=0,
    rescale=False,
)
SMALL_DTC = {"virgin_size": 30, "effector_size": 20}
SMALL_IMMUNE = {"population_size": 6, "clone_count": 3, "mutation_range": 0.05}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("dtc", SMALL_DTC | {"memory_repeats": 3}),
        ("dtc", SMALL_DTC | {"memory_repeats": 0, "flip_probability": 0.03}),
        ("dtc", SMALL_DTC | {"memory_repeats": 10, "step_divisor": 0.5}),
        ("mqso", {"swarm_count": 2}),
        ("mqso", {"swarm_count": 2, "exclusion_factor": 0.1}),
        ("aiia", SMALL_IMMUNE | {"selected_size": 3, "newcomer_size": 2}),
        ("bca", SMALL_IMMUNE),
        ("clonalg", SMALL_IMMUNE | {"newcomer_size": 2}),
        ("opt-ainet", SMALL_IMMUNE | {"newcomer_size": 1}),
    ],
)
@pytest.mark.optimised
@pytest.mark.full
def test_errors_agree_with_the_literal_algorithm(name, parameters):
    is_immune, random = not hasattr(literal, name), literal_random.Random(0)
    algorithm = jtcell.algorithms.get(name, **parameters, **{"mutation": "M5"} if is_immune else {})
    result = jtcell.run(algorithm, CONES, runs=1024, evaluations=300, protocol="paper")
    theirs = partial(literal.immune, name=name) if is_immune else getattr(literal, name)
    errors = np.transpose([literal.errors(theirs, random, 300, **parameters) for _ in range(200)])
    for ours, expected in zip((result.error_before_change, result.offline_error), errors, strict=True):
        assert abs(stats.ttest_ind(ours, expected, equal_var=False).statistic) <= 4


@pytest.mark.parametrize(("name", "problem", "published"), [("dtc", "mpb5", 1.07), ("mqso", "mpb10", 1.75)])
@pytest.mark.optimised
@pytest.mark.full
def test_the_offline_error_is_near_the_published_one(name, problem, published):
    result = jtcell.run(name, problem, runs=50, periods=110, warmup=10, protocol="paper")
    assert abs(result.offline_error.mean() - published) <= 0.25


@pytest.mark.full
def test_dtc_computes_the_objective_for_few_points_that_it_does_not_want():
    """Every point in a batch is computed, wanted or not. Room for all clones would be 1,350 an activation."""
    computed = []

    @jax.custom_batching.custom_vmap
    def objective(x):
        return jnp.square(x).sum()

    @objective.def_vmap
    def _(size, _, x):
        jax.debug.callback(lambda _: computed.append(size), x[0, 0])
        return jnp.square(x).sum(1), True

    problem = jtcell.Problem(lambda x: objective(x), [(-1, 1)] * 5, traceable=True)
    result = jtcell.run("dtc", problem, runs=1, chunk_width=1, evaluations=20_000, protocol="paper")
    jax.effects_barrier()
    assert result.candidates.sum() <= sum(computed) <= 1.5 * result.candidates.sum()


@jax.jit
def serve_batch(queue, parents, values):
    """The clone with number n has the value `values[n]`, and lies at n."""
    clones = queue.next_clones(parents, 6)
    numbers = queue.served + jnp.arange(6)
    fitness = Fitness(values[numbers].astype(float), jnp.zeros(6)).only(clones.born)
    return *serve(queue, clones.batch(numbers[None].astype(float)), fitness, 5), clones.owners, clones.born


@given(
    levels=vectors(7, [1, 1.1, 2, 2.7, 4.5, 5]),
    own=vectors(7, range(5)),
    values=vectors(41, range(5)),
    count=st.integers(1, 7),
)
def test_the_queue_serves_every_clone_once_and_keeps_each_familys_best(levels, own, values, count):
    parents, zeros = cells(np.full((1, 7), -1), own, count=count), jnp.zeros(7, jnp.int32)
    queue, served = Queue.of(parents, Stimulus(parents.x, zeros, zeros, jnp.asarray(levels))), []
    while queue.waiting:
        parents, queue, owners, born = serve_batch(queue, parents, jnp.asarray(values))
        served += np.asarray(owners)[np.asarray(born)].tolist()
    assert served == [cell for cell in range(count) for _ in range(int(np.ceil(levels[cell])))]
    for cell in range(count):
        family = [(own[cell], -1), *((values[n], n) for n, owner in enumerate(served) if owner == cell)]
        assert parents.table[:, cell].tolist() == [min(family)[0], 0, levels[cell], min(family)[1]]
    assert np.isinf(parents.fitness.violation[count:]).all()


@pytest.mark.parametrize("probability", [0.05, 0.3])
def test_successes_are_binomial_and_independent(probability):
    counts = sample(lambda random: successes(random, jnp.array([90, 90, 0, 1], jnp.int32), probability, 90))
    edges = stats.binom.ppf([0.05, 0.2, 0.4, 0.6, 0.8, 0.95], 90, probability)
    shares = np.diff([0, *stats.binom.cdf(edges, 90, probability), 1])
    assert follows(np.bincount(np.searchsorted(edges, counts[0])), shares)
    assert stats.pearsonr(counts[0], counts[1]).pvalue > LEVEL
    assert (counts[2].max(), counts[3].max()) == (0, 1)


@pytest.mark.parametrize("coded", [False, True])
def test_negative_selection_leaves_about_two_fifths_and_fits_dtcs_room(coded):
    def survivors(random):
        strings = GrayCode(40).draw(random, 5, 270) if coded else None
        return selection.negative_selection(cells(random.uniform((5, 270)), strings=strings)).size

    sizes = sample(survivors, 64)
    assert 0.37 < sizes.mean() / 270 < 0.45
    assert sizes.mean() + 6 * sizes.std() < jtcell.DTC()._capacity


def test_survivors_beyond_the_room_are_the_worst():
    kept = selection.negative_selection(cells([[0, 10, 20, 0.1, 10.1, 20.1]]), 2)
    assert (int(kept.size), kept.x.tolist()) == (2, [[0, 10]])


@pytest.mark.parametrize("name", ["dtc", "mqso", "aiia", "bca", "clonalg", "opt-ainet"])
def test_it_sorts_at_most_outside_the_fast_path(name, monkeypatch):
    rules, passed_over = trace_in_lanes(name, jtcell.Problem(jnp.sum, [(0, 1)] * 5), monkeypatch)
    assert len(rules) > 300
    assert set(passed_over) <= {"sort"}


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("dtc", {"virgin_size": 100}, r"effector_size \(300\) cannot be above virgin_size \(100\)"),
        ("bca", {"mutation": "M8"}, "unknown mutation 'M8'.*M1, M2, M3, M4, M5, M6, M7"),
        ("bca", {"mutation": None}, "unknown mutation None"),
        ("bca", {"stability": 2.5}, "stability must be a finite number from 0.1 to 2"),
        ("aiia", {"population_size": 10}, r"selected_size \(15\) cannot be above 10"),
        ("opt-ainet", {"newcomer_size": 20}, "the best cell would be replaced"),
    ],
)
def test_wrong_parameters_are_named(name, parameters, message):
    with pytest.raises(InputError, match=message):
        jtcell.algorithms.get(name, **parameters)
