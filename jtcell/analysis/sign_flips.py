"""Tests of settings whose runs are paired, as those of a parameter study are by their random streams.

Each takes scores [runs, settings], of which lower is better. If some settings are equally good, a run's
differences between them are as likely to have the opposite signs. So a statistic is compared with its values
when whole runs are negated. That assumes neither equal variances nor independent settings, and settings that
share a random stream are far from independent. With n runs no p-value is below 2 ** (1 - n).
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

_FREE_RUNS = 12  # with up to one more, every pattern of signs is tried; beyond, as many random ones
_BLOCK = 128  # patterns at a time, which bounds the memory
_ROUNDING = 1e-9  # scores are ranks, so anything smaller is a tie


class MainEffect(NamedTuple):
    scores: np.ndarray  # [runs, values]: the mean at each value, adjusted for the other parameters
    squares: float  # the sum of squares that it explains among the settings' mean scores
    p_value: float


def least_p_value(runs: int) -> float:
    return 0.5 ** min(runs - 1, _FREE_RUNS)


def against_the_best(scores: np.ndarray) -> np.ndarray:
    """For each setting, the p-value of its being as good as the best, by Westfall and Young's step-down.

    The worst setting is tested by the range of all the means, the next by the range without the worst, and so
    on. This allows for the number of settings, and for the best having been picked from the same runs.

    >>> against_the_best(np.array([[1, 2, 3], [2, 1, 3]] * 5)).round(3).tolist()
    [1.0, 1.0, 0.002]
    """
    order = np.argsort(scores.mean(0), kind="stable")

    def ranges(means: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(means, -1) - np.minimum.accumulate(means, -1)

    p_values = np.empty(len(order))
    p_values[order[::-1]] = np.maximum.accumulate(_p_values(scores[:, order], ranges)[::-1])
    return p_values


def main_effect(scores: np.ndarray, own: np.ndarray, others: Sequence[np.ndarray]) -> MainEffect | None:
    """A parameter's effect in the additive model, by least squares, with its type II sum of squares.

    `own` and each of `others` number a parameter's values from 0, for each setting. In a full grid the
    adjusted means are the plain ones. The answer is None if the settings confound the parameter with others.
    """
    indicators, *rest = (np.eye(each.max() + 1)[each] for each in (own, *others))
    explained = linalg.orth(np.hstack([np.ones((len(own), 1)), *rest]), _ROUNDING)
    left, sizes, right = linalg.svd(indicators - explained @ (explained.T @ indicators), full_matrices=False)
    kept = sizes > _ROUNDING
    if not 0 < kept.sum() == own.max():
        return None
    parts = scores @ left[:, kept]
    effects = parts / sizes[kept] @ right[kept]
    effects += (scores.mean(1) - effects @ indicators.mean(0))[:, None]

    def length(means: np.ndarray) -> np.ndarray:
        return np.linalg.norm(means, axis=-1)

    return MainEffect(effects, float(length(parts.mean(0)) ** 2), float(_p_values(parts, length)))


def _p_values(scores: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The share of the patterns of signs under which a statistic of the means is as large as it is."""
    signs, observed = _signs(len(scores)), statistic(scores.mean(0)) - _ROUNDING
    blocks = (signs[start : start + _BLOCK] for start in range(0, len(signs), _BLOCK))
    return np.sum(
        [(statistic(block @ scores / len(scores)) >= observed).sum(0) for block in blocks], 0
    ) / len(signs)


@functools.lru_cache(1)
def _signs(runs: int) -> np.ndarray:
    """Patterns [patterns, runs], of which the first changes nothing. Negating every run would not either."""
    if runs <= _FREE_RUNS + 1:
        flips = np.arange(2 ** (runs - 1))[:, None] >> np.arange(runs) & 1
    else:  # seeded, so that the same runs give the same report
        flips = np.random.default_rng(0).integers(2, size=(2**_FREE_RUNS, runs), dtype=np.int8)
        flips[0] = 0
    return 1 - 2 * flips
