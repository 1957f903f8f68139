"""Memory grows in step with the variables and the population, and what spares it changes no result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jtcell
from jtcell.algorithms.population import FEW_POINTS, Population
from jtcell.algorithms.rivals import mqso
from jtcell.algorithms.tcell.gray import GrayCode
from jtcell.algorithms.tcell.selection import negative_selection
from jtcell.core.toolkit.pareto import non_dominated_ranks
from jtcell.core.toolkit.phases import Context
from jtcell.core.toolkit.ranking import Fitness
from jtcell.core.xla.lanes import map_lanes
from jtcell.core.xla.random import Random
from jtcell.running import programs
from tests.algorithms.tcell.test_operators import cells

pytestmark = pytest.mark.usefixtures("float64")
MOST_GROWTH = 12  # for ten times the size
MOST_COPIES = 10
LANES, RADIUS = 4, 0.2
SEED = np.array([1, 2], np.uint32)


def box(widths):
    widths = jnp.asarray(widths, float)
    return Context(0 * widths, widths, 0, 0, 0, jnp.int32(1), jnp.int32(0), Random(jnp.asarray(SEED)))


def suppressed(members, context):
    size = members.size
    algorithm = jtcell.algorithms.get(
        "opt-ainet", population_size=size, newcomer_size=0, suppression_radius=RADIUS
    )
    return algorithm._recruit(members, context).mask


def excluded(members, context):
    return mqso._excluded(context, members, RADIUS)


@pytest.mark.parametrize("size", [FEW_POINTS, FEW_POINTS + 11])
@pytest.mark.parametrize("operator", [suppressed, excluded])
def test_a_point_near_a_better_one_gives_way(operator, size):
    widths, random = np.array([1, 10, 300]), np.random.default_rng(0)
    compiled = jax.jit(lambda x, fitness: operator(Population.of(x, fitness), box(widths)))
    for _ in range(10):
        shares, objective, violation = random.random((size, 3)), *random.integers(0, 3, (2, size)) / 2
        keys = [(violation[n], 0 if violation[n] else objective[n], n) for n in range(size)]
        keys = keys if operator is excluded else range(size)  # opt-aiNet has sorted its cells
        near = cdist(shares, shares) < RADIUS
        expected = [any(near[n, m] and keys[m] < keys[n] for m in range(size)) for n in range(size)]
        assert compiled((shares * widths).T, Fitness(objective, violation)).tolist() == expected


def flipped(table):
    words = table.astype(jnp.uint32)
    strings = jnp.stack([words.T, words.T])
    return GrayCode(40).flip(Random(words[:2, 0]), strings, table[:, 0].astype(jnp.int32), 0.9)


def members(table):
    return Population(table), box([1, 1])


@pytest.mark.parametrize(
    ("operator", "size"),
    [
        pytest.param(flipped, 200, id="flips"),
        pytest.param(lambda table: negative_selection(cells(table)), 1000, id="negative selection"),
        pytest.param(lambda table: non_dominated_ranks(Fitness(table[:2], table[2])), 6000, id="ranks"),
        pytest.param(lambda table: suppressed(*members(table)), 1000, id="suppression"),
        pytest.param(lambda table: excluded(*members(table)), 1000, id="exclusion"),
    ],
)
def test_an_operator_needs_only_a_few_times_the_memory_of_its_input(operator, size):
    """At a size where a table of all pairs, or a counter for each bit, would break the bound."""
    table = jax.ShapeDtypeStruct((4, size, LANES), float)
    compiled = jtcell.jit(lambda tables: map_lanes(operator, tables)).lower(table).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < MOST_COPIES * table.size * table.dtype.itemsize


def period_memory(name, dimension=2, **sizes):
    algorithm = jtcell.algorithms.get(name, **sizes)

    def objective(x):
        return [jnp.sum(x**2), jnp.sum((x - 1) ** 2)] if algorithm.front_size else jnp.sum(x**2)

    problem = jtcell.Problem(objective, [(-5, 5)] * dimension)
    jtcell.run(algorithm, problem, runs=16, chunk_width=16, evaluations=1)
    program = next(reversed(programs._caches.values())).on(jax.devices()[0])
    return program.memory() / program.width


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("opt-ainet", {"population_size": 20}),
        ("mqso", {"swarm_count": 10}),
        ("dctc", {"dimension": 20}),
        ("dtc", {"dimension": 20}),
        ("dtc", {"virgin_size": 50, "effector_size": 50}),
        ("dcmmioa", {"population_size": 100}),
        ("dnsga2-a", {"population_size": 100}),
        ("sais-style", {"population_size": 20}),
        ("ais-2005-style", {"population_size": 20}),
        ("c-somga-style", {"population_size": 20}),
        ("c-somga-style", {"dimension": 20}),
        ("dmea-style", {"population_size": 100}),
    ],
)
@pytest.mark.optimised
@pytest.mark.full
def test_ten_times_the_size_takes_about_ten_times_the_memory(name, sizes):
    larger = {key: 10 * size for key, size in sizes.items()}
    assert period_memory(name, **larger) < MOST_GROWTH * period_memory(name, **sizes)
