"""Objectives that call other JAX libraries, or call back to Python. Each is least at `BEST`."""

from collections import OrderedDict
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jtcell
from jtcell.core.toolkit.algorithm import Algorithm
from jtcell.core.toolkit.derivatives import ask_derivatives, read_derivatives
from jtcell.core.toolkit.phases import Phase
from jtcell.core.xla import devices
from jtcell.core.xla.compilation import precision_scope
from jtcell.running import programs
from jtcell.running.live import minimize
from tests.primitives import error_if, halved_below_one, square_without_rules
from tests.toys import Climber

BOX, BEST = [(0.1, 2)] * 2, np.array([1, np.log(2)])
EVALUATIONS = 800
NOT_BATCHED, NOT_DIFFERENTIATED = "jax.vmap cannot batch", "JAX cannot differentiate"


def bowl(x):
    return (x[..., 0] - BEST[0]) ** 2 + (x[..., 1] - BEST[1]) ** 2


def is_outside(x):
    return ~((x >= 0.1) & (x <= 2)).all()


def own_primitives(x):
    return bowl(error_if(x, is_outside(x))) * (1 + halved_below_one(x[0] + 3))


def unbatchable(x):
    return square_without_rules(x - BEST).sum()


def callback(x):
    result = jax.ShapeDtypeStruct((), np.float64)  # which JAX refuses if the callback has another precision
    return jax.pure_callback(lambda x: bowl(np.asarray(x)), result, x, vmap_method="expand_dims")


def decayed(x, **options):
    import diffrax

    term = diffrax.ODETerm(lambda t, y, rate: -rate * y)
    return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 1.0, 0.1, x[0], args=x[1], **options).ys[0]


def fixed_steps(x):
    return (decayed(x, max_steps=16) - 0.5) ** 2 + (x[0] - 1) ** 2


def adaptive_steps(x):
    import diffrax

    controller = diffrax.PIDController(rtol=1e-10, atol=1e-10)
    return (decayed(x, max_steps=256, stepsize_controller=controller) - 0.5) ** 2 + (x[0] - 1) ** 2


def equinox_check(x):
    import equinox

    return bowl(equinox.error_if(x, is_outside(x), "outside the bounds"))


def optimistix_root(x):
    import optimistix

    newton = optimistix.Newton(rtol=1e-12, atol=1e-12)
    root = optimistix.root_find(lambda y, target: y**3 + y - target, newton, jnp.ones(()), 2 * x[0]).value
    return (root - 1) ** 2 + (x[1] - BEST[1]) ** 2


def flax_network(x):
    linen = pytest.importorskip("flax.linen")
    weights = {"params": {"kernel": np.array([[0.5, 0.2], [-0.1, 0.6]]), "bias": np.array([-0.4, -0.5])}}
    network = partial(linen.Dense(2, param_dtype=float).apply, weights)
    return ((linen.gelu(network(x) + 1) - linen.gelu(network(BEST) + 1)) ** 2).sum()


class Descender(Algorithm):
    """Steepest descent from a random point, at a rate that suits the objectives above."""

    uses_derivatives = True

    def initial_state(self, context):
        return context.random.between((context.dimension,), context.lower, context.upper)

    def start(self):
        return []

    def iteration(self):
        def tell(x, batch, evaluation, context):
            assert context.differentiable
            slopes = read_derivatives(batch, evaluation)[1][0]
            return jnp.clip(x - 0.4 * slopes / context.units**2, context.lower, context.upper)

        return [Phase(ask_derivatives, tell)]

    def after_change(self):
        return []


def by_minimize(algorithm, objective, _):
    return jtcell.minimize(objective, BOX, algorithm=algorithm, evaluations=EVALUATIONS).x


def by_fused_minimize(algorithm, objective, _):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(minimize, "FUSED_EVALUATIONS", EVALUATIONS)
        return by_minimize(algorithm, objective, _)


def by_tracker(algorithm, objective, _):
    return jtcell.Tracker(algorithm, jtcell.Problem(objective, BOX), evaluations=EVALUATIONS).update().x


def by_run(algorithm, objective, _):
    problem = jtcell.Problem(objective, BOX)
    return jtcell.run(algorithm, problem, runs=3, chunk_width=3, evaluations=EVALUATIONS).best_x[:, 0]


def by_sweep(algorithm, objective, folder):
    grid = {"algorithms": [algorithm], "problems": [jtcell.Problem(objective, BOX)], "runs": 3}
    return jtcell.sweep(grid, folder, evaluations=EVALUATIONS, report=False, workers=1).record(0).best_x[:, 0]


def by_evolve(algorithm, objective, _):
    def best(key):
        return jtcell.evolve(key, algorithm, jtcell.Problem(objective, BOX), evaluations=EVALUATIONS).best_x[
            0
        ]

    with precision_scope("float64"):
        return np.asarray(jtcell.jit(jax.vmap(best))(jax.random.split(jax.random.key(0), 3)))


def on_accelerator(way):
    """The CPU stands in for one."""

    def search(*arguments):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(devices, "_PROCESSORS", ())
            return way(*arguments)

    search.__name__ = f"{way.__name__}_on_accelerator"
    return search


by_run_on_accelerator = on_accelerator(by_run)
WAYS = [by_minimize, by_fused_minimize, by_tracker, by_run, by_sweep, by_evolve]
WAYS += [on_accelerator(by_minimize), by_run_on_accelerator]
LIBRARIES = [fixed_steps, adaptive_steps, equinox_check, optimistix_root, flax_network]


@pytest.fixture(autouse=True)
def nothing_compiled(monkeypatch):
    monkeypatch.setattr(programs, "_caches", OrderedDict())


def assert_best(x, tolerance):
    np.testing.assert_allclose(x, np.broadcast_to(BEST, np.shape(x)), atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    ("objective", "way"),
    [
        *((own_primitives, way) for way in WAYS),
        *((each, by_run) for each in LIBRARIES),
        (equinox_check, by_run_on_accelerator),
    ],
)
@pytest.mark.full(but=["equinox_check-by_run"])
def test_a_search_without_derivatives_finds_the_best(objective, way, tmp_path):
    assert_best(way(Climber(), objective, tmp_path), 0.02)


@pytest.mark.parametrize(
    ("objective", "way"),
    [
        *((fixed_steps, way) for way in WAYS),
        *((each, way) for each in LIBRARIES[1:] for way in (by_minimize, by_run)),
        (optimistix_root, by_run_on_accelerator),
    ],
)
@pytest.mark.full
def test_descent_gets_jaxs_derivatives_through_a_library(objective, way, tmp_path):
    assert_best(way(Descender(), objective, tmp_path), 1e-6)


@pytest.mark.slow
@pytest.mark.full
def test_the_default_solver_fits_a_differential_equation():
    assert_best(by_minimize(None, fixed_steps, None), 1e-4)


@pytest.mark.full
def test_the_values_of_a_run_are_those_of_scipys_integrator():
    result = jtcell.run(Climber(), jtcell.Problem(adaptive_steps, BOX), runs=3, chunk_width=3, evaluations=20)
    for (start, rate), value in zip(result.best_x[:, 0], result.best_f[:, 0], strict=True):
        end = solve_ivp(lambda t, y, rate: -rate * y, (0, 1), [start], args=[rate], rtol=1e-11, atol=1e-11)
        assert value == pytest.approx((end.y[0, -1] - 0.5) ** 2 + (start - 1) ** 2, abs=1e-8)


@pytest.mark.parametrize("way", [each for each in WAYS if each is not by_evolve])
@pytest.mark.full
def test_a_callback_gets_float64_while_jax_stays_in_float32(way, tmp_path):
    assert_best(way(Climber(), callback, tmp_path), 0.02)
    assert not jax.config.jax_enable_x64


@pytest.mark.full
def test_a_callback_works_in_the_many_kernels_of_a_rival():
    problem = jtcell.Problem(callback, BOX)
    assert jtcell.run("riga-elit", problem, runs=4, evaluations=500).best_f.max() < 0.01


# On a CPU, `minimize` takes points singly anyway.
@pytest.mark.parametrize("way", [each for each in WAYS if each is not by_minimize])
@pytest.mark.full
def test_what_cannot_be_batched_is_looped_over_with_a_warning(way, tmp_path):
    with pytest.warns(UserWarning, match=f"{NOT_BATCHED}.*square_without_rules"):
        assert_best(way(Climber(), unbatchable, tmp_path), 0.02)


@pytest.mark.slow
@pytest.mark.full
def test_what_cannot_be_differentiated_is_left_to_differences_with_a_warning():
    with pytest.warns(UserWarning, match=f"{NOT_DIFFERENTIATED}.*callbacks"):
        assert_best(by_minimize(jtcell.MemeticTCell(), callback, None), 1e-4)


class Careless(Climber):
    """Pads each batch with points that are not in the box, as built-in algorithms may."""

    _is_built_in = True  # or they would be clipped

    def nearby(self, state, context):
        batch = super().nearby(state, context)
        padding = np.resize([np.nan, -9.0, 9.0], (1, self.size))
        return batch._replace(x=jnp.where(batch.mask[None], batch.x, padding))


def test_a_check_never_sees_padding():
    assert_best(by_tracker(Careless(), own_primitives, None), 0.02)


@pytest.mark.full
def test_a_check_that_fails_within_the_bounds_stops_the_run():
    def objective(x):
        return bowl(error_if(x, bowl(x) < 1e-3))

    with pytest.raises(Exception, match="the check has failed"):
        by_run(Climber(), objective, None)
