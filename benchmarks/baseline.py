"""Test ``--baseline``: predict another system's sensitivities from the bundled one, and then simulate them on it.

    python benchmarks/baseline.py DIR [--sequences N] [--set KEY=VALUE] [--workers N]

The other system stands for a publisher's. Its hydro yields, demand, new plant and inflow sequences are not the bundled
ones. The variants are those of ``tpm-sim sensitivity``, and two changes to the investment. An error is the share of the
charge that a prediction puts on the wrong customers. ``--sequences`` is for the predictions; the other
system's benefits are four times as large, so it needs fewer. It resumes, and reuses predictions on fewer sequences.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

import tpm_sim
from tpm_sim.ensemble.assumptions import STANDARD

NOT_SHARED = ("build plan", "clause")
"""The first is another change in each system, and the second is never carried over."""
INVESTMENTS = {
    "A northward limit of 1,400 MW": {"cases.factual.links.HVDC.forward_mw": 1400},
    "No gain in the southward limit": {"cases.factual.links.HVDC.reverse_mw": 762},
}


def other_system(bundled: tpm_sim.Study) -> tpm_sim.Study:
    """Return the study with 4% more from its water, 3% more distributors' load, MBIE's new plant and another seed."""
    stations = [
        row.with_key("specific_power_mw_per_cumec", 1.04 * row.specific_power_mw_per_cumec)
        for row in bundled.hydro_stations
    ]
    loads = [row.with_key("mw", 1.03 * row.mw) if row.kind == "distributor" else row for row in bundled.loads]
    changes = {"hydro_stations": stations, "loads": loads, "build": "mbie", "seed": bundled.seed + 200}
    return tpm_sim.load_study(bundled, changes)


def main() -> None:
    """Print each variant's errors, in points."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sequences", type=int, default=8, metavar="N")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    bundled, published = tpm_sim.load_study(None, options.set), options.folder / "other"
    only = [name for name in STANDARD if name not in NOT_SHARED]
    run = partial(tpm_sim.sensitivity, only=only, variants=INVESTMENTS, workers=options.workers, progress=True)
    truth = run(other_system(bundled), published)
    model, earlier = bundled.with_key("hydrology.sequences", options.sequences), sorted(options.folder.glob("bundled*"))
    found = run(model, options.folder / f"bundled-{options.sequences}", baseline=published, reuse=earlier)

    def wide(table: pd.DataFrame, column: str) -> pd.DataFrame:
        return table.pivot(index="customer", columns=["assumption", "variant"], values=column)

    actual = wide(truth.table, "allocation")
    predictions = {"no change": "baseline", "model alone": "model_allocation", "with the baseline": "allocation"}
    missed = {name: wide(found.table, column).sub(actual, fill_value=0) for name, column in predictions.items()}
    errors = pd.DataFrame({name: 50 * own.abs().sum() for name, own in missed.items()})
    means = {"variants": errors.mean(), "assumptions": errors.groupby("assumption").mean().mean()}
    for table in (errors, pd.DataFrame(means).T.rename_axis("mean over")):
        print(table.to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
