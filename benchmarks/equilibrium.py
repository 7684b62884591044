"""Do a build plan's marginal projects pay for themselves in a finished run?

    python benchmarks/equilibrium.py DIR

A project is marginal in the years in which only part of it is built. Its ratio is its revenue less running costs in
those years, read from the run's cubes at uncapped prices, over its capital and fixed costs. A plan never sees the
sequences of the run that uses it. With screening, the estimate is the same multilevel one as for a benefit.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tpm_sim import Study, open_cube
from tpm_sim.study.screening import SCREENING

LEAST_MW = 1.0


def marginal_years(study: Study, scenario: str, case: str) -> pd.DataFrame:
    """Return each year in which a project is partly built, with its discounted cost in dollars."""
    options, rows = study.build_options, []
    rate = study.discount.rate if options.cost_of_capital is None else options.cost_of_capital
    built = [row for row in study.build if row.scenario in (None, scenario) and row.case in (None, case)]
    for project in (row for row in options.candidates if row.scenario in (None, scenario) and not row.committed):
        per_kw = project.yearly_cost_per_kw(rate, study.horizon.first_year)
        for year in study.horizon.calendar_years:
            mw = sum(row.capacity_mw for row in built if row.name == project.name and row.first_year <= year)
            if LEAST_MW < mw < project.capacity_mw - LEAST_MW:
                factor = (1 + study.discount.rate) ** (study.discount.base_year - year)
                rows.append((project.name, f"{project.region} {project.technology}", year, factor, 1000 * mw * per_kw))
    table = pd.DataFrame(rows, columns=["project", "kind", "year", "discount", "cost"])
    return table.assign(cost=table["cost"] * table["discount"])


def margins(data: xr.Dataset, years: pd.DataFrame) -> np.ndarray:
    """Return the discounted (row, sequence) revenue less running costs, in dollars."""
    found = []
    for row in years.itertuples():
        own = data.sel(year=row.year, plant=row.project)
        unit = own.sel(unit=own["plant_unit"].to_numpy().item())
        price = unit["price"].sel(region=unit["unit_region"].to_numpy().item()).to_numpy().astype(float)
        share = own["plant_share"].to_numpy()
        hourly_share = share[:, own["period_week"].to_numpy() - 1]
        revenue = np.nansum(price * unit["generation"].to_numpy() * hourly_share * own["duration"].to_numpy(), axis=1)
        running = np.nansum(unit["unit_cost"].to_numpy() * share, axis=1)
        found.append(row.discount * data.attrs["annual_scale"] * (revenue - running))
    return np.array(found)


def ratio(cost: float, hourly: np.ndarray, blocks: np.ndarray | None) -> dict[str, float]:
    """Return the ratio and its standard error, and what the hourly sequences alone give."""
    parts = [hourly] if blocks is None else [blocks, hourly - blocks[: len(hourly)]]
    error = np.sqrt(sum(part.var(ddof=1) / len(part) for part in parts))
    mean = sum(part.mean() for part in parts)
    return {"cost, $m": cost / 1e6, "ratio": mean / cost, "error": error / cost, "hourly alone": hourly.mean() / cost}


def main(folder: Path) -> None:
    """Print the ratios of each scenario and case: of all projects, of each kind, and of each project."""
    cube = open_cube(folder)
    cubes = [cube, *([open_cube(folder / SCREENING)] if (folder / SCREENING).exists() else [])]
    for scenario, case in ((s, c) for s in cube.data["scenario"].to_numpy() for c in cube.data["case"].to_numpy()):
        years = marginal_years(cube.study, scenario, case)
        earned = [margins(own.data.sel(scenario=scenario, case=case), years) for own in cubes]
        sets = {"all": years.index, **years.groupby("kind").groups, **years.groupby("project").groups}
        rows = {}
        for name, at in sets.items():
            hourly, *blocks = (own[at].sum(axis=0) for own in earned)
            rows[name] = ratio(years["cost"][at].sum(), hourly, blocks[0] if blocks else None)
        print(f"\n{scenario}, {case}\n{pd.DataFrame(rows).T.round(3).to_string()}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
