"""The variables, and the coordinates in which algorithms search them."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtcell.core.modelling.variables import (
    absent,
    as_starts,
    check_starts,
    checked_bounds,
    checked_integers,
    narrowed,
    without_absent,
)
from jtcell.core.support.checks import InputError, is_traced


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """An algorithm sees a box of real numbers, and the functions see the points that those stand for.

    An integer variable is a real one that is rounded. If `rescale`, each variable is measured in the power
    of two that makes its range above 2 and at most 4, so that converting loses nothing. Where bounds change,
    those units stay the first period's, so that the points which an algorithm remembers keep their places.
    """

    bounds: Any  # [dim, 2]; the first period's, with 0 for a variable that is absent then
    starts: Any  # [points, dim], or None
    integers: tuple[int, ...] = field(metadata={"static": True})
    rescale: bool = field(metadata={"static": True})
    current: Any = None  # [dim, 2], where bounds change: this period's, with NaN for an absent variable
    integer_mask: Any = None  # [dim], in place of `integers` for a program that serves any of them

    @classmethod
    def checked(cls, bounds: Any, x0: Any, integers: Any, rescale: bool, moving: bool = False) -> "Space":
        """Bounds that are `moving` come from `as_bounds`. Starting points are put inside those."""
        starts = as_starts(x0)
        if moving:
            bounds = without_absent(bounds)
            starts = None if starts is None else (jnp if is_traced(starts) else np).nan_to_num(starts)
        box = checked_bounds(bounds, starts)
        whole = checked_integers(integers, len(box))
        if whole and not is_traced(box):
            box = narrowed(box, whole)
        if starts is not None and starts.shape[1] != len(box):
            raise InputError(f"x0 has {starts.shape[1]} variables, but bounds has {len(box)}.")
        if starts is not None and not moving:
            check_starts(starts, box, whole)
        return cls(box, starts, whole, rescale)

    def during(self, bounds: Any) -> "Space":
        """In a period that has these `bounds`, or None if they never change."""
        return self if bounds is None else replace(self, current=bounds)

    def masked(self) -> "Space":
        """With its integers as data, so that they do not shape a program."""
        return replace(self, integers=(), integer_mask=self._whole)

    def check_shape(self, bounds: Any) -> None:
        if len(bounds) != len(self.bounds):
            raise InputError(
                f"bounds has {len(bounds)} variables, where it had {len(self.bounds)} at first. List them "
                "all in every period, with None or (nan, nan) for one that is absent."
            )

    def check_period(self, bounds: np.ndarray) -> None:
        """Refuse what would be refused of the first period's bounds."""
        self.check_shape(bounds)
        narrowed(checked_bounds(without_absent(bounds), None), self.integers)

    def box(self) -> tuple[Array, Array]:
        """The lower and upper bounds [dim] that the algorithm is told."""
        lower, upper = self._widened(self._in_force())
        if self.current is not None:
            lower, upper = (jnp.where(self._usable(), side, 0) for side in (lower, upper))
        return (lower / self._unit(), upper / self._unit()) if self.rescale else (lower, upper)

    def decode(self, coordinates: Array) -> Array:
        """The points [dim, points] that an algorithm's stand for. Functions get 0 for an absent variable."""
        x = coordinates * self._unit()[:, None] if self.rescale else coordinates
        if self._has_integers:
            lower, upper = self._in_force().T[:, :, None]
            whole = jnp.clip(jnp.floor(x + 0.5), jnp.ceil(lower), jnp.floor(upper))
            x = jnp.where(self._whole[:, None], jnp.where(whole == 0, 0, whole), x)  # never -0.0
        if self.current is None:
            return x
        # Under the user's own `jit` wrong bounds cannot be refused, so they spoil the point.
        return jnp.where(self._usable()[:, None], x, jnp.where(absent(self.current), 0, jnp.nan)[:, None])

    def confined(self, x: Array) -> Array:
        """The nearest point [dim] within the bounds, with their middle for NaN. On a bound its slope is 1."""
        lower, upper = self._in_force().T
        middle = self.decode(jnp.stack(self.box()).mean(0)[:, None])[:, 0]
        return jnp.select([jnp.isnan(x), x < lower, x > upper], [middle, lower, upper], x)

    def units(self) -> Array:
        """By which coordinates are multiplied to give the variables."""
        return self._unit() if self.rescale else jnp.ones(len(self.bounds))

    def stretch(self) -> Array:
        """The derivative of each variable by its coordinate."""
        return jnp.where(self._whole, 0, self.units())

    def reported(self, x: Array) -> Array:
        """Points [..., dim] as results show them, with NaN for an absent variable."""
        if self.current is None:
            return x
        return jnp.where(jnp.broadcast_to(absent(self.current), x.shape), jnp.nan, x)

    def encoded_starts(self) -> Array:
        """The starting points [dim, points] in the algorithm's coordinates."""
        x = jnp.asarray(self.starts, float).T
        return x / self._unit()[:, None] if self.rescale else x

    @property
    def _has_integers(self) -> bool:
        return bool(self.integers) or self.integer_mask is not None

    @property
    def _whole(self) -> Any:
        if self.integer_mask is not None:
            return self.integer_mask
        return np.isin(np.arange(self.bounds.shape[0]), self.integers)

    def _in_force(self) -> Array:
        return jnp.asarray(self.bounds if self.current is None else self.current, float)

    def _usable(self) -> Array:
        lower, upper = self._in_force().T
        return jnp.isfinite(upper - lower) & (jnp.where(self._whole, jnp.ceil(lower), lower) <= upper)

    def _widened(self, bounds: Any) -> tuple[Array, Array]:
        """Half a step beyond each end of an integer, so that all its values are equally likely."""
        lower, upper = jnp.asarray(bounds, float).T
        if not self._has_integers:
            return lower, upper
        return jnp.where(self._whole, jnp.ceil(lower) - 0.5, lower), jnp.where(
            self._whole, jnp.floor(upper) + 0.5, upper
        )

    def _unit(self) -> Array:
        lower, upper = self._widened(self.bounds)
        half, kind = (upper - lower) / 2, jnp.finfo(lower.dtype)
        # The largest power of two below it: the float before it, without its mantissa.
        pattern = lax.bitcast_convert_type(half, jnp.result_type(int)) - 1
        unit = lax.bitcast_convert_type(pattern & -(1 << kind.nmant), lower.dtype)
        return jnp.where(half > kind.tiny, unit, 1)
