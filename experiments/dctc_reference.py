"""Compare DCTC's error before a change with the C program's, on the paper's eleven G24 problems.

    python experiments/dctc_reference.py

Prints a Markdown table, and fails if a mean is more than four standard errors of the difference away.
"""

import math
import sys
from pathlib import Path

import pandas

import jtcell

EXPECTED = Path(__file__).parent / "data" / "dctc_expected.csv"
EXPECTED_RUNS = 400
PROTOCOLS = ("paper", "exact")
LIMIT = 4


def settings() -> pandas.DataFrame:
    """One row a problem: 1000 evaluations, S = 20, and k = 0.5 or the only k that the paper lists."""
    table = pandas.read_csv(EXPECTED).query("evaluations == 1000 and S == 20")
    only_k = table.groupby("problem").k.transform("nunique") == 1
    return table[(table.k == 0.5) | only_k].sort_values("problem").set_index("problem")


def compare(name: str, protocol: str, runs: int) -> tuple[jtcell.Result, float]:
    """Our result, and how many standard errors of the difference its mean lies above the C program's."""
    row = settings().loc[name]
    problem = jtcell.problems.get(name, k=row.k, S=row.S)
    result = jtcell.run("dctc", problem, runs=runs, periods=row.periods, evaluations=1000, protocol=protocol)
    errors = result.error_before_change
    variance = errors.var(ddof=1) / runs + row[f"{protocol}_std"] ** 2 / EXPECTED_RUNS
    return result, (errors.mean() - row[f"{protocol}_mean"]) / math.sqrt(variance)


def main() -> None:
    columns = [f"`{protocol}`: {what}" for protocol in PROTOCOLS for what in ("jtcell", "C", "z")]
    print(f"| Problem | Published | {' | '.join(columns)} | `exact`: offline error |\n" + "|---" * 9 + "|")
    furthest = 0.0
    for name, row in settings().iterrows():
        cells = [name, f"{row.published:.2f}"]
        for protocol in PROTOCOLS:
            result, score = compare(name, protocol, EXPECTED_RUNS)
            furthest = max(furthest, abs(score))
            cells += [
                f"{result.error_before_change.mean():.4f}",
                f"{row[f'{protocol}_mean']:.4f}",
                f"{score:+.1f}",
            ]
        print(f"| {' | '.join(cells)} | {result.offline_error.mean():.3f} |", flush=True)
    if not furthest <= LIMIT:
        sys.exit(f"A mean is {furthest:.1f} standard errors from the C program's.")


if __name__ == "__main__":
    main()
