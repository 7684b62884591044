"""Whether SDDP files are streamed: the peak memory of an import and an export of a long run, over a short one's."""

import argparse
import json
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from tpm_sim.workflows.export_sddp import export_sddp
from tpm_sim.workflows.import_sddp import import_sddp

PLANTS = [f"Plant {number}" for number in range(10)]


def write_results(root: Path, years: int, sequences: int) -> None:
    """Write hourly CSV results of one system, whose plants share its demand equally."""
    files = {"cmgdem": ("$/MWh", ["NI"], 100), "demand": ("GWh", ["NI"], 1), "gergnd": ("GWh", PLANTS, 1 / len(PLANTS))}
    for case in ("factual", "counterfactual"):
        (root / case).mkdir(parents=True)
        for name, (unit, agents, size) in files.items():
            rows = [f"{hour + 1}" + f",{size * (2 + np.sin(hour)):.5f}" * len(agents) + "\n" for hour in range(168)]
            with (root / case / f"{name}.csv").open("w") as file:
                file.write(f"Varies per block?,1,Unit,{unit},1,1,2030\nVaries per sequence?,1\n")
                file.write(f"# of agents,{len(agents)}\nStag,Seq.,Blck,{','.join(agents)}\n")
                for stage, sequence in np.ndindex(52 * years, sequences):
                    file.write(f"{stage + 1},{sequence + 1},".join(["", *rows]))
    mapping = ["file,agent,region,node,customer,location,technology", "cmgdem,NI,NI,,,,", "demand,NI,,NI,Lines,OTA,"]
    (root / "mapping.csv").write_text("\n".join([*mapping, *(f"gergnd,{name},,NI,Gen,WDV,wind" for name in PLANTS)]))
    folders = "[{folder: factual, case: factual}, {folder: counterfactual, case: counterfactual}]"
    (root / "sddp.yaml").write_text(f"folders: {folders}\nmapping: mapping.csv\n")


def peak_mb(job: Callable[[], object]) -> float:
    """Return the most that Python and numpy allocate at once during a job."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(years: int, sequences: int) -> np.ndarray:
    """Return the MB of the files, and at the peaks of their import and export."""
    with tempfile.TemporaryDirectory() as scratch:
        results, cube, exported = (Path(scratch, name) for name in ("results", "cube", "exported"))
        write_results(results, years, sequences)
        size = sum(file.stat().st_size for file in results.rglob("*.csv")) / 1e6
        reading, writing = peak_mb(partial(import_sddp, [results], cube)), peak_mb(partial(export_sddp, cube, exported))
    print(f"{years} years: {size:.0f} MB of files; peaks of {reading:.0f} MB to import and {writing:.0f} MB to export")
    return np.array([size, reading, writing])


def main() -> None:
    """Print the sizes, and their ratios as JSON."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=8, help="of the long run; the short one has 2")
    parser.add_argument("--sequences", type=int, default=5)
    given = parser.parse_args()
    short, long = (measure(years, given.sequences) for years in (2, given.years))
    print(json.dumps(dict(zip(("file_size", "import_memory", "export_memory"), (long / short).round(2), strict=True))))


if __name__ == "__main__":
    main()
