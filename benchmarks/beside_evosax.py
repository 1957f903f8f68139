"""Algorithms for one objective, each on a problem of its own suite, beside evosax's DE under `jax.vmap`."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import DifferentialEvolution

import jtcell
from benchmarks.timing import figure, rate, ratios
from jtcell.core.modelling.schedule import split
from jtcell.core.xla.compilation import precision_scope

RUNS = 128
# evosax's cost for each candidate grows with its population, so a small one favours it.
MEMBERS, GENERATIONS, PENALTY = 20, 200, 1e6
SUITES: dict[str, tuple[list[str], dict[str, Any]]] = {
    "g24_4": (["dctc", "smesd", "riga-elit", "drepair-riga", "ddecv", "memetic-tcell"], {}),
    "mpb10": (["dtc", "aiia", "bca", "clonalg", "opt-ainet", "mqso", "memetic-tcell"], {"periods": 5}),
    "g07": (["tcell", "stochastic-ranking", "epsilon-de", "memetic-tcell"], {"evaluations": 25_000}),
}


def evosax_runs(name: str) -> Callable[[], jax.Array]:
    """A function that gives each run's best value in the problem's first period."""
    model, rows = split(jtcell.problems.get(name), 1)
    model = model.of_run(0, 0)
    environment, (lower, upper) = model.environment(rows.at(0)), jnp.asarray(model.bounds, float).T
    solver = DifferentialEvolution(MEMBERS, lower)
    parameters = solver.default_params

    @jax.vmap
    def penalised(x: jax.Array) -> jax.Array:
        values = model.evaluate(x, environment)
        return model.sign * values.objective + PENALTY * jnp.maximum(values.inequalities, 0).sum()

    def generation(state: Any, key: jax.Array) -> tuple[Any, None]:
        x, state = solver.ask(key, state, parameters)
        x = jnp.clip(x, lower[None], upper[None])
        return solver.tell(key, x, penalised(x), state, parameters)[0], None

    def one(key: jax.Array) -> jax.Array:
        keys = jax.random.split(key, GENERATIONS)
        x = jax.random.uniform(keys[0], (MEMBERS, len(lower)), float, lower[None], upper[None])
        return jax.lax.scan(generation, solver.init(keys[0], x, penalised(x), parameters), keys[1:])[
            0
        ].best_fitness

    keys = jax.random.split(jax.random.key(0), RUNS)
    compiled = jax.jit(jax.vmap(one)).lower(keys).compile()
    return lambda: compiled(keys).block_until_ready()


def measure(repeats: int) -> None:
    print(f"{RUNS} runs in float64. Candidates a second as a multiple of evosax's, compilation apart")
    with precision_scope("float64"):
        for problem, (algorithms, settings) in SUITES.items():
            began, evolve = time.perf_counter(), evosax_runs(problem)
            print(f"{problem}: evosax compiles in {time.perf_counter() - began:.1f} s")
            for algorithm in algorithms:
                first = jtcell.run(algorithm, problem, runs=1, periods=1, evaluations=100, progress=False)
                repetitions = [
                    (rate(algorithm, problem, runs=RUNS, **settings), _rate(evolve)) for _ in range(repeats)
                ]
                ours, theirs = 1e9 / np.median(repetitions, axis=0)
                print(
                    f"  {algorithm:20}{ratios(*np.transpose(repetitions)):24}{figure(ours):>6} ns",
                    f"beside {figure(theirs)}, compiles in {first.seconds['compile']:.1f} s",
                )


def _rate(evolve: Callable[[], jax.Array]) -> float:
    began = time.perf_counter()
    evolve()
    return RUNS * MEMBERS * GENERATIONS / (time.perf_counter() - began)
