"""Tell what a traced problem computes, for the programs that have its functions compiled in."""

import hashlib
from functools import partial
from typing import Any

import jax
import numpy as np

from jtcell.core.modelling.model import Counts, Model, Row
from jtcell.core.toolkit.derivatives import differentiator
from jtcell.core.tracing.inspection import Inspection, check_bounds, digest_of
from jtcell.core.xla.batching import vmap_or_loop
from jtcell.core.xla.compilation import Effort, Recipe
from jtcell.core.xla.devices import current_device
from jtcell.running.cache.executables import Executable
from jtcell.running.cache.identity import identity_of, without_numbers
from jtcell.running.cache.lowering import calls_python
from jtcell.running.cache.notices import Notice


def is_benchmark(model: Model) -> bool:
    """Whether it is one of jtcell's own problems."""
    main: Any = model.main and model.main.original
    main = main[0] if isinstance(main, tuple) else main
    home = getattr(getattr(main, "func", main), "__module__", "")
    return str(home).startswith("jtcell.problems.") and model.traceable is not False


def benchmark_identity(model: Model, row: Row) -> bytes | None:
    """That of a benchmark, which needs no tracing. Any other problem has none."""
    return identity_of(without_numbers((model, row))) if is_benchmark(model) else None


def checked_digest(model: Model, row: Row) -> bytes:
    """The digest of a whole `Inspection`, which our own benchmarks are spared in their own environments."""
    if "environments" not in row.listed and (identity := benchmark_identity(model, row)):
        check_bounds(np.asarray(model.bounds))
        return identity
    inspection = Inspection(model, row)

    def compiled(x: np.ndarray) -> np.ndarray:
        recipe, notice = Recipe(inspection.values, (x, model, row)), Notice("your functions")
        values = Executable(lambda: recipe, current_device(), Effort.SLIGHT, None, notice)
        return np.asarray(values(x, model, row).block_until_ready())

    inspection.compare(compiled)
    return inspection.digest


def lowered_identity(model: Model, row: Row, derivatives: bool) -> bytes | None:
    """That of a user's problem, from all that a period does with it. One that calls Python has none.

    Lowering shows what a trace only names, such as another library's primitives and batching rules.
    """

    def use(model: Model, row: Row, x: jax.Array, seed: jax.Array) -> Any:
        conditions = model.conditions_after(model.environment(row), row, seed)
        at = partial(model.evaluate, environment=conditions.environment)
        values = vmap_or_loop(at, [1], x)
        mode = derivatives and differentiator(at, x[:, 0], sum(Counts.of(values)))
        return jax.tree.leaves((conditions, values, mode(at)(x[:, 0]) if mode else None))

    points = np.zeros((len(model.bounds), 2), model.bounds.dtype)
    traced = jax.jit(use).trace(model, row, points, np.zeros(2, np.uint32))
    if calls_python(text := traced.lower().as_text()):
        return None
    # Without the user's functions, but with whatever else of the model shapes a program.
    rest = identity_of(without_numbers(model.without_functions()), sorted(model.rules), bool(model.drift))
    return rest and hashlib.sha256(text.encode() + digest_of(traced.jaxpr) + rest).digest()
