import itertools

import numpy as np
import pytest
from scipy import stats

from jtcell.analysis.sign_flips import against_the_best, least_p_value, main_effect


def by_scipy(scores, statistic):
    """The exact p-value, with a sign for each run."""
    return stats.permutation_test(
        (np.ones(len(scores)),),
        lambda signs: statistic(signs @ scores / len(scores)),
        permutation_type="samples",
        alternative="greater",
        vectorized=False,
    ).pvalue


@pytest.mark.parametrize(("wins", "runs"), [(5, 5), (6, 6), (7, 8), (11, 13), (30, 45)])
def test_two_settings_get_the_sign_test(wins, runs):
    ranks = np.array([[2, 1]] * wins + [[1, 2]] * (runs - wins))
    sampling_error = 0.008 if runs > 13 else 1e-12  # three deviations of 4,096 random patterns
    assert against_the_best(ranks) == pytest.approx(
        [stats.binomtest(wins, runs).pvalue, 1], abs=sampling_error
    )
    assert wins < runs or least_p_value(runs) == against_the_best(ranks)[0]


def test_each_step_is_scipys_test_of_the_range_of_those_left():
    scores = np.random.default_rng(1).normal([0.8, 0, 3, 0.3, 1.6], size=(8, 5))
    order = np.argsort(scores.mean(0))
    steps = [by_scipy(scores[:, order[:count]], np.ptp) for count in range(5, 1, -1)]
    np.testing.assert_allclose(against_the_best(scores)[order[:0:-1]], np.maximum.accumulate(steps))
    assert min(steps) < 0.05 < max(steps)


@pytest.mark.parametrize(
    "streams",
    [list(range(16)), [0] * 15 + [1], [0] * 8 + [1] * 8],
    ids=["independent", "one apart", "two blocks"],
)
def test_equal_settings_are_seldom_told_apart_however_they_share_their_streams(streams):
    """Four hopeless settings stand beside them. A test that pools the variances fails here."""
    random, trials = np.random.default_rng(2), 400
    false = hopeless = 0
    for _ in range(trials):
        errors = np.hstack([random.normal(size=(8, 16))[:, streams], np.tile([9, 10, 11, 12], (8, 1))])
        p_values = against_the_best(stats.rankdata(errors, axis=1))
        false, hopeless = false + (p_values[:16] < 0.05).any(), hopeless + (p_values[16:] < 0.05).all()
    assert stats.binomtest(false, trials, 0.05, "greater").pvalue > 0.05
    assert hopeless > 0.9 * trials


def test_in_a_full_grid_an_effect_is_that_of_the_plain_means():
    first, second = np.array([*itertools.product(range(3), range(4))]).T
    scores = np.random.default_rng(3).normal(0.4 * first, size=(9, 12))
    effect, means = main_effect(scores, first, [second]), scores.reshape(9, 3, 4).mean(2)
    np.testing.assert_allclose(effect.scores, means)
    assert effect.squares == pytest.approx(4 * 3 * means.mean(0).var())
    assert effect.p_value == pytest.approx(by_scipy(means, np.var))


def test_a_parameter_is_not_credited_with_the_effect_of_one_that_it_goes_with():
    """One at a time, so the plain mean at the second's first value holds all of the first's bad values."""
    first, second = np.array([[0, 1, 2, 0, 0], [0, 0, 0, 1, 2]])
    scores = np.tile(10.0 * first, (8, 1))
    idle, strong = main_effect(scores, second, [first]), main_effect(scores, first, [second])
    np.testing.assert_allclose(idle.scores, scores.mean())
    assert (idle.squares, idle.p_value) == pytest.approx((0, 1))
    np.testing.assert_allclose(strong.scores[0], [0, 10, 20], atol=1e-9)
    assert (strong.squares, strong.p_value) == pytest.approx((200, 2**-7))


def test_parameters_that_only_change_together_have_no_effects_of_their_own():
    scores = np.arange(8.0).reshape(2, 4)
    assert main_effect(scores, np.array([0, 0, 1, 1]), [np.array([1, 1, 0, 0])]) is None
    assert main_effect(scores, np.array([0, 1, 2, 2]), [np.array([0, 0, 1, 1])]) is None
