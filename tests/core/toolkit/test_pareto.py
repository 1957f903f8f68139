import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.operators.survival.rank_and_crowding.metrics import get_crowding_function
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from jtcell.core.toolkit import pareto
from jtcell.core.toolkit.pareto import crowded_order, crowding, dominates, front_of, non_dominated_ranks
from jtcell.core.toolkit.ranking import Fitness
from jtcell.core.xla.lanes import map_lanes
from jtcell.core.xla.random import Random

pytestmark = pytest.mark.usefixtures("float64")
SHAPES = pytest.mark.parametrize(("objectives", "size"), [(1, 5), (2, 1), (2, 70), (3, 33), (5, 12)])
SEED = np.array([1, 2], np.uint32)


@st.composite
def populations(draw, objectives, size):
    """With ties, duplicates, constant objectives, infeasible points and values that are not finite."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    f = random.normal(size=(objectives, size)).round(draw(st.sampled_from([0, 1, 12])))
    f[: draw(st.sampled_from([0, 0, 1]))] = 3.0
    violation = random.integers(1, 4, size) * (random.random(size) < draw(st.sampled_from([0, 0.3, 1])))
    spoilt = random.random(f.shape) < draw(st.sampled_from([0, 0.05]))
    return Fitness(np.where(spoilt, random.choice([np.nan, np.inf, -np.inf], f.shape), f), violation / 2)


def violations(fitness):
    return np.where(np.isfinite(fitness.objective).all(0), fitness.violation, np.inf)


def pymoo_classes(fitness):
    """The indices of each class in turn."""
    violation = violations(fitness)
    feasible = np.flatnonzero(violation == 0)
    fronts = NonDominatedSorting().do(fitness.objective.T[feasible]) if len(feasible) else []
    others = [np.flatnonzero(violation == each) for each in np.unique(violation[violation > 0])]
    return [*(np.sort(feasible[front]) for front in fronts), *others]


@jax.jit
def standing(fitness):
    rank = non_dominated_ranks(fitness)
    return rank, crowding(fitness, rank)


@jax.jit
def best_half(fitness, seed):
    return crowded_order(fitness, Random(seed), (len(fitness.violation) + 1) // 2)


@SHAPES
@given(st.data())
def test_classes_and_crowding_are_pymoos(objectives, size, data):
    fitness = data.draw(populations(objectives, size))
    (rank, distance), before = map(np.asarray, standing(fitness)), 0
    for members in pymoo_classes(fitness):
        assert (rank[members] == before).all()
        before += len(members)
        if violations(fitness)[members[0]] == np.inf:
            assert (distance[members] == 0).all()
            continue
        with np.errstate(invalid="ignore"), jax.numpy_rank_promotion("allow"):
            mean = get_crowding_function("cd").do(fitness.objective.T[members])
        np.testing.assert_allclose(distance[members], objectives * mean, rtol=1e-12)
    assert before == size


@SHAPES
@given(st.data())
def test_the_survivors_are_the_best_by_class_and_then_by_room(objectives, size, data):
    fitness = data.draw(populations(objectives, size))
    rank, distance = map(np.asarray, standing(fitness))
    keys = list(zip(rank, -distance.astype(np.float32), strict=True))
    best, first_class = best_half(fitness, SEED)
    assert len(set(best.tolist())) == len(best)
    assert [keys[index] for index in best] == sorted(keys)[: len(best)]
    assert first_class == len(pymoo_classes(fitness)[0])


@SHAPES
@given(st.data())
def test_the_front_is_moocores(objectives, size, data):
    fitness = data.draw(populations(objectives, size))
    x, ordered, count = jax.jit(front_of)(np.arange(size, dtype=float)[None], fitness)
    feasible = fitness.objective.T[violations(fitness) == 0]
    kept = moocore.is_nondominated(np.pad(feasible, [(0, 0), (0, 1)])) if len(feasible) else []
    front = np.asarray(ordered.objective).T[:count]
    assert sorted(front.tolist()) == sorted(feasible[kept].tolist())
    assert (np.diff(front[:, 0]) >= 0).all()
    np.testing.assert_array_equal(fitness.objective.T[np.asarray(x, int)[0, :count]], front)
    assert ordered.violation[0] == violations(fitness).min()


MANY = pareto._MOST_IN_BITS + 1
RANKS_IN_LANES = jax.jit(
    lambda many, needed: map_lanes(lambda one: non_dominated_ranks(one, needed), many), static_argnums=1
)


@pytest.mark.parametrize(("objectives", "needed"), [(2, None), (3, 200), (1, 1)])
@pytest.mark.full(but=["2-None", "3-200"])
@given(st.data())
def test_the_ranks_of_many_points_are_pymoos(objectives, needed, data):
    many = [data.draw(populations(objectives, MANY)) for _ in range(2)]
    ranks = RANKS_IN_LANES(jax.tree.map(lambda *parts: np.stack(parts, -1), *many), needed)
    for fitness, rank in zip(many, np.asarray(ranks).T, strict=True):
        before = last = 0
        for members in pymoo_classes(fitness):
            if last < (needed or MANY) or violations(fitness)[members[0]] > 0:
                last = before
            assert (rank[members] == last).all()
            before += len(members)


@given(populations(3, 2))
def test_dominance_is_that_of_the_classes(fitness):
    one, other = (Fitness(fitness.objective[:, n], np.asarray(fitness.violation[n])) for n in range(2))
    assert jax.jit(dominates)(one, other) == ([*map(list, pymoo_classes(fitness))] == [[0], [1]])


@given(st.lists(populations(2, 37), min_size=3, max_size=3))
def test_they_work_under_vmap_and_in_lanes(many):
    stacked = jax.tree.map(lambda *parts: np.stack(parts, -1), *many)
    alone = jax.tree.map(lambda *parts: np.stack(parts, -1), *map(standing, many))
    for together in (MAPPED(stacked), IN_LANES(stacked)):
        jax.tree.map(np.testing.assert_allclose, together, alone)


MAPPED, IN_LANES = jax.jit(jax.vmap(standing, -1, -1)), jax.jit(lambda many: map_lanes(standing, many))


def test_the_widest_range_does_not_overflow():
    f = np.array([-1.5e308, -0.5e308, 0, 0.5e308, 1.5e308])
    assert standing(Fitness(np.stack([f, -f]), np.zeros(5)))[1][1:4].tolist() == pytest.approx([1, 2 / 3, 1])


def test_ties_fall_by_lot():
    tied, seeds = (
        Fitness(np.ones((1, 5)), np.zeros(5)),
        np.random.default_rng(0).integers(2**32, size=(2000, 2)),
    )
    winners = jax.vmap(best_half, (None, 0))(tied, seeds.astype(np.uint32))[0][:, 0]
    assert abs(np.bincount(winners) - 400).max() < 4 * (2000 * 0.2 * 0.8) ** 0.5
