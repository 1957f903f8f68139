"""What the plots share: colours, labels and axes."""

import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from jtcell.analysis.study import printable

# Okabe and Ito's colours, which stay apart under colour blindness, then three more.
_COLORS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#882255",
    "#999933",
    "#777777",
)
_MARKERS = "os^Dv<>PX*"
# For points that may lie on an axis. Matplotlib would lay out an unclipped empty line at the figure's corner.
POINTS: dict[str, Any] = {"linestyle": "none", "clip_on": False, "in_layout": False, "zorder": 3}
LONGEST_LABEL = 90  # characters at a tick, beyond which the plot itself has no room
STYLES = len(_COLORS)  # how many groups can be told apart
# A plot whose numbers are worked out. The report sends it to a worker process, which starts quickly only if
# the function refers to nothing but plain data, NumPy, Matplotlib and modules like this one.
Drawing = Callable[[Axes], object]


def color(index: int) -> str:
    return _COLORS[index % STYLES]


def population_color(index: int) -> str:
    """The first three stand out on a landscape."""
    return color([1, 7, 0][index] if index < 3 else index)


def marker(index: int) -> str:
    return _MARKERS[index % STYLES]


def best_and_worse(worse: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The mask and the look of the points that a test finds `worse` than the best, and of the others."""
    for index, (label, chosen) in enumerate({"best, or not shown to differ": ~worse, "worse": worse}.items()):
        if chosen.any():
            yield chosen, {"fmt": marker(index), "markersize": 3, "color": color(index), "label": label}


def literal(text: Any) -> str:
    """`text` as Matplotlib will print it: dollar signs start no formula, and a legend does not skip it."""
    text = printable(str(text)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def shortened(text: str, most: int = LONGEST_LABEL) -> str:
    """Its longest phrases lose their middles, so that the values which tell labels apart stay."""
    phrases, room = text.split(", "), most
    while len(text) > most and (room := room - 1) > 4:
        text = ", ".join(
            each if len(each) <= room else f"{each[: room // 2]}…{each[-((room - 1) // 2) :]}"
            for each in phrases
        )
    return text


def noted(label: str, notes: Iterable[str]) -> str:
    return "\n".join([label, *(literal(line) for note in notes for line in textwrap.wrap(note, 100))])


def axes_or_new(
    axes: Axes | None, width: float = 5, height: float = 3.6, projection: str | None = None
) -> Axes:
    if axes is not None:
        return axes
    from matplotlib import pyplot  # only now, since it picks a backend

    return pyplot.subplots(
        figsize=(width, height), layout="constrained", subplot_kw={"projection": projection}
    )[1]


def logarithmic_if_wide(axes: Axes, direction: str, values: Iterable[float], ratio: float) -> None:
    """Use a logarithmic axis if no value is negative and the positive ones span more than `ratio`."""
    finite = [value for value in values if abs(value) < float("inf")]
    positive = [value for value in finite if value > 0]
    if positive and min(finite) >= 0 and max(positive) > ratio * min(positive):
        getattr(axes, f"set_{direction}scale")("log")
        axis = getattr(axes, f"{direction}axis")
        axis.set_major_locator(LogLocator(numticks=5))
        axis.set_minor_locator(NullLocator())
