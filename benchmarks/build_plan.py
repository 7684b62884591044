"""Time a 20-year build plan on the bundled system, and see how far one more MW of link moves it.

    python benchmarks/build_plan.py [KEY=VALUE]...

It makes three plans: the counterfactual, an identical factual, and a factual with 1 MW more in each direction.
"""

import json
import sys
import time

import pandas as pd

from tpm_sim.market.build import BuildPlan, build_table, plan_build
from tpm_sim.study.load import load_study, with_overrides


def in_service_mw(plan: BuildPlan, years: list[int]) -> pd.DataFrame:
    """Return each project's capacity in each year."""
    added = build_table(plan.plants).groupby(["first_year", "name"])["capacity_mw"].sum().astype(float).unstack()
    return added.fillna(0.0).cumsum().reindex(years, method="ffill")


def limits(extra_mw: float) -> dict:
    """Return a case with the counterfactual's HVDC limits, and some MW more."""
    return {"links": {"HVDC": {"forward_mw": 1071 + extra_mw, "reverse_mw": 762 + extra_mw}}}


def main() -> None:
    full = {"horizon": {"first_year": 2027, "years": 20}, "cases": {"counterfactual": limits(0), "factual": limits(0)}}
    study = with_overrides(load_study(None, full), sys.argv[1:])
    scenario, years = study.active_scenarios[0].name, study.horizon.calendar_years

    started = time.process_time()
    base = plan_build(study, scenario, "counterfactual")
    seconds = time.process_time() - started
    same = plan_build(study, scenario, "factual")
    wider = plan_build(with_overrides(study, {"cases.factual": limits(1)}), scenario, "factual")

    built = in_service_mw(base, years)
    moved = in_service_mw(wider, years).sub(built, fill_value=0.0).abs().sum(axis=1)
    projects = pd.DataFrame(base.projects).query("not committed")
    ratios = ["least_cost_revenue_adequacy", "revenue_adequacy"]
    weighted = projects[ratios].mul(projects.capacity_mw, axis=0).assign(mw=projects.capacity_mw)
    totals = weighted.groupby(projects.technology).sum()
    print(totals[ratios].div(totals.mw, axis=0).assign(mw=totals.mw).round(2))
    print("Firm capacity short, MW:", base.firm_shortfall_mw)
    print("Build moved by 1 MW of link, MW:", moved.round(1).to_dict())
    identical = built.equals(in_service_mw(same, years))
    print(json.dumps({"cpu_seconds": round(seconds), "identical": identical, "moved_mw": round(moved.max(), 2)}))


if __name__ == "__main__":
    main()
