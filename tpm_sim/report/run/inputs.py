"""The study's inputs and build plan, as tables."""

import json
from collections.abc import Iterator
from functools import partial

import pandas as pd

from tpm_sim.report.page import MISSING, dollars, number, percent
from tpm_sim.report.run.record import Record
from tpm_sim.report.table import Table, select
from tpm_sim.study.schema.base import CASES
from tpm_sim.study.schema.study import Study

PLAN_LABELS = {"scenario": "Scenario", "case": "Case"}


def span(years: list[int]) -> str:
    """Return the first and last of some years."""
    return f"{years[0]} to {years[-1]}" if len(years) > 1 else str(years[0])


def settings(record: Record) -> Table:
    """Return the settings that the allocation used, which may differ from those simulated, and the model's size."""
    summary, study, axes = record.allocation.summary, record.study, record.axes
    used = summary["settings"]
    weights = (f"{name} ({percent(weight, 0)})" for name, weight in used["scenario_weights"].items())
    counts = {"Plants": "plant", "Dispatch units": "unit", "Loads": "load", "Reservoirs": "reservoir"}
    rows = {
        "Study": summary["study"],
        "Description": summary["description"],
        "Changed for this allocation": ", ".join(summary["overrides"]),
        "Years": span(used["years"]),
        "Scenarios and weights": ", ".join(weights),
        "Hydro sequences": number(used["sequences"]),
        "Periods in a year": number(axes.sizes["hour"]),
        "Modelled regions": ", ".join(summary["regions"]),
        **{label: number(axes.sizes[dim]) for label, dim in counts.items()},
        "Discount rate": f"{100 * used['discount_rate']:g}%, to {used['base_year']}",
        "Price cap": f"{dollars(used['price_cap_per_mwh'])}/MWh",
        "Amalgamation ratio": f"{100 * used['amalgamation_ratio']:g}%",
        "Seed": str(study.seed),
        "Cube fingerprint": summary["cube_fingerprint"],
        "Cube made with": ", ".join(map(" ".join, json.loads(axes.attrs["versions"]).items())),
    }
    return Table(pd.DataFrame([row for row in rows.items() if row[1]], columns=["Setting", "Value"]), {})


def investment(study: Study) -> Table:
    """Return what differs between the counterfactual and the factual."""
    return Table(pd.DataFrame(_differences(study), columns=["Asset", "Setting", "Counterfactual", "Factual"]), {})


def _differences(study: Study) -> Iterator[tuple[str, ...]]:
    plants = [*study.plants, *([] if study.build == "optimise" else study.build)]
    assets: dict[str, list] = {"links": study.links, "plants": plants}
    cases = study.cases.model_dump(exclude_defaults=True)
    for kind, rows in assets.items():
        changes = [cases.get(case, {}).get(kind, {}) for case in CASES]
        for name in changes[0] | changes[1]:
            row = next((row for row in rows if row.name == name), None)
            own = [change.get(name, {}) for change in changes]
            for key in own[0] | own[1]:
                values = [one.get(key, getattr(row, key, 1.0 if key == "loss_factor" else None)) for one in own]
                if values[0] != values[1]:
                    yield name, key, *(MISSING if value is None else f"{value:,.10g}" for value in values)
    for plant in study.plants:
        if plant.case:
            yield plant.name, "capacity_mw", *(number(plant.capacity_mw * (plant.case == case)) for case in CASES)


def capacity_changes(study: Study, scenarios: list[str]) -> pd.DataFrame:
    """Return MW of new plant, plus the change in existing plant since the horizon began, at the end of each year."""
    weeks = study.horizon.calendar_weeks
    last_week = dict(weeks)
    rows = [
        (scenario, case, plant.region, plant.technology, year, change * plant.capacity_mw)
        for scenario in scenarios
        for case in CASES
        for plant in study.fleet(scenario, case)
        for year, week in last_week.items()
        if (change := plant.exists(year, week) - (not plant.new and plant.exists(*weeks[0])))
    ]
    keys = ["scenario", "case", "region", "technology", "year"]
    return pd.DataFrame(rows, columns=[*keys, "change_mw"]).groupby(keys, as_index=False, sort=False).sum()


def revenue_adequacy(projects: pd.DataFrame) -> Table:
    """Return how each project of an optimised build plan fares."""
    return select(
        projects,
        {
            "name": "Project",
            **PLAN_LABELS,
            "region": "Region",
            "technology": "Technology",
            "committed": "Committed",
            "first_year": ("First year", _year),
            "capacity_mw": ("MW", partial(number, decimals=1)),
            "revenue_adequacy": ("Revenue / cost", percent),
        },
    )


def firm_shortfall(years: pd.DataFrame) -> Table:
    """Return the years in which an optimised build plan misses its firm-capacity constraint."""
    return select(years, PLAN_LABELS | {"year": ("Year", _year), "shortfall_mw": ("Shortfall (MW)", number)})


def _year(value: float) -> str:
    return f"{value:.0f}"
