"""The progress bar. It is drawn between compiled calls, which could not be cached with a callback in them."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jtcell.running.cache.notices import is_watched, notices_to

_PATIENCE = 1.0  # seconds; work that ends sooner draws nothing
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} taken, {remaining} left"


@contextmanager
def progress_bar(
    total: int, shown: bool | None, activity: str = "evolving"
) -> Iterator[Callable[[int], None]]:
    """Yield a function that any thread may call to advance the bar.

    With `shown` None, it is drawn in terminals and notebooks but not into files and pipes.
    """
    if not (total and (is_watched() if shown is None else shown)):
        with notices_to(len):  # whoever turns the bar off wants no word of compiling either
            yield lambda _: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    lock, said = threading.Lock(), list[str]()
    delay = _PATIENCE if shown is None else 0
    options = {"bar_format": _FORMAT, "leave": False, "smoothing": 0.05}  # work arrives in bursts
    bar = tqdm(total=total, desc="compiling", delay=delay, **options)

    def advance(amount: int) -> None:
        with lock:
            if amount and not bar.n:
                bar.set_description_str(activity, refresh=False)
            bar.update(amount)

    def say(line: str) -> None:
        """Once, since a sweep may compile for dozens of shapes."""
        with lock:
            if not said:
                said.append(line)
                tqdm.write(line, sys.stderr)

    # Nothing advances while JAX compiles, so a timer draws the bar for the first time.
    first_drawing = threading.Timer(_PATIENCE * 1.1, advance, [0])
    first_drawing.start()
    try:
        with notices_to(say):
            yield advance
    finally:
        first_drawing.cancel()
        with lock:
            bar.close()
