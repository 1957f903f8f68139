"""The variables, and the coordinates in which algorithms search them."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtcell.core.checks import InputError, is_traced

MAX_DIMENSION = 1000
MAX_STARTS = 10_000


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

    @classmethod
    def checked(cls, bounds: Any, x0: Any, integers: Any, rescale: bool, moving: bool = False) -> "Space":
        """Bounds that are `moving` come from `as_bounds`. Starting points are put inside those."""
        starts = _as_starts(x0)
        if moving:
            bounds = _without_absent(bounds)
            starts = None if starts is None else (jnp if is_traced(starts) else np).nan_to_num(starts)
        box = _checked_bounds(bounds, starts)
        whole = _checked_integers(integers, len(box))
        if whole and not is_traced(box):
            box = _narrowed(box, whole)
        if starts is not None and starts.shape[1] != len(box):
            raise InputError(f"x0 has {starts.shape[1]} variables, but bounds has {len(box)}.")
        if starts is not None and not moving:
            _check_starts(starts, box, whole)
        return cls(box, starts, whole, rescale)

    def during(self, bounds: Any) -> "Space":
        """In a period that has these `bounds`, or None if they never change."""
        return self if bounds is None else replace(self, current=bounds)

    def check_shape(self, bounds: Any) -> None:
        if len(bounds) != len(self.bounds):
            raise InputError(
                f"bounds has {len(bounds)} variables, where it had {len(self.bounds)} at first. List them "
                "all in every period, with None or (nan, nan) for one that is absent."
            )

    def check_period(self, bounds: np.ndarray) -> None:
        """Refuse what would be refused of the first period's bounds."""
        self.check_shape(bounds)
        _narrowed(_checked_bounds(_without_absent(bounds), None), self.integers)

    def box(self) -> tuple[Array, Array]:
        """The lower and upper bounds [dim] that the algorithm is told."""
        lower, upper = self._widened(self._in_force())
        if self.current is not None:
            lower, upper = (jnp.where(self._usable(), side, 0) for side in (lower, upper))
        return (lower / self._unit(), upper / self._unit()) if self.rescale else (lower, upper)

    def decode(self, coordinates: Array) -> Array:
        """The points [dim, points] that an algorithm's stand for. Functions get 0 for an absent variable."""
        x = coordinates * self._unit()[:, None] if self.rescale else coordinates
        if self.integers:
            lower, upper = self._in_force().T[:, :, None]
            whole = jnp.clip(jnp.floor(x + 0.5), jnp.ceil(lower), jnp.floor(upper))
            x = jnp.where(self._whole[:, None], jnp.where(whole == 0, 0, whole), x)  # never -0.0
        if self.current is None:
            return x
        # Under the user's own `jit` wrong bounds cannot be refused, so they spoil the point.
        return jnp.where(self._usable()[:, None], x, jnp.where(absent(self.current), 0, jnp.nan)[:, None])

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
    def _whole(self) -> np.ndarray:
        return np.isin(np.arange(self.bounds.shape[0]), self.integers)

    def _in_force(self) -> Array:
        return jnp.asarray(self.bounds if self.current is None else self.current, float)

    def _usable(self) -> Array:
        lower, upper = self._in_force().T
        return jnp.isfinite(upper - lower) & (jnp.where(self._whole, jnp.ceil(lower), lower) <= upper)

    def _widened(self, bounds: Any) -> tuple[Array, Array]:
        """Half a step beyond each end of an integer, so that all its values are equally likely."""
        lower, upper = jnp.asarray(bounds, float).T
        if not self.integers:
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


def absent(bounds: Any) -> Any:
    """Which variables a period's bounds [..., dim, 2] leave out."""
    return (bounds != bounds).all(-1)


def as_bounds(given: Any) -> Any:
    """One period's bounds as an array [dim, 2]. None for a pair, like two NaNs, is an absent variable."""
    if hasattr(given, "lb") and hasattr(given, "ub"):
        given = zip(*np.broadcast_arrays(np.ravel(given.lb), np.ravel(given.ub)), strict=True)
    if isinstance(given, list | tuple | zip):
        _check_dimension(len(given := list(given)))
        for variable, pair in enumerate(given):
            if isinstance(pair, list | tuple) and any(side is None for side in pair):
                raise InputError(
                    f"bounds[{variable}] must span a finite range, not {tuple(pair)}. "
                    "None in place of the whole pair marks an absent variable."
                )
        given = [(np.nan, np.nan) if pair is None else pair for pair in given]
    return _as_box(given)


def _without_absent(array: Any) -> Any:
    """Bounds with 0 for an absent variable. A lone NaN stays, to be refused."""
    return (jnp if is_traced(array) else np).where(absent(array)[..., None], 0, array)


def _as_box(bounds: Any) -> Any:
    form = "bounds must be one (lower, upper) pair of numbers a variable, such as [(0, 3), (0, 4)]"
    try:
        _check_dimension(len(bounds))
        box = jnp.asarray(bounds, float) if is_traced(bounds) else np.array(bounds, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{form}{', not None' if bounds is None else ''}.") from None
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        hint = " For bounds that change, give a function of the environment." * (box.ndim == 3)
        raise InputError(f"{form}, not an array of shape {box.shape}.{hint}")
    return box


def _checked_bounds(bounds: Any, starts: Any) -> Any:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's, where one pair may serve every variable
        _check_dimension(np.size(bounds.lb))
        bounds = np.column_stack(np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub)))
        if len(bounds) == 1 and starts is not None:
            bounds = bounds.repeat(starts.shape[1], 0)
    box = _as_box(bounds := list(bounds) if isinstance(bounds, zip) else bounds)
    for variable, (lower, upper) in enumerate([] if is_traced(box) else box.tolist()):
        if not np.isfinite(upper - lower):
            shown = tuple(
                None if side is None else float(side) for side in np.array(bounds, object)[variable]
            )
            raise InputError(f"bounds[{variable}] must span a finite range, not {shown}.")
        if lower > upper:
            raise InputError(f"bounds[{variable}] is reversed: lower {lower} is above upper {upper}.")
    return box


def _check_dimension(dimension: int) -> None:
    if dimension > MAX_DIMENSION:
        raise InputError(f"bounds has {dimension:,} variables, and the limit is {MAX_DIMENSION:,}.")


def _checked_integers(integers: Any, dimension: int) -> tuple[int, ...]:
    form = f"integers must list indices from 0 to {dimension - 1}, or be True or False for each variable"
    if isinstance(integers, bool | np.bool_):
        return tuple(range(dimension if integers else 0))
    try:
        given = np.ravel(
            () if integers is None else sorted(integers) if isinstance(integers, set) else integers
        )
    except (TypeError, ValueError):
        raise InputError(f"{form}, not {integers!r}.") from None
    if given.dtype == bool and len(given) == dimension:
        return tuple(np.flatnonzero(given).tolist())
    if len(given) and (given.dtype.kind not in "iu" or given.min() < -dimension or given.max() >= dimension):
        raise InputError(f"{form}, not {integers!r}.")
    indices = sorted((given % dimension).tolist())
    if len(set(indices)) < len(indices) or (dimension == 2 and given.tolist() == [1, 0]):
        raise InputError(f"{form}. {integers!r} is a mask of 0 and 1, or names a variable twice.")
    return tuple(indices)


def _narrowed(box: np.ndarray, integers: tuple[int, ...]) -> np.ndarray:
    for variable in integers:
        lower, upper = box[variable]
        if np.ceil(lower) > upper:
            raise InputError(
                f"variable {variable} is an integer, but none lies in its bounds ({lower}, {upper})."
            )
        box[variable] = np.ceil(lower), np.floor(upper)
    return box


def _as_starts(x0: Any) -> Any:
    if x0 is None:
        return None
    if hasattr(x0, "shape") and x0.shape:
        _check_start_count(x0.shape)
    try:
        starts = jnp.asarray(x0, float) if is_traced(x0) else np.array(x0, float)
    except (TypeError, ValueError):
        raise InputError("x0 must be one point, or a list of points of one length.") from None
    if starts.ndim > 2 or not starts.size:
        raise InputError(f"x0 must be one point or a list of points, not an array of shape {starts.shape}.")
    _check_start_count(starts.shape)
    return starts.reshape(1, -1) if starts.ndim < 2 else starts


def _check_start_count(shape: tuple[int, ...]) -> None:
    if shape and shape[-1] > MAX_DIMENSION:
        raise InputError(f"x0 has {shape[-1]:,} variables, and the limit is {MAX_DIMENSION:,}.")
    if len(shape) > 1 and shape[0] > MAX_STARTS:
        raise InputError(f"x0 has {shape[0]:,} points, and the limit is {MAX_STARTS:,}.")


def _check_starts(starts: Any, box: Any, integers: tuple[int, ...]) -> None:
    if is_traced((starts, box)):
        return
    starts[:, integers] = np.floor(starts[:, integers] + 0.5)
    for point, variable in np.argwhere(~((box[:, 0] <= starts) & (starts <= box[:, 1]))):
        place = f"x0[{variable}]" if len(starts) == 1 else f"x0[{point}][{variable}]"
        raise InputError(
            f"{place} is {starts[point, variable]}, outside its bounds {tuple(box[variable].tolist())}."
        )
