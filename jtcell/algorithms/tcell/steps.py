"""The step that moves a real-valued receptor (the DCTC paper's equations 5 and 6).

Several trials for every variable of every clone make this DCTC's hottest code. So a trial is one random
word, its length is float32 and is compared as a logarithm, and only the accepted length is raised to
a power. Positions keep the run's precision.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

from jtcell.core.xla.arrays import loop, most_in_any_run
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random, cross, derive

_FIRST_TRIALS = 3  # always made. On g24_4 a whole chunk needs more in one batch of a thousand
_MANY_ENTRIES = 1000  # of which some nearly always need more trials, so that one kernel for all is faster


class StepRule(NamedTuple):
    """Steps of length (U(0, range) / divisor) ^ U(0, 1).

    One that leaves the box is drawn again. After `trials` of those the variable is drawn uniformly.
    """

    divisor: ArrayLike
    trials: int

    def move(
        self, random: Random, x: Array, lower: Array, upper: Array, direction: Array | None = None
    ) -> Array:
        """Move each entry of `x` in its `direction`: 1, -1, or 0 or None for a coin toss each trial."""
        entry_words = barrier(random.words(x.shape))
        trial_seed = random.words(())
        first = self.trials if x.size > _MANY_ENTRIES else min(self.trials, _FIRST_TRIALS)
        # Logarithms are scaled so that the integers below can stand for uniform numbers.
        log_scale = _log2(upper - lower) - barrier(_log2(self.divisor) + 15)
        log_scale = barrier(jnp.broadcast_to(log_scale, x.shape))
        room_up, room_down = (barrier(_log2(room) * 2**16) for room in (upper - x, x - lower))

        def step_of(word: Array) -> tuple[Array, Array]:
            """Whether the step goes up, and 2^16 times the logarithm of its length."""
            up = word < 0
            if direction is not None:
                up = jnp.where(direction == 0, up, direction > 0)
            exponent, base = (word >> 15) & 0xFFFF, word & 0x7FFF
            return up, exponent.astype(jnp.float32) * (_log2(base) + log_scale)

        @jax.jit
        def attempt(accepted: Array, trial_word: Array) -> Array:
            word = cross(trial_word, entry_words).astype(jnp.int32) | 1  # so 0 can stand for no step
            up, log_length = step_of(word)
            inside = log_length <= jnp.where(up, room_up, room_down)
            return accepted | jnp.where(inside & (accepted == 0), word, 0)

        def attempt_later(number: Array, accepted: Array) -> Array:
            return attempt(accepted, barrier(derive(trial_seed, first + number)))

        trial_words = barrier(derive(trial_seed, np.arange(first, dtype=np.int32)))
        accepted = barrier(reduce(attempt, trial_words, jnp.zeros(x.shape, jnp.int32)))
        if later := self.trials - first:
            failed = barrier((accepted == 0).astype(jnp.int32).max())
            accepted = loop(most_in_any_run(failed * later, later), attempt_later, accepted)

        found, (up, log_length) = accepted != 0, step_of(accepted)
        share = (entry_words >> 8).astype(jnp.int32).astype(jnp.float32) * 2.0**-24
        length = _exp2(log_length * 2.0**-16)
        amount = barrier(jnp.where(found, jnp.where(up, length, -length), share)).astype(x.dtype)
        moved = jnp.where(found, x + amount, lower + amount * (upper - lower))
        return jnp.where(moved < lower, lower, jnp.where(moved > upper, upper, moved))


def step_lengths(random: Random, shape: tuple[int, ...], scale: Array) -> Array:
    """In float32, U(0, `scale`) ^ U(0, 1) with a random sign."""
    base, exponent = (random.uniform(shape, jnp.float32) for _ in range(2))
    length = _exp2(exponent * (_log2(base) + barrier(_log2(scale))))
    return barrier(jnp.where(random.chance(shape, 0.5), length, -length))


def _polynomial(function: Callable[[Any], Any], degree: int, domain: list[int]) -> Callable[[Array], Array]:
    powers = Chebyshev.interpolate(function, degree, domain).convert(kind=Polynomial).coef.tolist()
    return lambda value: reduce(lambda total, power: total * value + power, reversed(powers))


# Read as an integer, a float32 is nearly its own logarithm. XLA's log and exp are often not vectorised.
_LOG_REST = _polynomial(lambda mantissa: np.log2(mantissa) - (mantissa - 1) - 127, 3, [1, 2])
_EXP_REST = _polynomial(np.exp2, 3, [0, 1])


def _log2(value: ArrayLike) -> Array:
    """To within 0.001, and -127 at 0."""
    pattern = lax.bitcast_convert_type(jnp.asarray(value).astype(jnp.float32), jnp.int32)
    mantissa = lax.bitcast_convert_type(pattern & 0x007FFFFF | 0x3F800000, jnp.float32)
    return pattern.astype(jnp.float32) * 2.0**-23 + _LOG_REST(mantissa)


def _exp2(value: Array) -> Array:
    """To within 0.02%, and 0 from -127 down."""
    value = jnp.clip(value, -127, 127)
    whole = jnp.floor(value)
    pattern = lax.bitcast_convert_type(whole + (127 + 2.0**23), jnp.int32) << 23
    return lax.bitcast_convert_type(pattern, jnp.float32) * _EXP_REST(value - whole)
