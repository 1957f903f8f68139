"""Settings as the numbers that a compiled program takes, and the families that can share one."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jtcell.core.modelling.model import Model, Row
from jtcell.core.support.checks import is_key
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.xla.compilation import Tree


class Case(NamedTuple):
    """An algorithm on a problem at a budget."""

    algorithm: Algorithm
    model: Model
    rows: Row  # one a period
    budget: Any

    @classmethod
    def of(cls, algorithm: Algorithm, model: Model, rows: Row, evaluations: int) -> "Case":
        return typed(cls(algorithm, model, rows, np.int32(evaluations)))

    @property
    def periods(self) -> int:
        return len(self.rows.number)

    @property
    def on_host(self) -> bool:
        """Whether the problem's functions are called from Python."""
        return self.model.traceable is False

    @property
    def shape(self) -> Hashable:
        """Equal for cases that differ only in their numbers."""
        return shape_of((self.algorithm, self.model, self.rows.at(0)))


class Varying(NamedTuple):
    """Which numbers each run of a chunk has for itself. The rest are shared, which is faster."""

    leaves: frozenset[int] = frozenset()  # by their index in (algorithm, model)
    conditions: bool = False
    budget: bool = False

    @classmethod
    def among(cls, cases: Sequence[Case]) -> "Varying":
        """For cases of one shape."""
        longest = max(cases, key=lambda case: case.periods)
        leaves: set[int] = set()
        conditions = budget = False
        for case in cases:
            leaves |= _differing(case[:2], longest[:2])
            rows = longest.rows.at(slice(case.periods))
            conditions = conditions or bool(_differing((case.model, case.rows), (longest.model, rows)))
            budget = budget or case.budget != longest.budget or case.periods != longest.periods
        return cls(frozenset(leaves), conditions, bool(budget))


def typed(tree: Tree) -> Tree:
    """In NumPy arrays of JAX's current precision, whether a number came from Python, NumPy or JAX."""

    def convert(leaf: Any) -> Any:
        if is_key(leaf):
            return leaf
        array = np.asarray(leaf)
        return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)

    with np.errstate(over="ignore"):  # bounds too large for float32 are refused by name later
        return jax.tree.map(convert, tree)


def shape_of(tree: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def plain(leaf: Any) -> np.ndarray:
    """A leaf's numbers in NumPy, even if it holds keys."""
    return np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def in_lanes(leaves: Sequence[Any], owners: np.ndarray) -> Any:
    """One array whose last axis holds, for each lane, the leaf of the case that owns it."""
    if is_key(leaves[0]):
        return jnp.stack(leaves, -1)[..., owners]
    return np.stack([*map(np.asarray, leaves)], -1).take(owners, -1)


def _differing(first: Any, second: Any) -> set[int]:
    pairs = enumerate(zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True))
    return {index for index, (one, other) in pairs if plain(one).tobytes() != plain(other).tobytes()}
