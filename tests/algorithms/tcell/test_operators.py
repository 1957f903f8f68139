"""The batched operators against the literal ones: equal where they are fixed, alike where random."""

import random as literal_random
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jtcell.algorithms.tcell import activation, selection
from jtcell.algorithms.tcell.activation import Brood, Stimulus
from jtcell.algorithms.tcell.cells import Cells
from jtcell.algorithms.tcell.gray import GrayCode
from jtcell.algorithms.tcell.steps import StepRule
from jtcell.core.toolkit.phases import Context
from jtcell.core.toolkit.ranking import Fitness
from jtcell.core.xla.lanes import map_lanes
from jtcell.core.xla.random import Random
from tests.algorithms.tcell import literal

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.slow]
SAMPLES = 20_000
LEVEL = 1e-4  # about 100 comparisons are made, so a right sampler fails one in 1% of seedings


def sample(operator, count=SAMPLES):
    """`operator(random)` for many seeds, on the last axis."""
    seeds = np.random.default_rng(0).integers(0, 2**32, (2, count), np.uint32)
    return jax.device_get(jax.jit(lambda seeds: map_lanes(lambda seed: operator(Random(seed)), seeds))(seeds))


def sample_literal(operator, count=SAMPLES):
    random = literal_random.Random(0)
    return [operator(random) for _ in range(count)]


def same_frequencies(first, second):
    """The p-value that two samples of labels have one distribution. Rare labels are pooled."""
    first, second = Counter(first), Counter(second)
    common = [label for label, count in (first + second).items() if count >= 20]
    table = np.array([[counts[label] for label in common] for counts in (first, second)])
    rare = np.array([[first.total()], [second.total()]]) - table.sum(1, keepdims=True)
    return stats.chi2_contingency(np.hstack([table, rare]) if rare.sum() else table).pvalue


def same_distribution(first, second):
    return stats.ks_2samp(first, second, method="asymp").pvalue


def context(random, dimension, bounds):
    lower, upper = (jnp.full(dimension, bound, float) for bound in bounds)
    return Context(lower, upper, 0, 0, 0, jnp.int32(1), jnp.int32(0), random)


def cells(x, objective=None, violation=None, level=None, count=None, strings=None):
    x = jnp.asarray(x, float)
    size = x.shape[1]
    given = zip((objective, violation, level), (np.arange(size), np.zeros(size), np.ones(size)), strict=True)
    objective, violation, level = (
        jnp.asarray(other if array is None else array, float) for array, other in given
    )
    count = jnp.asarray(size if count is None else count, jnp.int32)
    return Cells.of(x, Fitness(objective, violation).only(np.arange(size) < count), level, count, strings)


def as_words(strings, bits):
    strings = np.asarray(strings, np.uint64)
    return jnp.asarray(np.stack(np.divmod(strings, np.uint64(2 ** (bits // 2)))).astype(np.uint32))


def as_strings(words, bits):
    return words[0].astype(np.uint64) << np.uint64(bits // 2) | words[1]


@given(st.sampled_from([1, 2, 7, 40, 52]), st.data())
def test_gray_strings_decode_as_equation_7(bits, data):
    ends = [0, 2 ** (bits - 1)]
    strings = ends + data.draw(st.lists(st.integers(0, 2**bits - 1), min_size=3, max_size=3))
    x = GrayCode(bits).decode(as_words([strings], bits), jnp.array([-0.1]), jnp.array([0.2]))[0]
    np.testing.assert_allclose(x, [literal.decode(string, bits, -0.1, 0.2) for string in strings], atol=1e-16)
    assert x[0] == -0.1
    assert x.max() <= 0.2


def test_virgin_strings_have_fair_bits_and_no_others():
    strings = as_strings(sample(lambda random: GrayCode(41).draw(random, 1, 1)), 41).ravel()
    ones = [(strings >> np.uint64(place) & np.uint64(1)).sum() for place in range(64)]
    assert not any(ones[41:])
    assert min(stats.binomtest(int(count), SAMPLES).pvalue for count in ones[:41]) > LEVEL


def flips(dimension, bits, attempts, probability):
    start = np.random.default_rng(1).integers(0, 2**bits, (dimension, 1), np.uint64)
    code, words = GrayCode(bits), as_words(start, bits)
    flipped = sample(lambda random: code.flip(random, words, jnp.array([attempts], jnp.int32), probability))
    return (as_strings(flipped, bits)[:, 0] ^ start).T


def literal_flips(dimension, bits, attempts, probability):
    return np.array(
        sample_literal(lambda random: literal.flip(random, [0] * dimension, bits, attempts, probability)),
        np.uint64,
    )


@pytest.mark.parametrize(
    "case",
    [(2, 40, 41, 0.9), (2, 40, 80, 1.0), (2, 40, 3, 0.5), (1, 5, 4, 0.9), (5, 40, 97, 0.1), (97, 3, 60, 0.9)],
)
def test_bit_flips_match_the_literal_ones(case):
    ours, theirs = flips(*case), literal_flips(*case)
    assert ours.max() < 2 ** case[1]
    assert same_frequencies(*(np.bitwise_count(strings).sum(1) for strings in (ours, theirs))) > LEVEL
    assert same_frequencies(*(np.bitwise_count(strings[:, 0]) for strings in (ours, theirs))) > LEVEL
    places = np.arange(case[1], dtype=np.uint64)
    by_bit = [(strings[..., None] >> places & np.uint64(1)).sum(0).ravel() for strings in (ours, theirs)]
    assert stats.chi2_contingency(by_bit).pvalue > LEVEL


@pytest.mark.parametrize(
    "case",
    [(39, 3, 100, 0.9), (64, 2, 128, 1.0), (200, 40, 500, 0.3), (300, 2, 200, 1.0)],
    ids=["with a rest", "all in groups", "long", "rest in groups"],
)
@pytest.mark.full(but=["with a rest"])
def test_flips_fall_on_the_parts_of_a_long_string_as_the_literal_ones_do(case):
    """The parts follow the halvings, which would show if they were too even or shared their luck."""
    ours, theirs = (np.bitwise_count(sampler(*case)) for sampler in (flips, literal_flips))
    assert stats.chi2_contingency([ours.sum(0), theirs.sum(0)]).pvalue > LEVEL
    for part in (np.s_[:], np.s_[::2], np.s_[1::4], np.s_[::8], np.s_[: case[0] // 2], np.s_[-7:]):
        assert same_frequencies(ours[:, part].sum(1), theirs[:, part].sum(1)) > LEVEL


def test_long_strings_get_exactly_their_own_attempts():
    attempts = np.array([0, 1, 2, 31, 32, 33, 64, 1799, 1800], np.int32)
    blank = jnp.zeros((2, 45, len(attempts)), jnp.uint32)
    strings = sample(lambda random: GrayCode(40).flip(random, blank, jnp.asarray(attempts), 1.0), 50)
    flipped = np.bitwise_count(strings).sum((0, 1), int).T
    assert (flipped <= attempts).all()
    assert (flipped % 2 == attempts % 2).all()


def test_the_comparison_of_flips_notices_one_attempt_more():
    counts = (
        np.bitwise_count(strings).sum(1) for strings in (flips(2, 40, 41, 0.9), literal_flips(2, 40, 42, 0.9))
    )
    assert same_frequencies(*counts) < LEVEL


@pytest.mark.parametrize(("attempts", "probability"), [(0, 0.9), (80, 0.0)])
def test_no_attempt_or_no_chance_flips_nothing(attempts, probability):
    assert not flips(2, 40, attempts, probability).any()


def steps(x, lower, upper, direction, divisor, trials):
    rule, arrays = StepRule(divisor, trials), [jnp.array([value], float) for value in (x, lower, upper)]
    heading = None if direction is None else jnp.array([direction])
    return sample(lambda random: rule.move(random, *arrays, heading), 5 * SAMPLES)[0]


@pytest.mark.parametrize(
    "case",
    [
        (1.5, 0, 3, None, 1e7, 10),
        (1.5, 0, 3, 0, 4e8, 10),
        (3 - 1e-6, 0, 3, 1, 1e7, 10),  # most trials fail, and all ten often do
        (1e-4, 0, 4, -1, 2e7, 10),
        (3.0, 0, 3, 1, 1e7, 10),  # on the bound, heading out
        (0.0, 0, 3, None, 1e7, 2),
        (90.0, 0, 100, 1, 1.0, 10),  # as in DTC, where steps may be longer than 1
        (-0.001, -0.002, 0.001, None, 100.0, 10),
    ],
)
def test_steps_match_the_literal_ones(case):
    ours = steps(*case)
    assert case[1] <= ours.min() <= ours.max() <= case[2]
    assert (
        same_distribution(ours, sample_literal(lambda random: literal.step(random, *case), 5 * SAMPLES))
        > LEVEL
    )


def test_the_comparison_of_steps_notices_one_trial_fewer():
    theirs = sample_literal(lambda random: literal.step(random, 3 - 1e-6, 0, 3, 1, 1e7, 9), 5 * SAMPLES)
    assert same_distribution(steps(3 - 1e-6, 0, 3, 1, 1e7, 10), theirs) < LEVEL


def test_clones_of_one_batch_are_independent():
    """They share the words that number their trials and attempts, which must not show."""

    def batch(random):
        x = jnp.full(2, 3 - 1e-6)
        moved = StepRule(1e7, 10).move(random, x, jnp.zeros(2), jnp.full(2, 3.0), jnp.ones(2, int))
        return moved, GrayCode(40).flip(
            random, jnp.zeros((2, 2, 2), jnp.uint32), jnp.full(2, 40, jnp.int32), 0.9
        )

    moved, strings = sample(batch, 10 * SAMPLES)
    assert stats.spearmanr(*moved).pvalue > LEVEL
    assert stats.pearsonr(*np.bitwise_count(strings).sum((0, 1)).astype(float)).pvalue > LEVEL


def test_a_fixed_variable_stays_put():
    assert (steps(2.5, 2.5, 2.5, None, 1e7, 10) == 2.5).all()


def assert_clones_alike(ours, theirs, parent):
    moves = [np.asarray(clones) - np.asarray(parent)[None] for clones in (ours, theirs)]
    assert same_frequencies(*((move != 0).sum(1) for move in moves)) > LEVEL
    assert same_frequencies(*(map(bytes, np.sign(move[:, :3])) for move in moves)) > LEVEL
    for variable in (0, -1):
        assert same_distribution(*(move[:, variable] for move in moves)) > LEVEL


@pytest.mark.parametrize(("dimension", "standing"), [(1, -1), (2, 1), (2, -1), (3, 0), (11, 1), (11, -1)])
def test_cd8_clones_match_the_literal_ones(dimension, standing):
    parent, other = np.linspace(1e-5, 2.9, dimension), np.resize([2.0, 1.0], dimension)
    other[1:2] = parent[1:2] if dimension > 2 else other[1:2]  # a variable on which the two tie

    def clone(random):
        stimulus = Stimulus(jnp.asarray(other[:, None]), None, jnp.array([standing], jnp.int32), None)
        brood = Brood.of(cells(parent[:, None]), jnp.ones(1), 1)
        return activation.differentiate_cd8(
            context(random, dimension, (0, 3)), brood, stimulus, StepRule(1e7, 10)
        ).x

    theirs = sample_literal(
        lambda random: literal.cd8_clone(random, parent.tolist(), other.tolist(), standing, (0, 3), 1e7)
    )
    assert_clones_alike(sample(clone)[:, 0].T, theirs, parent)


@pytest.mark.parametrize("dimension", [1, 2, 11])
def test_memory_clones_match_the_literal_ones(dimension):
    parent = np.linspace(0, 2.5, dimension)

    def clone(random):
        brood = Brood.of(cells(parent[:, None]), jnp.ones(1), 2)
        return activation.differentiate_memory(
            context(random, dimension, (0, 3)), brood, dimension, StepRule(50.0, 10)
        ).x

    theirs = sample_literal(lambda random: literal.memory_clone(random, parent.tolist(), (0, 3), 50.0))
    assert_clones_alike(sample(clone)[:, 1].T, theirs, parent)


def test_memory_cells_make_one_to_size_clones():
    born = sample(lambda random: activation.proliferate_memory(random, cells(np.zeros((1, 5)))).born)
    clones = born.reshape(5, 5, -1).sum(1).ravel()
    assert set(clones) == {1, 2, 3, 4, 5}
    assert stats.chisquare(np.bincount(clones)[1:]).pvalue > LEVEL


def test_an_effector_makes_its_level_rounded_up_in_clones():
    brood = Brood.of(cells(np.zeros((1, 5)), count=4), jnp.array([1, 1.01, 2, 2.7, 3]), 3)
    assert brood.born.reshape(5, 3).sum(1).tolist() == [1, 2, 2, 3, 0]


@pytest.mark.parametrize(
    ("count", "draws", "coded"), [(1, 3, False), (5, 3, False), (5, 3, True), (6, 9, False)]
)
def test_stimulation_matches_the_literal_one(count, draws, coded):
    x, strings = [0.0, 1.0, 3.0, 7.0, 2.5, 5.0], [0, 1, 3, 255, 2**39, 77]
    objective, violation, level = [1, 1, 2, 0, 9, 0], [0, 0, 0, 2, 2, 3], [3, 2, 1, 2.5, 1.05, 3]
    population = cells([x], objective, violation, level, count, as_words([strings], 40) if coded else None)
    stimulus = sample(lambda random: activation.stimulate(random, population, draws, 0.9))

    def distance(first, second):
        return (strings[first] ^ strings[second]).bit_count() if coded else (x[first] - x[second]) ** 2

    for cell in range(count):
        ours = np.array([x.index(value) for value in stimulus.x[0, cell]])
        theirs = sample_literal(
            lambda random, cell=cell: literal.stimulator(random, cell, count, draws, distance)
        )
        assert same_frequencies(ours, theirs) > LEVEL
        for other in set(ours):
            own, rival = (literal.rank(objective[each], violation[each]) for each in (cell, other))
            expected = (
                distance(cell, other),
                (rival < own) - (own < rival),
                level[cell] if own < rival else max(1, 0.9 * level[other]),
            )
            assert set(zip(*(array[cell, ours == other] for array in stimulus[1:]), strict=True)) == {
                expected
            }


def vectors(size, values):
    return st.lists(st.sampled_from(values), min_size=size, max_size=size)


@jax.jit
def negative(x, strings):
    return selection.negative_selection(cells(x, strings=strings))


@given(st.sampled_from([1, 2, 9]), st.booleans(), st.data())
def test_negative_selection_is_the_literal_one(size, coded, data):
    points = data.draw(vectors(size, range(12)))
    survivors = negative(np.array([points]), as_words([points], 40) if coded else None)
    expected = literal.negative_selection(
        size, lambda a, b: (points[a] ^ points[b]).bit_count() if coded else abs(points[a] - points[b])
    )
    assert survivors.size == len(expected)
    assert survivors.fitness.objective.tolist() == expected + [np.inf] * (size - len(expected))
    assert survivors.x[0, : len(expected)].tolist() == [points[cell] for cell in expected]


@pytest.mark.parametrize(("size", "capacity"), [(33, None), (70, 12)])
def test_negative_selection_of_many_is_the_literal_one(size, capacity):
    select = jax.jit(lambda x: selection.negative_selection(cells(x), capacity))
    for points in np.random.default_rng(0).integers(0, 3 * size, (10, size)):
        survivors = select(points[None])
        gaps = abs(points[:, None] - points)
        expected = literal.negative_selection(size, gaps.item)[:capacity]
        assert survivors.size == len(expected)
        assert survivors.fitness.objective[: len(expected)].tolist() == expected
        assert np.isinf(survivors.fitness.objective[len(expected) :]).all()


@given(vectors(8, [-1.0, 0.0, 2.0]), vectors(8, [0.0, 0.0, 0.5, 1.0]))
def test_positive_selection_keeps_the_best(objective, violation):
    chosen = selection.positive_selection(cells([range(8)], objective, violation), 5)
    assert (
        chosen.x[0].tolist() == sorted(range(8), key=lambda i: literal.rank(objective[i], violation[i]))[:5]
    )


@given(
    st.sampled_from([1, 2, 5, 8]),
    st.booleans(),
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from([0, 0.5, 1]),
)
def test_remembering_is_the_literal_one(size, filled, cd4_count, cd8_count, share):
    memory, cd4, cd8 = [*range(size)], [10, 11, 12], [20, 21, 22]
    populations = (
        cells([memory], count=size * filled),
        cells([cd4], count=cd4_count),
        cells([cd8], count=cd8_count),
    )
    result = jax.jit(selection.remember)(*populations, float(share))
    assert result.size == size
    assert result.x[0].tolist() == literal.remember(
        memory * filled, size, cd4[:cd4_count], cd8[:cd8_count], share
    )


@jax.jit
def survive(objective, violation):
    """Two parents numbered 0 and 1, then their clones. A cell's variable and string are its number."""
    numbers = jnp.arange(len(objective))
    strings = jnp.stack([0 * numbers, numbers]).astype(jnp.uint32)[:, None]
    parents = cells(numbers[None, :2], objective[:2], violation[:2], strings=strings[..., :2])
    brood = Brood.of(parents, jnp.array([1.5, 2.5]), len(objective) // 2 - 1)
    return activation.survivors(
        brood.batch(numbers[None, 2:] * 1.0, strings[..., 2:]), Fitness(objective[2:], violation[2:])
    )


@given(st.sampled_from([1, 3, 10]), st.data())
def test_only_a_strictly_better_clone_replaces_its_parent(clones, data):
    objective = data.draw(vectors(2 + 2 * clones, [-1.0, 0.0, 2.0]))
    violation = data.draw(vectors(2 + 2 * clones, [0.0, 0.5, 1.0, np.inf]))
    families = [[parent, *range(2 + parent * clones, 2 + (parent + 1) * clones)] for parent in (0, 1)]
    winners = [min(family, key=lambda i: literal.rank(objective[i], violation[i])) for family in families]
    result = survive(np.array(objective), np.array(violation))
    assert result.x[0].tolist() == result.strings[1, 0].tolist() == winners
    assert result.fitness.violation.tolist() == [violation[winner] for winner in winners]
    assert result.level.tolist() == [1.5, 2.5]
