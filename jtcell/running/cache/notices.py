"""Say that the compiler is at work, in terminals and notebooks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jtcell.running.cache import folder

_listeners: list[Callable[[str], object]] = []


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, and not into a file or a pipe."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class Notice:
    """One line for all the programs of one piece of work."""

    def __init__(self, subject: str) -> None:
        self._subject, self._given = subject, False

    def give(self) -> None:
        given, self._given = self._given, True
        if given or not (_listeners or is_watched()):
            return
        try:
            ending = " The result is kept for next time." if folder.prepared() else ""
        except OSError as error:
            ending = f" The result cannot be kept: {error}."
        line = f"jtcell: compiling {self._subject}, which takes some seconds.{ending}"
        for listener in _listeners[-1:] or [lambda line: print(line, file=sys.stderr, flush=True)]:
            listener(line)


@contextmanager
def notices_to(listener: Callable[[str], object]) -> Iterator[None]:
    """For whatever else is drawing on standard error."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
