"""The base of every algorithm: a frozen pytree of checked parameters that describes its steps."""

import dataclasses
import functools
import inspect
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self, dataclass_transform

import jax
from jax import Array

from jtcell.core.support.checks import Accepts, InputError, Range, check_name
from jtcell.core.toolkit.phases import Context, Steps
from jtcell.core.toolkit.ranking import Fitness
from jtcell.core.xla.random import Random

MAX_SIZE = 1000


def parameter(*, default: Any, accepts: Accepts, meaning: str, static: bool = False) -> Any:
    """Declare a parameter of an algorithm.

    Args:
        default: Its value unless the user gives another.
        accepts: The values that it takes, such as `Range(0, 1)`.
        meaning: A phrase for `jtcell list`.
        static: Whether it shapes the program, as a population's size does. Any other parameter is traced, so
            changing it needs no new compilation.
    """
    if not hasattr(accepts, "check"):
        raise InputError(f"accepts must be one such as Range(0, 1), not {accepts!r}.")
    metadata = {"accepts": accepts, "meaning": meaning, "static": static}
    return dataclasses.field(default=default, metadata=metadata)


def size_parameter(*, default: int, meaning: str, least: int = 1, most: int = MAX_SIZE) -> int:
    return parameter(default=default, accepts=Range(least, most, whole=True), meaning=meaning, static=True)


def probability_parameter(*, default: float, meaning: str) -> float:
    return parameter(default=default, accepts=Range(0, 1), meaning=meaning)


def with_default(owner: Any, name: str, default: Any) -> Any:
    """Declare again a parameter that is inherited from `owner`, with another default."""
    (inherited,) = (field for field in dataclasses.fields(owner) if field.name == name)
    return dataclasses.field(default=default, metadata=inherited.metadata)


@dataclass_transform(
    frozen_default=True, kw_only_default=True, field_specifiers=(parameter, dataclasses.field)
)
@dataclasses.dataclass(frozen=True, kw_only=True)
class Algorithm(ABC):
    """The base of every algorithm. A subclass becomes a frozen dataclass and a pytree by itself.

    An algorithm never sees the problem. It keeps a state, which is any pytree of fixed shapes, and lists the
    steps that change it. A subclass may set the class attributes below.

    Attributes:
        candidate_cap: Under the `paper` protocol a period also ends after this many candidates for each
            evaluation of its budget.
        handles: The kinds of constraint that it takes. A problem with another kind is refused.
        uses_dependencies: Whether `Context` is to hold `dependencies`, which take time to work out.
        uses_derivatives: Whether to find out if JAX can differentiate the problem.
        widest_chunk: The most runs to take at once on a CPU, if more would not stay in its cache.
        note: A sentence for its results to carry: in print, JSON, plots and reports.
    """

    candidate_cap: ClassVar[int] = 10
    handles: ClassVar[tuple[str, ...]] = ("inequalities", "equalities")
    uses_dependencies: ClassVar[bool] = False
    uses_derivatives: ClassVar[bool] = False
    # Whether further inequalities that are always 0 leave its search as it is, so that counts can be padded.
    _ignores_idle_inequalities: ClassVar[bool] = False
    widest_chunk: ClassVar[int | None] = None
    note: ClassVar[str] = ""

    @abstractmethod
    def initial_state(self, context: Context) -> Any:
        """The state before anything is evaluated."""

    @abstractmethod
    def start(self) -> Steps:
        """The steps that open the first period."""

    @abstractmethod
    def iteration(self) -> Steps:
        """The steps that are repeated until a period ends."""

    @abstractmethod
    def after_change(self) -> Steps:
        """The steps that open every later period."""

    @property
    def title(self) -> str:
        """What messages and plots call it."""
        return vars(type(self)).get("_title", type(self).__name__)  # which a subclass must not inherit

    @property
    def front_size(self) -> int:
        """How many members its `final_population` has. An algorithm without one handles one objective."""
        return 0

    def final_population(self, state: Any, context: Context) -> tuple[Array, Fitness]:
        """The points [dim, front_size] whose front is a period's result, with their fitness then."""
        raise InputError(f"{self.title} has a front_size, and so needs a final_population(state, context).")

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("jtcell.")

    def _under(self, protocol: str) -> "Algorithm":
        """What is run in its place under `protocol`."""
        return self

    def populations(self, state: Any) -> dict[str, Any]:
        """The live points [dim, points] of each population by name, for plots.

        `state` is that of one run, in NumPy arrays, so shapes may depend on values here.
        """
        return {}

    def population_bests(self, state: Any) -> dict[str, Fitness]:
        """The fitness of each population's best member, for plots. `state` is as for `populations`."""
        return {}

    def _operator_samples(self, random: Random) -> dict[str, Array]:
        """For plots, the points [2, points] that each mutation makes of one point of [0, 100]²."""
        return {}

    def _detections(self, state: Any) -> Any:
        """How many changes the run has noticed by itself."""
        return 0

    def __init_subclass__(cls) -> None:
        _declare_plain_values(cls)
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        _register_pytree(cls)

    def __new__(cls, /, *_: Any, **parameters: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in parameters:
            check_name(f"{cls.__name__} parameter", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if isinstance(self.handles, str) or not {*self.handles} <= {*Algorithm.handles}:
            raise InputError(f"handles must be a tuple of any of {Algorithm.handles}, not {self.handles!r}.")
        for field in dataclasses.fields(self):
            if accepts := field.metadata.get("accepts"):
                check = accepts.check if field.metadata["static"] else accepts.check_traceable
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))


# These ask what only the built-in algorithms answer. As methods they would be public, and so promised.


def is_built_in(algorithm: Algorithm) -> bool:
    return algorithm._is_built_in


def ignores_idle_inequalities(algorithm: Algorithm) -> bool:
    """A user's subclass may search in another way than its base."""
    return algorithm._ignores_idle_inequalities and algorithm._is_built_in


def under_protocol(algorithm: Algorithm, protocol: str) -> Algorithm:
    return algorithm._under(protocol)


def operator_samples_of(algorithm: Algorithm, random: Random) -> dict[str, Array]:
    return algorithm._operator_samples(random)


def detections_of(algorithm: Algorithm, state: Any) -> Any:
    return algorithm._detections(state)


def _declare_plain_values(cls: type[Algorithm]) -> None:
    """`size = 4` is a new default for an inherited parameter. A new field like it shapes the program."""
    inherited, own = {field.name for field in dataclasses.fields(cls)}, inspect.get_annotations(cls)
    for name, value in [*vars(cls).items()]:
        if isinstance(value, dataclasses.Field):
            continue
        if name in inherited:
            setattr(cls, name, with_default(cls, name, value))
            cls.__annotations__ = own = {name: Any} | own
        elif name in own and "ClassVar" not in str(own[name]) and isinstance(value, int | str | tuple):
            setattr(cls, name, dataclasses.field(default=value, metadata={"static": True}))


def _register_pytree(cls: type[Algorithm]) -> None:
    # Looked up late: a class that is sent to a worker is created empty, and gets its fields afterwards.
    @functools.cache
    def names(static: bool) -> list[str]:
        return [
            field.name for field in dataclasses.fields(cls) if field.metadata.get("static", False) == static
        ]

    def flatten(algorithm: Algorithm) -> tuple[list[Any], tuple[Any, ...]]:
        values = vars(algorithm)
        return [values[name] for name in names(False)], tuple(values[name] for name in names(True))

    def flatten_with_keys(algorithm: Algorithm) -> tuple[list[Any], tuple[Any, ...]]:
        leaves, sizes = flatten(algorithm)
        return [*zip(map(jax.tree_util.GetAttrKey, names(False)), leaves, strict=True)], sizes

    def unflatten(sizes: tuple[Any, ...], leaves: Any) -> Algorithm:
        # JAX rebuilds trees from placeholders and stacked arrays, which the checks would refuse.
        algorithm = object.__new__(cls)
        vars(algorithm).update(zip(names(True) + names(False), (*sizes, *leaves), strict=True))
        return algorithm

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
