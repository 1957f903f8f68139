"""The report's plots, as functions that take and return Matplotlib axes, and an animation of a run."""

from jtcell.analysis.plots.convergence import plot_convergence, plot_ecdf
from jtcell.analysis.plots.front_plots import plot_fronts
from jtcell.analysis.plots.landscape_plots import plot_landscape
from jtcell.analysis.plots.measures import plot_boxes, plot_means, plot_recovery
from jtcell.analysis.plots.tracking import plot_errors
from jtcell.running.live.animating import animate_tracking

__all__ = [
    "animate_tracking",
    "plot_boxes",
    "plot_convergence",
    "plot_ecdf",
    "plot_errors",
    "plot_fronts",
    "plot_landscape",
    "plot_means",
    "plot_recovery",
]
