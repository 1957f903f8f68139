"""Names for algorithms and problems."""

import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from jtcell.core.support.checks import InputError, check_name

Item = TypeVar("Item")


class Registry(Generic[Item]):
    """Maps each name to a factory whose keyword parameters are the item's settings."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._factories: dict[str, Callable[..., Item]] = {}
        self._suffixes: dict[str, Callable[..., Any]] = {}

    def register_suffix(self, suffix: str, wrap: Callable[..., Any]) -> None:
        """Any name may then be followed by `suffix`, and gets its factory wrapped."""
        self._suffixes[suffix] = wrap

    def register(self, name: str, factory: Callable[..., Item]) -> None:
        """Give `factory` a name. The first line of its docstring describes it in `jtcell list`.

        A name is taken for good, except by a new definition of the same class or function.
        """
        if name in self._factories and not _is_redefined(self._factories[name], factory):
            raise InputError(f"the {self._kind} name {name!r} is taken.")
        self._factories[name] = factory

    def names(self) -> list[str]:
        """Every registered name."""
        return list(self._factories)

    def __contains__(self, name: str) -> bool:
        return any(name.removesuffix(suffix) in self._factories for suffix in ("", *self._suffixes))

    def get(self, name: str, /, **parameters: Any) -> Item:
        """Build what is registered as `name`, with the given parameters."""
        known = self.defaults(name)
        for parameter in parameters:
            check_name(f"{name} parameter", parameter, known)
        for parameter, default in known.items():
            if default is inspect.Parameter.empty and parameter not in parameters:
                raise InputError(f"{name} needs a value for its parameter {parameter!r}.")
        return self.factory(name)(**parameters)

    def factory(self, name: str) -> Callable[..., Item]:
        for suffix, wrap in self._suffixes.items():
            if isinstance(name, str) and name.endswith(suffix):
                return wrap(self.factory(name.removesuffix(suffix)))
        check_name(self._kind, name, self._factories)
        return self._factories[name]

    def defaults(self, name: str) -> dict[str, Any]:
        parameters = inspect.signature(self.factory(name)).parameters
        return {
            key: each.default
            for key, each in parameters.items()
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        }

    def is_built_in(self, name: str) -> bool:
        return getattr(self.factory(name), "__module__", "").startswith("jtcell.")

    def description(self, name: str) -> str:
        return inspect.getdoc(self.factory(name)) or ""

    def summary(self, name: str) -> str:
        return self.description(name).partition("\n")[0]


def _is_redefined(old: Any, new: Any) -> bool:
    """As when a notebook's cell or a user's file runs again."""
    before, after = (
        (getattr(each, "__module__", ""), getattr(each, "__qualname__", "<")) for each in (old, new)
    )
    return old is not new and before == after and "<" not in before[1]
