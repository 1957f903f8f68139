"""Many small arrays in a few large ones. Each array that a loop carries or a call passes has a cost."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtcell.core.support.checks import is_key
from jtcell.core.xla.arrays import stack_rows
from jtcell.core.xla.compilation import Tree, barrier


def pack(tree: Any, columns: tuple[int, ...] = ()) -> Array:
    """The leaves, whose last axes are `columns`, as floats in an array [rows, *columns]."""
    rows = [
        jnp.asarray(leaf).astype(float).reshape(-1, *columns)
        for leaf in jax.tree.leaves(tree)
        if jnp.size(leaf)
    ]
    return barrier(jnp.concatenate(rows))


def unpack(table: Array, like: Tree) -> Tree:
    """The opposite. `like` has the shapes and types of one column."""
    leaves, structure = jax.tree.flatten(like)
    parts, start = [], 0
    for leaf in leaves:
        rows = jax.lax.slice_in_dim(table, start, start := start + math.prod(leaf.shape))
        parts.append(rows.reshape((*leaf.shape, *table.shape[1:])).astype(leaf.dtype))
    return jax.tree.unflatten(structure, parts)


def repack(table: Array, old: Any, new: Any) -> Array:
    """`pack(new)`, where `old` was unpacked from the vector `table`. Leaves that they share stay in it."""
    parts: list[Array] = []
    start, pairs = 0, zip(jax.tree.leaves(old), jax.tree.leaves(new), strict=True)
    for shared, group in itertools.groupby(pairs, lambda pair: pair[0] is pair[1]):
        leaves = [leaf for _, leaf in group]
        rows = table[start : (start := start + sum(map(jnp.size, leaves)))]
        if shared and len(rows) == len(table):
            return table
        parts += [rows] if shared else leaves
    return pack(parts)


class Packing:
    """A tree's leaves in one vector for each type."""

    def __init__(self, like: Any) -> None:
        self._leaves, self._structure = jax.tree.flatten(like)
        self._indices = _indices_by([leaf.dtype for leaf in self._leaves])

    @property
    def shapes(self) -> list[Any]:
        sizes = (sum(self._leaves[index].size for index in own) for own in self._indices.values())
        return [jax.ShapeDtypeStruct((size,), kind) for size, kind in zip(sizes, self._indices, strict=True)]

    def pack(self, tree: Any, arrays: Any = jnp) -> list[Any]:
        leaves = jax.tree.leaves(tree)
        groups = ([leaves[index].ravel() for index in own] for own in self._indices.values())
        return [(jnp if is_key(group[0]) else arrays).concatenate(group) for group in groups]

    def unpack(self, vectors: Sequence[Any]) -> Any:
        leaves = list(self._leaves)
        for vector, own in zip(vectors, self._indices.values(), strict=True):
            ends = itertools.accumulate((math.prod(leaves[index].shape) for index in own), initial=0)
            for index, (start, end) in zip(own, [*itertools.pairwise(ends)], strict=True):
                leaves[index] = vector[start:end].reshape(leaves[index].shape)
        return jax.tree.unflatten(self._structure, leaves)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outputs:
    """What a program returns to Python, with the scalars of each type in one array: one kernel, one copy."""

    scalars: dict[str, Array]
    others: list[Array]
    types: tuple[str | None, ...] = field(metadata={"static": True})  # of each leaf that is a scalar
    structure: Any = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> "Outputs":
        leaves, structure = jax.tree.flatten(tree)
        types = tuple(None if leaf.ndim else leaf.dtype.name for leaf in leaves)
        groups = {kind: [leaves[index] for index in own] for kind, own in _indices_by(types).items()}
        scalars = {kind: stack_rows(group) for kind, group in groups.items() if kind}
        return cls(scalars, groups.get(None, []), types, structure)

    def on_host(self) -> Any:
        """The tree, of NumPy arrays. Each keeps any axis of runs that was added at its end."""
        rows = {kind: iter(np.array(stacked)) for kind, stacked in self.scalars.items()}
        others = map(np.array, self.others)
        return jax.tree.unflatten(
            self.structure, [next(rows[kind] if kind else others) for kind in self.types]
        )


def _indices_by(kinds: Sequence[Any]) -> dict[Any, list[int]]:
    """Where each kind stands among `kinds`."""
    indices: dict[Any, list[int]] = {}
    for index, kind in enumerate(kinds):
        indices.setdefault(kind, []).append(index)
    return indices
