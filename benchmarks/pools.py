"""How much of the pools' output their stations could not have delivered in the hours that it was dispatched.

    python benchmarks/pools.py DIR

DIR is an hourly run. In its highest k hours of a week, a pool can give no more than the sum over its stations of the
lesser of k x capacity and the station's energy that week. The largest excess over k is the energy that is mistimed.
"""

import sys

import numpy as np
import pandas as pd

from tpm_sim import open_cube
from tpm_sim.calendar import HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.cube.layout import Cube
from tpm_sim.market.system import build_system


def mistimed_mwh(cube: Cube, scenario: str) -> pd.DataFrame:
    """Return each pool's mistimed output and all its output, in a scenario's counterfactual."""
    river, found = build_system(cube.study, scenario, "counterfactual").river, {}
    data = cube.data.sel(case="counterfactual", scenario=scenario)
    for pool, name in enumerate(river.pools):
        own = [at for at, station in enumerate(river.stations) if river.part_pool[station.part] == pool]
        mw = data["generation"].sel(unit=name).values.astype(float)
        mw = mw.reshape(*mw.shape[:2], WEEKS_PER_YEAR, HOURS_PER_WEEK)
        mwh = data["plant_share"].sel(plant=[river.station_names[at] for at in own]).values * mw.sum(-1)[..., None]
        most_mwh = river.station_mw[..., own, None] * np.arange(1, HOURS_PER_WEEK + 1)
        possible = np.array([np.minimum(sequence[..., None], most_mwh).sum(axis=-2) for sequence in mwh])
        excess = (np.sort(mw)[..., ::-1].cumsum(axis=-1) - possible).max(axis=-1).clip(0)
        found[name] = {"mistimed": np.nansum(excess), "output": np.nansum(mw)}
    return pd.DataFrame(found).T


def main() -> None:
    """Print the percentage of each pool's output that is mistimed, in each scenario and in all."""
    cube = open_cube(sys.argv[1])
    found = {scenario.name: mistimed_mwh(cube, scenario.name) for scenario in cube.study.active_scenarios}
    found["All"] = sum(found.values())
    print(pd.DataFrame({name: 100 * own["mistimed"] / own["output"] for name, own in found.items()}).round(2))


if __name__ == "__main__":
    main()
