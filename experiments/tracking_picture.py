"""Draw the README's picture: DCTC's cells at the end of four periods of g24_4.

python -m experiments.tracking_picture [FILE]
"""

import argparse
import tempfile

import matplotlib.pyplot as plt

import jtcell

PERIODS = range(4)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Draw DCTC's cells as they track g24_4.")
    parser.add_argument("file", nargs="?", default="docs/tracking.png")
    file = parser.parse_args(arguments).file
    figure, panels = plt.subplots(1, len(PERIODS), figsize=(11, 3.1), sharey=True, layout="constrained")
    with tempfile.TemporaryDirectory() as folder:
        problem = {"name": "g24_4", "k": 1, "S": 10, "periods": len(PERIODS)}
        results = jtcell.sweep(algorithms="dctc", problems=problem, runs=1, out=folder, report=False)
        record = results.record(0)
        for period, axes in zip(PERIODS, panels, strict=True):
            jtcell.plots.plot_landscape(results, 0, period, legend=False, axes=axes)
            best, optimum = record.best_f[0, period], record.optimum[0, period]
            axes.set_title(f"period {period}: {best:.2f} (optimum {optimum:.2f})", fontsize=10)
            axes.label_outer()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(file, dpi=100)


if __name__ == "__main__":
    main()
