"""Compare DCTC's error before a change with the C program's, on the 146 settings of dctc.toml.

    python experiments/dctc_reference.py [--runs 400]

Prints Markdown tables, and fails if a mean is more than four standard errors of the difference away.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

import jtcell

HERE = Path(__file__).parent
EXPECTED_RUNS = 400
PROTOCOLS = ("paper", "exact")
LIMIT = 4
KEYS = ["problem", "S", "evaluations", "periods"]  # the periods tell k, where a problem has one


def expected() -> pandas.DataFrame:
    return pandas.read_csv(HERE / "data" / "dctc_expected.csv")


def compare(protocol: str, runs: int) -> pandas.DataFrame:
    """The sweep's summary beside the C program's, with their differences in standard errors."""
    with tempfile.TemporaryDirectory() as folder:
        keys = {"only": "dctc", "protocol": protocol, "runs": runs, "report": False}
        ours = jtcell.sweep(HERE / "dctc.toml", folder, **keys).summary
    table = expected().merge(ours, on=KEYS, how="left", suffixes=("_expected", ""), validate="one_to_one")
    variance = table.error_before_change_std**2 / runs + table[f"{protocol}_std"] ** 2 / EXPECTED_RUNS
    share, other = table.feasible_runs / 100, table[f"{protocol}_feasible_runs"] / 100
    pooled = (share * runs + other * EXPECTED_RUNS) / (runs + EXPECTED_RUNS)
    spread = np.sqrt(pooled * (1 - pooled) * (1 / runs + 1 / EXPECTED_RUNS))
    return table.assign(
        z=(table.error_before_change_mean - table[f"{protocol}_mean"]) / np.sqrt(variance),
        feasible_z=((share - other) / spread).where(share != other, 0),
    )


def print_medium_severity(tables: dict[str, pandas.DataFrame]) -> None:
    columns = [f"`{protocol}`: {what}" for protocol in PROTOCOLS for what in ("jtcell", "C", "z")]
    print(f"| Problem | Published | {' | '.join(columns)} | `exact`: offline error |\n" + "|---" * 9 + "|")
    medium = tables["exact"].query("evaluations == 1000 and S == 20 and k == 0.5").sort_values("problem")
    for place, row in medium.iterrows():
        cells = [row.problem, f"{row.published:.2f}"]
        for protocol, table in tables.items():
            ours, theirs, score = table.loc[place, ["error_before_change_mean", f"{protocol}_mean", "z"]]
            cells += [f"{ours:.4f}", f"{theirs:.4f}", f"{score:+.1f}"]
        print(f"| {' | '.join(cells)} | {row.offline_error_mean:.3f} |")


def print_agreement(tables: dict[str, pandas.DataFrame]) -> None:
    print("\n| Protocol | Settings | Mean z | Within 2 | Within 3 | Furthest | Furthest for feasible runs |")
    print("|---" * 7 + "|")
    for protocol, table in tables.items():
        cells = [f"`{protocol}`", str(table.z.count()), f"{table.z.mean():+.2f}"]
        cells += [str((table.z.abs() <= bound).sum()) for bound in (2, 3)]
        cells += [f"{max(scores, key=abs):+.1f}" for scores in (table.z, table.feasible_z)]
        print(f"| {' | '.join(cells)} |")


def print_distances(table: pandas.DataFrame) -> None:
    """From the published figures, of both measures that the paper's "offline error" could be."""
    measures = "Error before change | Within 0.05 | Offline error | Within 0.05"
    print(f"\n| Problem | Settings | Published | {measures} |")
    print("|---" * 7 + "|")
    for name, rows in table.groupby("problem"):
        cells = [str(name), str(len(rows)), f"{rows.published.mean():.3f}"]
        for ours in (rows.error_before_change_mean, rows.offline_error_mean):
            cells += [f"{ours.mean():.3f}", str(((ours - rows.published).abs() <= 0.05).sum())]
        print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare DCTC with the C program and the paper.")
    parser.add_argument("--runs", type=int, default=EXPECTED_RUNS)
    runs = parser.parse_args().runs
    tables = {protocol: compare(protocol, runs) for protocol in PROTOCOLS}
    print_medium_severity(tables)
    print_agreement(tables)
    print_distances(tables["paper"])
    if not all((table[["z", "feasible_z"]].abs() <= LIMIT).all(axis=None) for table in tables.values()):
        sys.exit(f"A mean is more than {LIMIT} standard errors from the C program's.")


if __name__ == "__main__":
    main()
