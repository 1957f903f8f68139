"""The mistakes of someone who writes an algorithm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from jtcell import InputError
from jtcell.building import Algorithm, Batch, Phase, Repeat, Update

BOWL = jtcell.Problem(lambda x: x.sum(), [(0, 1), (2, 3)])


def ask(state, context):
    return Batch(jnp.tile(context.lower[:, None], 3), jnp.ones(3, bool))


def algorithm_with(steps):
    class Mine(Algorithm):
        def initial_state(self, context):
            return {"step": jnp.ones(())}

        def start(self):
            return []

        after_change = start

        def iteration(self):
            return steps

    return Mine()


def asking(function):
    return [Phase(function, lambda state, *_: state)]


@pytest.mark.parametrize("protocol", ["exact", "hidden"])
@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (asking(ask)[0], r"Mine's iteration\(\) must give its steps as a list, not as Phase"),
        ([Repeat(2, asking(ask)[0])], "as a list, not as Phase"),
        ([ask], "lists <function ask .*, which is no Phase"),
        (
            [Phase(ask, lambda *_: None)],
            "must return a state like the one that it is given, but it returns None",
        ),
        ([*asking(ask), Update(lambda *_: {})], "became PyTreeDef"),
        (
            [*asking(ask), Update(lambda *_: {"step": jnp.ones(2)})],
            r"state\['step'\] was float32\[\] and is float32\[2\]",
        ),
        ([*asking(ask), Update(lambda *_: {"step": 1})], r"was float32\[\] and is int32\[\]"),
        (asking(lambda *given: ask(*given).x), r"must ask for a Batch\(x, mask\), not"),
        (asking(lambda *given: ask(*given)._replace(mask=True)), r"not \(2, 3\) and \(\)"),
        (
            asking(lambda *given: ask(*given)._replace(mask=jnp.ones(3))),
            "a mask of True and False, not of float32",
        ),
    ],
)
def test_a_mistake_is_named(steps, message, protocol):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(
            lambda key: jtcell.evolve(key, algorithm_with(steps), BOWL, protocol=protocol), jax.random.key(0)
        )


@pytest.mark.parametrize("wrapped", [lambda algorithm: algorithm, jtcell.Detector])
def test_points_outside_the_bounds_are_put_on_them(wrapped):
    outside = algorithm_with(asking(lambda _, context: Batch(np.full((2, 3), -50), np.ones(3, bool))))
    result = jtcell.run(wrapped(outside), BOWL, runs=1, evaluations=9, chunk_width=1)
    assert (result.best_x.tolist(), result.best_f.tolist()) == ([[[0, 2]]], [[2]])
