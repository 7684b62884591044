"""A build plan with a little of its plant moved to the other end of a link, in the factual alone.

The record has a different plan in each case (paragraph 34), so this is the kind of difference that the plans may hold.
"""

from collections.abc import Iterator
from typing import get_args

from tpm_sim.study.schema.grid import Link
from tpm_sim.study.schema.study import Study
from tpm_sim.study.schema.supply import Plant, Technology

MOVED_MW = 50.0


def studied_link(study: Study) -> Link | None:
    """Return the factual's link that the investment changes, or else the first link."""
    before, after = study.grid("counterfactual"), study.grid("factual")
    return next((link for link in after if link not in before), next(iter(after), None))


def with_plant_moved(study: Study) -> Iterator[tuple[str, Study]]:
    """Yield a label and a study for each way along the studied link.

    The technology is wind if the plan has any there, then solar, and so on. It first leaves the end that has more.
    """
    if study.build == "optimise" or not (link := studied_link(study)):
        return
    ends, years = (link.from_region, link.to_region), study.horizon.calendar_years
    active = {None, *(scenario.name for scenario in study.active_scenarios)}
    movable = {
        at: row
        for at, row in enumerate(study.build)
        if row.large and row.capacity_mw and row.region in ends and row.case != "counterfactual"
        if row.scenario in active and (row.first_year or 0) <= years[-1] and (row.last_year or years[0]) >= years[0]
        if row.name not in study.cases.factual.plants
    }
    technology = next(
        (kind for kind in get_args(Technology) if any(r.technology == kind for r in movable.values())), ""
    )
    at_end = {
        end: {at: r for at, r in movable.items() if (r.technology, r.region) == (technology, end)} for end in ends
    }
    larger, smaller = sorted(ends, key=lambda end: -sum(row.capacity_mw for row in at_end[end].values()))
    for source, target in ((larger, smaller), (smaller, larger)):
        if taken := _earliest_mw(at_end[source]):
            by_scenario = [sum(mw for at, mw in taken.items() if study.build[at].scenario == name) for name in active]
            label = (
                f"{max(by_scenario):g} MW of {technology.replace('_', ' ')} from {source} to {target}, in the factual"
            )
            build = _moved(study.build, taken, list(at_end[target].values()), target)
            yield label, study.model_copy(update={"build": build})


def _earliest_mw(rows: dict[int, Plant]) -> dict[int, float]:
    """Return the MW to take from each row: the first to be built in each scenario."""
    common = {at: row for at, row in rows.items() if row.scenario is None}
    left, taken = dict.fromkeys((row.scenario for row in rows.values()), MOVED_MW), {}
    for at, row in sorted((common or rows).items(), key=lambda pair: pair[1].first_year or 0):
        if mw := min(left[row.scenario], row.capacity_mw):
            taken[at] = mw
            left[row.scenario] -= mw
    return taken


def _moved(build: list[Plant], taken: dict[int, float], there: list[Plant], region: str) -> list[Plant]:
    """Moved plant keeps its dates. It becomes more of the same technology's plant in the region, if there is any."""
    kept, added = [], []
    for at, row in enumerate(build):
        if at not in taken:
            kept.append(row)
            continue
        if row.case is None:
            kept.append(row.model_copy(update={"case": "counterfactual"}))
        if row.capacity_mw > taken[at]:
            kept.append(row.resized(row.capacity_mw - taken[at]).model_copy(update={"case": "factual"}))
        elsewhere = {"name": f"{row.name} in {region}", "region": region, "customer": None, "location": None}
        like = next((other for other in there if other.scenario in (None, row.scenario)), None)
        dates = row.model_dump(include={"scenario", "first_year", "first_week", "last_year", "last_week"})
        moved = (like or row.model_copy(update=elsewhere)).resized(taken[at])
        added.append(moved.model_copy(update=dates | {"case": "factual"}))
    return [*kept, *added]
