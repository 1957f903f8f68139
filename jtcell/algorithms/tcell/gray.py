"""Gray-coded receptors.

A variable's string is held in two 32-bit words, high and low, of half its bits each, since float32
mode has no 64-bit integers. Strings of many cells are [2, dim, cells].
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jtcell.core.xla.arrays import loop, most_in_any_run, sum_rows
from jtcell.core.xla.compilation import barrier
from jtcell.core.xla.random import Random, cross, derive

MAX_BITS = 52  # all that a float64 can tell apart

# Offering each flip to every word is quadratic. Up to here it is within about twice the time of groups,
# which take longer to compile.
_FEW_VARIABLES = 32
_SMALLEST_GROUP = 4  # variables; 2 and 3 are about as fast, and 8 is slower with 1,000 variables
_WORD = 32  # bits
_DIGITS = 12
_BLOCK = 16  # attempts made at once


@dataclass(frozen=True)
class GrayCode:
    """Strings of `bits` bits a variable."""

    bits: int

    @property
    def _widths(self) -> tuple[int, int]:
        return self.bits - self.bits // 2, self.bits // 2

    def draw(self, random: Random, dimension: int, cells: int) -> Array:
        """Uniform strings."""
        return random.words((2, dimension, cells)) & self._masks()

    def decode(self, strings: Array, lower: Array, upper: Array) -> Array:
        """The points [dim, cells] that the strings stand for (the DCTC paper's equation 7)."""
        for shift in (1, 2, 4, 8, 16):
            strings = strings ^ (strings >> shift)
        high, low = strings.astype(jnp.int32)
        low_values = 2 ** self._widths[1]
        low = jnp.where(high & 1, low_values - 1 - low, low)  # the high half's parity carries on
        share = (high.astype(float) * low_values + low.astype(float)) / float(2**self.bits - 1)
        lower, upper = lower[:, None], upper[:, None]
        return jnp.minimum(lower + share * (upper - lower), upper)

    def encode(self, x: Array, lower: Array, upper: Array) -> Array:
        """The strings that stand for the points `x` [dim, cells], to within one step of the code."""
        width = (upper - lower)[:, None]
        high_values, low_values = (2**bits for bits in self._widths)
        steps = (x - lower[:, None]) / jnp.where(width > 0, width, 1) * high_values
        high = jnp.minimum(steps.astype(jnp.int32), high_values - 1)
        low = jnp.minimum(((steps - high) * low_values).astype(jnp.int32), low_values - 1)
        plain = jnp.stack([high, jnp.where(high & 1, low_values - 1 - low, low)]).astype(jnp.uint32)
        return plain ^ (plain >> 1)

    def flip(self, random: Random, strings: Array, attempts: Array, probability: ArrayLike) -> Array:
        """Make `attempts` [cells] attempts on each string, each of which may invert one random bit.

        A bit that is hit twice is back as it was. `attempts` may not be above a string's length.
        """
        return self._flip(random, strings, attempts, probability, self.bits * strings.shape[1])

    def _flip(
        self, random: Random, strings: Array, attempts: Array, probability: ArrayLike, most: int
    ) -> Array:
        """With at `most` so many attempts on each string, which for a group may be above its length."""
        _, dimension, cells = strings.shape
        if dimension > _FEW_VARIABLES:
            return self._flip_in_groups(random, strings, attempts, probability, most)
        length = self.bits * dimension
        string_words, attempt_seed = barrier((random.words((1, cells)), random.words(())))
        attempts = jnp.where(jnp.asarray(probability) > 0, attempts, 0)
        stretch = jnp.asarray(length / jnp.maximum(probability, 1e-20) * 2.0**-31, jnp.float32)

        def positions(numbers: Array) -> Array:
            """The bit that each attempt hits. One that falls past the string's end has failed."""
            words = cross(barrier(derive(attempt_seed, numbers[:, None])), string_words)
            drawn = (words >> 1).astype(jnp.int32).astype(jnp.float32)
            return barrier(jnp.where(numbers[:, None] < attempts[None], _floor(drawn * stretch), length))

        starts = self.bits * np.arange(dimension)[None] + np.array([[0], [self._widths[0]]])  # [2, dim]

        def block(number: Array, strings: Array) -> Array:
            position = positions(number * _BLOCK + np.arange(_BLOCK, dtype=np.int32))
            # A shift of 32 or more, as a negative one is here, gives 0.
            ones = jnp.uint32(1) << (position[:, None, None] - starts.astype(np.uint32)[None, :, :, None])
            return strings ^ (jax.lax.reduce_xor(ones, (0,)) & self._masks())

        return loop(_blocks(attempts, most), block, strings)

    def independent_flips(self, random: Random, dimension: int, probability: Array) -> Array:
        """Strings whose every bit is set with its cell's `probability` [cells], to the nearest 2^-12."""
        digits = barrier(jnp.round(probability * 2**_DIGITS).astype(jnp.int32))[None, None]
        flips = jnp.zeros((2, dimension, len(probability)), jnp.uint32)
        # From the last binary digit to the first, a 0 halves a bit's chance, and a 1 halves its lack.
        for digit in range(_DIGITS):
            fair = random.words(flips.shape)
            flips = jnp.where(digits >> digit & 1 == 1, flips | fair, flips & fair)
        return barrier(jnp.where(digits < 2**_DIGITS, flips, ~np.uint32(0)) & self._masks())

    def _flip_in_groups(
        self, random: Random, strings: Array, attempts: Array, probability: ArrayLike, most: int
    ) -> Array:
        """Share the attempts among equal groups of a few variables, and flip each as a string of its own.

        The groups number a power of two, so that tosses of a coin can halve the attempts again and again.
        """
        _, dimension, cells = strings.shape
        halvings = (dimension // _SMALLEST_GROUP).bit_length() - 1
        grouped = dimension >> halvings << halvings
        shares = attempts if grouped == dimension else successes(random, attempts, grouped / dimension, most)
        others = barrier(attempts - shares)
        for _ in range(halvings):
            first = _heads(random, shares, most)
            shares = barrier(jnp.concatenate([first, shares - first]))
        groups = strings[:, :grouped].reshape(2, -1, len(shares))
        flipped = self._flip(random, groups, shares, probability, most).reshape(2, grouped, cells)
        if grouped == dimension:
            return flipped
        return jnp.concatenate(
            [flipped, self._flip(random, strings[:, grouped:], others, probability, most)], 1
        )

    def _masks(self) -> np.ndarray:
        return np.array([2**width - 1 for width in self._widths], np.uint32)[:, None, None]


def successes(random: Random, attempts: Array, probability: ArrayLike, most: int) -> Array:
    """How many of `attempts` [cells], each at `most` so many, succeed.

    Where few do, it pays to count them before choosing bits.
    """
    cell_words, attempt_seed = barrier((random.words(attempts.shape), random.words(())))
    threshold = jnp.round(jnp.asarray(probability) * 2**24).astype(jnp.int32)

    def block(number: Array, count: Array) -> Array:
        numbers = number * _BLOCK + np.arange(_BLOCK, dtype=np.int32)
        for attempt, word in zip(numbers, barrier(derive(attempt_seed, numbers)), strict=True):
            count += ((cross(word, cell_words) >> 8).astype(jnp.int32) < threshold) & (attempt < attempts)
        return count

    return loop(_blocks(attempts, most), block, jnp.zeros_like(attempts))


def hamming_distance(first: Array, second: Array) -> Array:
    """Between strings [2, dim, ...]."""
    high, low = jax.lax.population_count(first ^ second).astype(jnp.int32)
    return sum_rows(high + low, lambda count: count).astype(jnp.int32)


def _heads(random: Random, tosses: Array, most: int) -> Array:
    """`successes` at even odds, where each bit of a random word is a toss."""
    cell_words = barrier(random.words(tosses.shape))

    def toss_word(number: Array, count: Array) -> Array:
        spare = jnp.maximum((number + 1) * _WORD - tosses, 0).astype(jnp.uint32)
        return count + jax.lax.population_count(derive(cell_words, number) >> spare).astype(count.dtype)

    words = most_in_any_run(barrier((tosses.max() + _WORD - 1) // _WORD), -(-most // _WORD))
    return loop(words, toss_word, jnp.zeros_like(tosses))


def _blocks(attempts: Array, most: int) -> Array:
    """Enough for all the `attempts` [cells]."""
    return most_in_any_run(barrier((attempts.max() + _BLOCK - 1) // _BLOCK), -(-most // _BLOCK))


def _floor(value: Array) -> Array:
    """A float32 rounded down to uint32, or at least 2^23 if it is. A conversion would check the range."""
    return jax.lax.bitcast_convert_type(jnp.floor(value) + 2.0**23, jnp.uint32) - np.float32(2**23).view(
        np.uint32
    )
