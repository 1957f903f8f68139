"""Compare a sweep of experiments/tcell.toml with a sequential prototype of the same reading of TCell.

    python experiments/tcell_reference.py results/tcell

It prints our means beside the prototype's, with how many standard errors of the difference ours are worse.
"""

import argparse
import math
from pathlib import Path

import pandas

import jtcell

_PRINTED = 5e-10  # the prototype's means have ten digits


def expected() -> pandas.DataFrame:
    """Its 25 runs of 350,000 evaluations, by problem and protocol."""
    table = pandas.read_csv(Path(__file__).with_name("data") / "tcell_expected.csv")
    return table.set_index(["problem", "protocol"])


def excess(best: pandas.Series, theirs: pandas.Series) -> float:
    """By how many standard errors the mean of our runs' `best` values is above theirs."""
    variance = best.var() / best.count() + theirs["std"] ** 2 / theirs["feasible_runs"]
    return (best.mean() - theirs["mean"]) / math.hypot(math.sqrt(variance), _PRINTED * theirs["mean"])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Compare a sweep's TCell runs with the prototype's.")
    parser.add_argument("folder")
    runs, reference = jtcell.load(parser.parse_args(arguments).folder).runs, expected()
    rows = [
        (
            *key,
            own.best_f.count(),
            own.best_f.mean(),
            reference.loc[key, "mean"],
            excess(own.best_f, reference.loc[key]),
        )
        for key, own in runs.query("algorithm == 'tcell'").groupby(["problem", "protocol"])
        if key in reference.index
    ]
    table = pandas.DataFrame(rows, columns=["problem", "protocol", "feasible", "mean", "prototype", "excess"])
    print(table.to_string(index=False, formatters={"excess": "{:+.1f}".format}))


if __name__ == "__main__":
    main()
