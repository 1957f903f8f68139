import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jtcell
from experiments import dctc_reference
from jtcell import DCTC, InputError


@pytest.mark.parametrize("protocol", ["paper", pytest.param("exact", marks=pytest.mark.slow)])
@pytest.mark.optimised
@pytest.mark.full
def test_the_papers_settings_agree_with_the_c_program(protocol):
    table = dctc_reference.compare(protocol, runs=50)
    assert len(table) == 146
    assert (table[["z", "feasible_z"]].abs() <= 4).all(axis=None)
    assert (table.empty_periods == table.empty_periods_expected).all()
    assert (table.k == table.k_expected)[~table.problem.str.startswith("g24_6")].all()
    # A bias too small to show in one setting shows in a problem's mean, whose error is no larger.
    assert table.groupby("problem").z.mean().abs().max() <= 3


@pytest.mark.parametrize("dimension", [1, 2, 10, 100])
def test_negative_selection_seldom_leaves_more_than_there_is_room_for(dimension):
    size, generator = 9, np.random.default_rng(0)
    x = generator.random((20_000, size, dimension))
    squares = (x**2).sum(-1)
    distances = squares[:, None] + squares[:, :, None] - 2 * x @ x.swapaxes(1, 2) + np.diag([np.inf] * size)
    losers = np.maximum(distances.argmin(-1), np.arange(size))
    survivors = (losers[:, None] != np.arange(size)[:, None]).all(-1).sum(-1)
    assert (survivors > DCTC()._capacity).mean() < 1 / 300


def test_an_empty_period_is_left_out_and_ends_at_the_cap():
    result = jtcell.run(DCTC(), jtcell.problems.get("g24_4", S=10), protocol="paper")
    assert result.empty.sum(0).tolist() == [0] * 9 + [50]
    assert (result.evaluations[:, 9] == 0).all()
    assert ((result.candidates[:, 9] >= 10_000) & (result.candidates[:, 9] < 10_000 + 86)).all()
    assert not result.feasible[:, 9].any()
    assert (result.violation[:, 9] >= 3.6 - 3.4421046).all()
    assert result.feasible_runs == 100
    np.testing.assert_allclose(result.error_before_change, (result.best_f - result.optimum)[:, :9].mean(1))


@pytest.mark.slow
@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(DCTC)])
@pytest.mark.full
def test_every_parameter_reaches_the_algorithm(name):
    """A size must change the traced program, and any other number the result."""
    value = getattr(DCTC(), name)
    other = DCTC(
        **{name: value + 2 if isinstance(value, int) else {"replaced_share": 0.9}.get(name, value / 2)}
    )
    if DCTC.__dataclass_fields__[name].metadata["static"]:
        assert trace(other) != trace(DCTC())
    else:
        first, second = (
            jtcell.run(each, "g24_1", periods=1, protocol="paper").best_x for each in (other, DCTC())
        )
        assert not np.array_equal(first, second)


def trace(algorithm, cache={}):  # noqa: B006
    if algorithm not in cache:
        problem = jtcell.Problem(jnp.sum, [(0, 1)])
        cache[algorithm] = str(
            jax.make_jaxpr(lambda key: jtcell.evolve(key, algorithm, problem))(jax.random.key(0))
        )
    return cache[algorithm]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "dimension", "below"),
    [
        (
            DCTC(
                virgin_size=1,
                effector_size=1,
                memory_size=1,
                max_level=1,
                bits=1,
                trials=1,
                stimulator_draws=1,
            ),
            1,
            1e-6,
        ),
        (DCTC(virgin_size=50, effector_size=40, memory_size=10, max_level=9), 30, 1.0),
    ],
)
@pytest.mark.full
def test_smallest_and_larger_sizes_solve_a_sphere(algorithm, dimension, below):
    problem = jtcell.Problem(lambda x: jnp.sum((x - 0.25) ** 2), [(-1, 1)] * dimension)
    result = jtcell.run(algorithm, problem, runs=4, evaluations=20_000, chunk_width=4)
    np.testing.assert_allclose(result.best_f, ((result.best_x - 0.25) ** 2).sum(-1), rtol=1e-12)
    assert result.best_f.max() < below  # a uniform point in 30 variables averages 11.9


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"memory_sise": 3}, "unknown DCTC parameter 'memory_sise'. Did you mean 'memory_size'?"),
        ({"memory_size": 0}, "memory_size must be a whole number from 1 to 100, not 0"),
        ({"bits": 2.5}, "bits must be a whole number"),
        ({"flip_probability": float("nan")}, "flip_probability must be a finite number from 0 to 1, not nan"),
        ({"step_divisor": 0}, "step_divisor must be a finite number above 0"),
        ({"memory_repeats": True}, "memory_repeats must be a whole number"),
        ({"effector_size": 21}, r"effector_size \(21\) cannot be above virgin_size \(20\)"),
    ],
)
def test_wrong_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        DCTC(**parameters)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.full
def test_dctc_with_a_detector_tracks_hidden_changes_nearly_as_well_as_announced_ones():
    told, blind, watchful = (
        jtcell.run(name, "g24_4", runs=64, protocol=protocol).offline_error.mean()
        for name, protocol in [("dctc", "exact"), ("dctc", "hidden"), ("dctc+detector", "hidden")]
    )
    assert watchful < 1.25 * told < 0.75 * blind
