"""The algorithm and the problem whose runs version 0.1 stored in results/."""

import jax.numpy as jnp

import jtcell
from jtcell.building import Algorithm, Batch, Phase


class Mine(Algorithm):
    def initial_state(self, context):
        return jnp.int32(0)

    def start(self):
        return []

    def after_change(self):
        return []

    def iteration(self):
        return [Phase(self.ask, lambda state, *_: state)]

    def ask(self, state, context):
        return Batch(1.0 * context.random.uniform((context.dimension, 5)), jnp.ones(5, bool))


def orbit(speed=0.5):
    return jtcell.Problem(lambda x, t: jnp.sum((x - speed * t) ** 2), [(0, 1)] * 2, optimum=0.0)
