"""Whether SDDP files are streamed: the peak memory of an import and an export of a long run, over a short one's."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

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


def peak_mb(*arguments: str | Path) -> float:
    """Run a command in a process of its own, and return its peak resident memory."""
    process = subprocess.Popen([sys.executable, "-m", "tpm_sim", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"tpm-sim {arguments[0]} failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(years: int, sequences: int) -> np.ndarray:
    """Return the MB of the files, and at the peaks of their import and export."""
    with tempfile.TemporaryDirectory() as scratch:
        results, cube, exported = (Path(scratch, name) for name in ("results", "cube", "exported"))
        write_results(results, years, sequences)
        size = sum(file.stat().st_size for file in results.rglob("*.csv")) / 1e6
        reading = peak_mb("import", "sddp", results, "--out", cube)
        writing = peak_mb("export", "sddp", cube, "--out", exported)
    print(f"{years} years: {size:.0f} MB of files; peaks of {reading:.0f} MB to import and {writing:.0f} MB to export")
    return np.array([size, reading, writing])


def main() -> None:
    """Print the sizes, and their ratios as JSON."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=20, help="of the long run; the short one has 2")
    parser.add_argument("--sequences", type=int, default=5)
    given = parser.parse_args()
    short, long = (measure(years, given.sequences) for years in (2, given.years))
    print(json.dumps(dict(zip(("file_size", "import_memory", "export_memory"), (long / short).round(2), strict=True))))


if __name__ == "__main__":
    main()
