"""How far a study's allocations may lie from those that finer numerical settings give.

    python benchmarks/numerical_error.py docs/results results/finer

Each folder holds the summary tables of a run, and the second run has the finer settings. A customer's error is the
distance from its first allocation to the far end of its 90% interval in the finer run. So it adds what the settings
move to what sampling and the water values' random error leave unknown.
"""

import argparse
import json
from pathlib import Path

import pandas as pd


def errors(study: pd.DataFrame, finer: pd.DataFrame) -> pd.DataFrame:
    """Return both allocations and the error, by customer, largest error first. A customer that a run lacks has 0."""
    study, finer = (table.fillna(0.0) for table in study.align(finer, axis="index"))
    first = study["allocation"]
    error = pd.concat([finer["high"] - first, first - finer["low"]], axis="columns").max(axis="columns")
    table = finer.rename(columns={"allocation": "finer"}).assign(change=finer["allocation"] - first, error=error)
    return first.to_frame().join(table).sort_values("error", ascending=False)


def regional_benefits(folder: Path) -> pd.Series:
    """Return each region's benefits and their standard errors, in dollars."""
    return pd.DataFrame(json.loads((folder / "summary.json").read_text())["regions"]).unstack()


def main() -> None:
    """Print the customers with the largest errors, and both runs' regional benefits."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("finer", type=Path)
    folders = vars(parser.parse_args())
    points = 100 * errors(*(pd.read_csv(at / "allocations.csv", index_col="customer") for at in folders.values()))
    regions = pd.DataFrame({name: regional_benefits(at) for name, at in folders.items()}) / 1e6
    for title, table in {"Customers, %": points.head(10), "Regions, $m": regions}.items():
        print(title, table.to_string(float_format="{:,.2f}".format), sep="\n", end="\n\n")
    print(f"{(points['error'] <= 1).sum()} of {len(points)} customers have an error of at most one point.")


if __name__ == "__main__":
    main()
