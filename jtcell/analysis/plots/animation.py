"""An animation of one run's populations on a problem of two variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jtcell.analysis.landscape import Landscape
from jtcell.analysis.plots import style
from jtcell.analysis.plots.planes import draw_best, draw_objective, draw_population

_PERIOD_MILLISECONDS = 1500


class Frame(NamedTuple):
    period: int
    evaluations: int  # within the period
    populations: dict[str, np.ndarray]  # [2, points] each
    best: np.ndarray  # [2, points]: the period's best point so far, or its front
    outcome: str  # of that, in words


def animate_frames(
    frames: Sequence[Frame], landscape: Landscape, maximize: bool, title: str, axes: Axes | None
) -> FuncAnimation:
    """The `landscape` must have every period of the `frames`."""
    own = axes is None
    drawn = style.axes_or_new(axes, 6.2, 4.4)
    names = [*dict.fromkeys(name for frame in frames for name in frame.populations)]
    several = any(frame.best.shape[1] > 1 for frame in frames)
    nothing, shown = np.zeros((2, 0)), dict[int, list[Line2D]]()

    def draw_period(period: int) -> list[Line2D]:
        drawn.clear()
        draw_objective(drawn, landscape, period, maximize)
        lines = [draw_population(drawn, nothing, name, number) for number, name in enumerate(names)]
        lines.append(draw_best(drawn, nothing, "front" if several else "best point"))
        drawn.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
        return lines

    def draw(frame: Frame) -> list[Line2D]:
        if frame.period not in shown:
            shown.clear()
            shown[frame.period] = draw_period(frame.period)
        points = [*(frame.populations.get(name, nothing) for name in names), frame.best]
        for line, x in zip(shown[frame.period], points, strict=True):
            line.set_data(*x)
        progress = f"period {frame.period}, evaluation {frame.evaluations:,}: {frame.outcome}"
        drawn.set_title(f"{style.literal(title)}\n{progress}", loc="left", fontsize="medium")
        return shown[frame.period]

    draw(frames[0])
    figure = drawn.get_figure(root=True)
    assert figure is not None
    if own:  # a fixed layout, or the axes would jump about as the title and the legend change
        figure.set_layout_engine("none")
        drawn.set_position((0.12, 0.12, 0.6, 0.76))
    interval = _PERIOD_MILLISECONDS * len(landscape.periods) / len(frames)
    return FuncAnimation(figure, draw, frames, interval=interval)
