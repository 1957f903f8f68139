"""The four "-style" rivals against literal ones: equal where a step is fixed, alike where it is random."""

import itertools
import math
import random as literal_random
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jtcell
from jtcell.algorithms import AIS2005Style, CSOMGAStyle, DMEAStyle, SaisStyle
from jtcell.algorithms.population import FEW_POINTS, Population
from jtcell.algorithms.rivals import c_somga, dmea
from jtcell.algorithms.rivals.immune import ais_2005
from jtcell.algorithms.rivals.immune.sais import distinct_draws
from jtcell.algorithms.shrinking import share_spent
from jtcell.core.toolkit.phases import Batch, Context, Evaluation
from jtcell.core.toolkit.ranking import Fitness
from jtcell.core.xla.random import Random
from tests.algorithms.rivals import literal_outlined as literal
from tests.algorithms.rivals.test_rivals import follows
from tests.algorithms.tcell.test_operators import LEVEL, same_distribution, sample, sample_literal
from tests.core.xla.test_lanes import trace_in_lanes

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.slow]
NAMES = ["sais-style", "ais-2005-style", "c-somga-style", "dmea-style"]
BOX = [(-1.0, 2.0), (10.0, 50.0), (0.0, 0.5)]
BUDGET, SAMPLES = 1000, 4000


def context_of(random, spent=0, budget=BUDGET, objective_count=1):
    lower, upper = jnp.array(BOX).T
    return Context(lower, upper, 1, 0, 0, budget, jnp.int32(spent), random, objective_count=objective_count)


def cases(count=40):
    """A seed for each side. From case to case, ever more points are feasible."""
    for number, feasible in enumerate(np.linspace(0, 1, count)):
        random = literal_random.Random(number)

        def points(size, objective_count=1, random=random, feasible=feasible):
            """One in twenty has no finite value."""
            drawn = []
            for _ in range(size):
                f = [random.random() for _ in range(objective_count)]
                violation = 0.0 if random.random() < feasible else random.random()
                if random.random() < 0.05:
                    f, violation = [math.inf] * objective_count, math.inf
                drawn.append(literal.Point(literal.anywhere(random, BOX), f if f[1:] else f[0], violation))
            return drawn

        yield np.array([number, 1], np.uint32), points


def ranked(points):
    return sorted(points, key=literal.rules)


def population_of(points):
    x, f, violation = (np.transpose(each) for each in zip(*points, strict=True))
    return Population(np.vstack([np.atleast_2d(f)[0], violation, x]), f if f.ndim > 1 else None)


def at(*xs):
    return jax.tree.map(jnp.asarray, population_of([literal.Point(x, 0.0, 0.0) for x in xs]))


def answer(points):
    x, f, violation = (np.transpose(each) for each in zip(*points, strict=True))
    mask = np.ones(len(points), bool)
    return Batch(x, mask), Evaluation(Fitness(f, violation), None, None, mask)


def compiled(tell, **settings):
    return jax.jit(lambda seed, *given: tell(*given, context_of(Random(seed), **settings)))


def assert_holds(population, points):
    """Points without a finite value tie, so any of them will do."""
    table, expected = np.asarray(population.table), population_of(points).table
    np.testing.assert_array_equal(table[:2], expected[:2])
    np.testing.assert_array_equal(*(each[:, np.isfinite(expected[1])] for each in (table, expected)))


def assert_alike(ours, theirs):
    """Each row of `ours` [..., samples] and `theirs` [samples, ...]. Rounding joins values that tie."""
    theirs = np.moveaxis(theirs, 0, -1)
    assert ours.shape[:-1] == theirs.shape[:-1]
    for rows in zip(*(each.reshape(-1, each.shape[-1]).round(9) for each in (ours, theirs)), strict=True):
        assert same_distribution(*rows) > LEVEL


def test_the_draws_of_a_tournament_are_any_three_different_cells():
    drawn = sample(lambda random: distinct_draws(random, 3, 2, 6), SAMPLES)
    counts = Counter(map(frozenset, drawn.reshape(3, -1).T.tolist()))
    assert set(counts) == {*map(frozenset, itertools.combinations(range(6), 3))}
    assert follows([*counts.values()], np.ones(20))


@pytest.mark.parametrize("size", [20, pytest.param(FEW_POINTS + 3, marks=pytest.mark.full)])
def test_sais_style_keeps_the_cells_that_the_literal_one_keeps(size):
    select = compiled(SaisStyle(population_size=size)._select)
    draw = jax.jit(lambda seed: distinct_draws(Random(seed), 3, 5, size - 10).T)
    for seed, points in cases():
        cells, clones, newcomers = ranked(points(size)), points(25), points(2)
        families = [clones[parent::5] for parent in range(5)]
        expected = literal.sais_survivors(cells, families, newcomers, draw(seed).tolist(), BOX)
        assert_holds(select(seed, population_of(cells), *answer(clones + newcomers)), expected)


def test_the_clones_of_ais_2005_style_are_as_many_and_as_far_as_the_literal_ones():
    """With 5 cells, the second has 2.5 clones. A quarter of the budget is spent since the change."""
    xs = [[1.99, 12.0, 0.1], [0.0, 49.0, 0.2], [1.0, 30.0, 0.3], [-0.9, 20.0, 0.4], [0.5, 40.0, 0.49]]
    state, algorithm = ais_2005.State(at(*xs), jnp.int32(200)), AIS2005Style(population_size=5)
    ours = sample(lambda random: algorithm._clone(state, context_of(random, 400)).x.T, SAMPLES)
    cells = [literal.Point(x, 0, 0) for x in xs]
    assert_alike(ours, sample_literal(lambda random: literal.ais_clones(random, cells, BOX, 0.25), SAMPLES))
    assert (ours != np.repeat(xs, [5, 3, 2, 1, 1], 0)[..., None]).any(1).all()


def test_ais_2005_style_keeps_the_cells_that_the_literal_one_keeps():
    select = compiled(AIS2005Style(population_size=5)._select)
    for seed, points in cases():
        cells, clones = ranked(points(5)), points(12)
        state = select(seed, ais_2005.State(population_of(cells), 0), *answer(clones))
        assert_holds(state.cells, literal.ais_survivors(cells, clones))


def test_the_children_of_c_somga_style_are_like_the_literal_ones():
    """The two that can win a tournament differ in every bit, so a child shows its cut and its flips."""
    xs = [*map(list, zip(*BOX, strict=True)), [0.3, 20.0, 0.1]]
    state, population = c_somga.State(at(*xs), None), [literal.Point(x, 0, 0) for x in xs]

    def features(pair):
        strings = [literal.encode(x, BOX) for x in pair]
        ones = [string.count("1") for string in strings]
        return [*pair[0], *pair[1], *ones, sum(ones), strings[0].count("01") + strings[0].count("10")]

    algorithm = CSOMGAStyle(population_size=3)
    ours = sample(lambda random: algorithm._breed(state, context_of(random)).x, SAMPLES)
    theirs = sample_literal(lambda random: features(literal.somga_pair(random, population, BOX)), SAMPLES)
    assert_alike(np.transpose([features(children[::2].tolist()) for children in ours.T]), theirs)


def test_the_children_of_c_somga_style_migrate_as_the_literal_ones():
    xs = [[1.0, 30.0, 0.5], [-0.5, 31.0, 0.4], [1.1, 50.0, 0.5]]
    state, (leader, *active) = c_somga.State(None, at(*xs)), (literal.Point(x, 0, 0) for x in xs)
    algorithm = CSOMGAStyle(population_size=3)
    ours = sample(lambda random: algorithm._migrate(state, context_of(random)).x.T, SAMPLES // 4)

    def paths(random):
        return np.stack([literal.somga_path(random, child, leader, BOX) for child in active], 1).reshape(
            -1, 3
        )

    assert_alike(ours, sample_literal(paths, SAMPLES // 4))


def test_c_somga_style_keeps_the_members_that_the_literal_one_keeps():
    algorithm = CSOMGAStyle(population_size=4)

    def generation(population, children, trials, context):
        state = c_somga._find_leader(c_somga.State(population, None), *children, context)
        return algorithm._succeed(state, *trials, context).population

    succeed = compiled(generation)
    for seed, points in cases():
        population, children, trials = ranked(points(4)), points(4), points(27)
        leader, *active = ranked(children)
        expected = literal.somga_survivors(population, leader, active, [trials[n::3] for n in range(3)])
        assert_holds(succeed(seed, population_of(population), answer(children), answer(trials)), expected)


def test_the_children_of_dmea_style_are_like_the_literal_ones():
    xs = [[1.5, 12.0, 0.1], [0.0, 45.0, 0.2], [1.0, 30.0, 0.4]]
    state, population = dmea.State(at(*xs), None, jnp.int32(200)), [literal.Point(x, 0, 0) for x in xs]

    def features(first, second):
        return np.array([first, second, first + second])

    algorithm = DMEAStyle(population_size=3)
    ours = sample(lambda random: algorithm._breed(state, context_of(random, 400)).x.T, SAMPLES)
    theirs = sample_literal(lambda random: literal.dmea_pair(random, population, BOX, 0.25), SAMPLES)
    assert_alike(features(ours[0], ours[2]), [features(*np.array(pair)) for pair in theirs])


def test_dmea_style_keeps_the_members_that_the_literal_one_keeps():
    succeed = compiled(DMEAStyle(population_size=10)._succeed, objective_count=2)
    for seed, points in cases():
        pool = points(20, 2)
        state = succeed(seed, dmea.State(population_of(pool[:10]), None, None), *answer(pool[10:]))
        keys = dict(zip((point.x[0] for point in pool), literal.dmea_keys(pool), strict=True))
        kept = [keys[x] for x in np.asarray(state.population.table)[2].tolist()]
        np.testing.assert_allclose(kept, sorted(keys.values())[:10], rtol=1e-6)


@pytest.mark.parametrize(
    ("budget", "spent", "expected"),
    [(1000, 200, 0), (1000, 400, 0.25), (1000, 1010, 1), (200, 200, 0), (None, 450, 0.5), (None, 9000, 1)],
)
def test_the_share_spent_counts_from_the_last_change(budget, spent, expected):
    assert share_spent(context_of(None, spent, budget), jnp.int32(200), 500) == expected


@pytest.mark.parametrize("algorithm", [AIS2005Style(), DMEAStyle()], ids=lambda each: each.title)
def test_a_change_restarts_that_count(algorithm):
    state = jax.eval_shape(lambda: algorithm.initial_state(context_of(None)))
    restart = jax.jit(lambda state: algorithm.after_change()[0].apply(state, context_of(None, 640)).opened)
    assert restart(jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), state)) == 640


def test_after_a_change_dmea_style_keeps_its_members_and_draws_added_variables():
    state = dmea.State(at([1.5, 0.0, 0.1], [0.0, 0.0, 0.2]), np.array([True, False, True]), None)
    x = sample(lambda random: dmea._revisit(state, context_of(random)).x, SAMPLES)
    assert (x[::2] == np.array([[1.5, 0], [0.1, 0.2]])[..., None]).all()
    assert stats.kstest(x[1].ravel(), "uniform", (10, 40)).pvalue > LEVEL


def objectives(x):
    return [(x[0] - 1) ** 2 + (x[1] / 20 - 1) ** 2 + x[2], (x[0] - 2) ** 2 + (x[1] / 20 - 2) ** 2 + x[2]]


def constraint(x):
    return x[0] + x[1] / 20 - x[2] - 1.5


@pytest.mark.parametrize(
    ("name", "size", "budget"),
    [
        ("sais-style", 20, 20 + 15 * 27),
        ("ais-2005-style", 20, 20 + 12 * 72),
        ("c-somga-style", 20, 20 + 4 * 191),
        ("dmea-style", 10, 10 + 20 * 10),
    ],
)
@pytest.mark.optimised
@pytest.mark.full
def test_whole_runs_end_like_the_literal_ones(name, size, budget):
    """By the least feasible value of the first objective."""
    part = slice(None) if name == "dmea-style" else 0
    problem = jtcell.Problem(lambda x: objectives(x)[part], BOX, inequalities=constraint)
    result = jtcell.run(
        jtcell.algorithms.get(name, population_size=size), problem, runs=1024, evaluations=budget
    )
    ours = [run[0].f[:, 0].min(initial=np.inf) for run in result.fronts] if part else result.best_f[:, 0]

    def values(x):
        return objectives(x)[part], max(constraint(x), 0.0)

    def least(random):
        generation = getattr(literal, name.replace("-", "_"))
        population = literal.last_population(generation, random, values, BOX, size, budget)
        return min((np.ravel(each.f)[0] for each in population if not each.violation), default=np.inf)

    assert same_distribution(ours, sample_literal(least, 400)) > LEVEL


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.full
def test_it_never_leaves_the_fast_path(name, monkeypatch):
    rules, passed_over = trace_in_lanes(name, jtcell.Problem(jnp.sum, [(0, 1)] * 5), monkeypatch)
    assert len(rules) > 300
    assert passed_over == []


@pytest.mark.parametrize("name", NAMES)
def test_its_title_summary_and_note_say_that_it_is_only_in_the_style_of_the_original(name):
    algorithm = jtcell.algorithms.get(name)
    assert algorithm.title.lower() == name
    assert algorithm.__doc__.startswith(f"{algorithm.title}, reconstructed")
    assert algorithm.note.startswith(f"{algorithm.title} is a reconstruction")


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("sais-style", {"population_size": 12}, r"population_size \(12\) cannot be below 13"),
        ("sais-style", {"newcomer_size": 20}, "the best cell would be replaced"),
        ("ais-2005-style", {"population_size": 2}, r"infeasible_size \(2\) must be below population_size"),
    ],
)
def test_sizes_that_do_not_fit_together_are_refused(name, parameters, message):
    with pytest.raises(jtcell.InputError, match=message):
        jtcell.algorithms.get(name, **parameters)
