"""MemeticTCell's state, and the three arrays in which it is carried from step to step."""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from jtcell.algorithms.memetic.history import Memory, Motion
from jtcell.algorithms.memetic.maturation import CONVERGED, Search
from jtcell.algorithms.memetic.niches import Niches
from jtcell.core.packing import pack, unpack
from jtcell.core.phases import Context, Phase, Step, Steps, Update
from jtcell.core.ranking import Fitness


class State(NamedTuple):
    niches: Niches
    search: Search
    patient: Array  # the place of the effector that local search works on
    trust: Array  # in derivatives, from 0 to 1
    allowance: Array  # evaluations that local search may spend
    credit: Array  # turns that are owed to the best effector
    motion: Motion
    memory: Memory
    recalling: Array  # whether the memory waits to be tried
    turn: Array  # [niches]: the order in which stale effectors are evaluated
    changed: Array  # whether the problem ever has


class Packed(NamedTuple):
    niches: Array
    search: Array
    rest: Array


class Layout(NamedTuple):
    """The sizes that, with the problem's, give the state its shapes."""

    niche_count: int
    memory_size: int

    def blank(self, context: Context) -> Packed:
        state = self._blank(*self._sizes(context))
        return Packed(
            Niches.empty(context.dimension, len(state.turn)).table, pack(state.search), pack(_rest(state))
        )

    def lifted(self, steps: Steps) -> Steps:
        """Steps on a `State`, as steps on its packed form."""
        return [self._lift(step) for step in steps]

    def _lift(self, step: Step) -> Step:
        def reading(function: Callable[..., Any]) -> Callable[..., Any]:
            return lambda packed, context: function(self._opened(packed, context), context)

        def writing(function: Callable[..., State]) -> Callable[..., Packed]:
            def write(packed: Packed, *given: Any) -> Packed:
                new = function(old := self._opened(packed, given[-1]), *given)
                search = packed.search if new.search is old.search else pack(new.search)
                return Packed(new.niches.table, search, pack(_rest(new)))

            return write

        if isinstance(step, Phase):
            return Phase(reading(step.ask), writing(step.tell))
        if isinstance(step, Update):
            return Update(writing(step.apply))
        nested: Any = step
        return dataclasses.replace(
            nested, condition=reading(nested.condition), steps=self.lifted(nested.steps)
        )

    def _opened(self, packed: Packed, context: Context) -> State:
        like = _like(self, self._sizes(context), packed.rest.dtype)
        niches, search = Niches(packed.niches, context.dimension), unpack(packed.search, like.search)
        return unpack(packed.rest, _rest(like))._replace(niches=niches, search=search)

    def _sizes(self, context: Context) -> tuple[int, int]:
        return context.dimension, context.inequality_count + 2 * context.equality_count

    def _blank(self, dimension: int, limit_count: int) -> Any:
        """Without its niches."""
        count = min(self.niche_count, max(2, 200_000 // dimension**2))  # each has a matrix
        zero, no = jnp.zeros(()), jnp.bool_(False)
        search = Search.starting(jnp.zeros(dimension), Fitness.unknown(()), limit_count)
        return State(
            niches=cast(Niches, None),
            search=search._replace(status=jnp.int32(CONVERGED)),
            patient=jnp.int32(0),
            trust=zero + 0.8,
            allowance=zero,
            credit=zero,
            motion=Motion.unknown(),
            memory=Memory(jnp.zeros((dimension, self.memory_size)), jnp.zeros(self.memory_size, bool)),
            recalling=no,
            turn=jnp.arange(count, dtype=jnp.int32),
            changed=no,
        )


def _rest(state: Any) -> Any:
    return state._replace(niches=None, search=None)


@cache
def _like(layout: Layout, sizes: tuple[int, int], _: object) -> State:
    return jax.eval_shape(lambda: layout._blank(*sizes))
