"""The CPU time that tpm-sim and Cobre, an SDDP solver, need for the same error in load benefits.

    python benchmarks/cobre_comparison.py FOLDER [--passes N ...] [--seeds N] [--lattices N]

It needs Python 3.12 or newer and ``pip install cobre-python==0.18.0``. Each result is kept in the folder, so a run
resumes, and can be taken on to more passes. Use a new folder after changing the code.

The system is that of ``exact_reference.py --guides``. Both sides' water values go into the same weekly LP, over every
run of inflows, and only training is timed. The *error* is the root mean square, over seeds and islands, of the load
benefit less the exact one. Cobre has *equal error* once its own is no more than that of tpm-sim's default settings.

Cobre is given what helps tpm-sim: the same random inflows in both cases, and loss tranches three times as wide.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cobre_case
import numpy as np
from exact_reference import GRIDS, LIMITS_MW, OUTCOMES, as_study, expected_payments, reduced, trained, with_curves
from scipy import sparse
from two_lake_programme import TwoLakes, optimum

from tpm_sim.market.dispatch.lp import Numbers
from tpm_sim.market.dispatch.solver import BatchSolver
from tpm_sim.market.dispatch.week import WeeklyLp
from tpm_sim.market.system import build_system
from tpm_sim.study.schema.base import CASES

SAME_COST = 50_000
"""$, to allow for the exact programme's grids."""
FORWARD_PASSES = 4
SETTINGS = {
    "selection": {"method": "sampled", "forward_passes": FORWARD_PASSES},
    "cut_selection": {"selection": {"method": "lml1", "check_frequency": 5}},
}
"""Chosen in short trials on seed 0, by how soon the lower bound rose. Dynamic cut selection made half as many passes
in the time, and none of six other settings of HiGHS was faster than Cobre's own."""


def with_cuts(lp: WeeklyLp, cuts: np.ndarray, step: int) -> tuple[BatchSolver, Numbers]:
    """Return a week's LP with a column for the future cost, in $m, and a row for each cut that Cobre has made."""
    own, (rows, columns) = cuts[cuts[:, 0] == step, 1:] / 1e6, lp.matrix.coefficients.shape
    added = np.zeros((len(own), columns + 1))
    added[:, lp.columns["storage"]], added[:, -1] = -own[:, 1:], 1
    widened = sparse.hstack([lp.matrix.coefficients, sparse.csc_array((rows, 1))])
    coefficients = sparse.vstack([widened, sparse.csc_array(added)], format="csc")
    matrix = lp.matrix._replace(coefficients=coefficients, sense=np.append(lp.matrix.sense, np.ones(len(own), int)))
    numbers = map(np.append, lp.numbers(lp.week(step), None), (1000.0, 0.0, np.inf, own[:, 0]))
    return BatchSolver(matrix), Numbers(*numbers)


@dataclass
class Comparison:
    """The results on one system, each worked out once."""

    system: TwoLakes
    folder: Path
    merged: int  # loss tranches in each of Cobre's

    def kept(self, name: str, work: Callable[[], Any]) -> Any:
        path = self.folder / f"{name}.json"
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(work(), default=np.ndarray.tolist))
        return json.loads(path.read_text())

    def exact(self, case: str) -> list:
        """Return the cost and each region's payments."""
        return self.kept(f"exact-{case}", partial(optimum, self.system, LIMITS_MW[case], GRIDS))

    def tpm_sim(self, seed: int) -> list:
        """Return the seconds for the pilot and every policy of both cases, and each (policy, region) benefit."""

        def work() -> tuple[float, np.ndarray]:
            study = as_study(self.system, OUTCOMES, [f"water_values.seed={seed}"])
            next(trained(as_study(self.system, OUTCOMES, ["water_values.policies=1"])))  # loads the solver
            started, cases, ended = time.process_time(), list(trained(study)), time.process_time()
            paid = [
                [expected_payments(self.system, lp, with_curves(lp, own), [seed, at]) for at, own in policies.items()]
                for lp, policies in cases
            ]
            return ended - started, np.subtract(*paid)

        return self.kept(f"tpm-sim-{seed}", work)

    def cobre(self, seed: int, case: str, passes: int, lattices: int) -> tuple[float, float, np.ndarray]:
        """Return the seconds that it took to get to so many forward passes, the lower bound and the payments."""
        run = f"cobre-{self.merged}-{seed}-{case}"

        def train() -> cobre_case.Training:
            cobre_case.write_case(self.folder / run, self.system, LIMITS_MW[case], self.merged)
            return cobre_case.train(self.folder / run, self.system, seed, passes // FORWARD_PASSES, SETTINGS)

        def pay(lattice: int) -> np.ndarray:
            system = build_system(as_study(self.system, OUTCOMES, []), "base", case)
            lp = WeeklyLp(system, system.steps, blocks=True)
            return expected_payments(self.system, lp, partial(with_cuts, lp, np.array(cuts)), [seed, lattice])

        _, lower_bound, cuts = self.kept(f"{run}-passes-{passes}", train)
        spells = [path for path in self.folder.glob(f"{run}-passes-*") if int(path.stem.split("-")[-1]) <= passes]
        paid = [self.kept(f"{run}-paid-{passes}-{at}", partial(pay, at)) for at in range(lattices)]
        return sum(json.loads(path.read_text())[0] for path in spells), lower_bound, np.mean(paid, axis=0)


def check_same_problem(system: TwoLakes, folder: Path) -> None:
    """Train Cobre to the end on four dry winter weeks with the exact tranches, and stop unless the costs agree."""
    by_week = ("demand_mw", "free_mw", "inflow_gwh", "guide_gwh", "guide_penalty")
    weeks = {name: getattr(system, name)[24:28] for name in by_week}
    winter = Comparison(system._replace(**weeks, initial_gwh=np.array([200.0, 1400.0])), folder / "winter", merged=1)
    for case in CASES:
        (cost, paid), (_, lower_bound, own) = winter.exact(case), winter.cobre(1, case, 400, lattices=4)
        print(f"Four weeks, {case}, in $m: exact cost {cost / 1e6:.3f}, Cobre's lower bound {lower_bound / 1e6:.3f}")
        print(f"    load pays {np.divide(paid, 1e6).round(2)}, and with Cobre's cuts {(own / 1e6).round(2)}")
        if abs(lower_bound - cost) > SAME_COST:
            raise SystemExit("Cobre's case is not the exact programme's system")


def _show(label: str, seconds: float, missed: np.ndarray) -> None:
    """Print the error, and each (seed, region) benefit less the exact one, in $m."""
    error = np.sqrt(np.mean(missed**2)) / 1e6
    print(f"{label:<20}{seconds:7.1f} s  error {error:.2f}  {(missed / 1e6).round(2).tolist()}", flush=True)


def main() -> None:
    """Print each side's CPU time for both cases, as a mean over the seeds, and its error."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--passes", type=int, nargs="+", default=[512, 1024, 1536], help="Cobre's, in all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--lattices", type=int, default=4, help="for Cobre's cuts; tpm-sim's policies have one each")
    arguments = parser.parse_args()
    comparison = Comparison(reduced(guides=True), arguments.folder, merged=3)
    check_same_problem(comparison.system, arguments.folder)
    seeds = range(1, arguments.seeds + 1)
    costs, paid = zip(*map(comparison.exact, CASES), strict=True)
    exact = np.subtract(*paid)
    print(f"Exact, in $m: load benefits {(exact / 1e6).round(2)}, costs {np.divide(costs, 1e6).round(2)}")
    seconds, benefits = zip(*map(comparison.tpm_sim, seeds), strict=True)
    _show("tpm-sim", np.mean(seconds), np.mean(benefits, axis=1) - exact)
    for passes in sorted(arguments.passes):
        found = [[comparison.cobre(seed, case, passes, arguments.lattices) for case in CASES] for seed in seeds]
        seconds, bounds, paid = (np.array([[own[at] for own in cases] for cases in found]) for at in range(3))
        _show(f"Cobre, {passes} passes", seconds.sum(axis=1).mean(), paid[:, 0] - paid[:, 1] - exact)
        print(f"    lower bounds less the exact costs {((bounds.mean(axis=0) - costs) / 1e6).round(2)}", flush=True)


if __name__ == "__main__":
    main()
