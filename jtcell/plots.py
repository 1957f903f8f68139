"""The report's plots, as functions that take and return Matplotlib axes."""

from jtcell.analysis.plots.fronts import plot_fronts
from jtcell.analysis.plots.landscapes import plot_landscape
from jtcell.analysis.plots.measures import plot_boxes, plot_means, plot_recovery
from jtcell.analysis.plots.tracking import plot_errors

__all__ = ["plot_boxes", "plot_errors", "plot_fronts", "plot_landscape", "plot_means", "plot_recovery"]
