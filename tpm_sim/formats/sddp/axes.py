"""The axes of an imported cube, and the study that goes with it."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from tpm_sim.calendar import ANNUAL_SCALE, WEEKS_PER_YEAR
from tpm_sim.cube.layout import COORDINATES
from tpm_sim.errors import InputError
from tpm_sim.files.text import name_key
from tpm_sim.formats.sddp.mapping import Mapping, identity, one_for_each_agent
from tpm_sim.formats.sddp.names import distinct
from tpm_sim.formats.sddp.settings import STUDY_KEYS, Agent, Settings
from tpm_sim.formats.sddp.timeline import Timeline
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.base import CASES
from tpm_sim.study.schema.demand import Load
from tpm_sim.study.schema.grid import Link
from tpm_sim.study.schema.hydrology import Hydrology
from tpm_sim.study.schema.settings import Horizon, Scenario
from tpm_sim.study.schema.study import Study


def _labels(rows: Sequence[Agent]) -> dict[tuple[str, str], str]:
    """Return a label for each agent. Agents of two files may have one name."""
    agents = one_for_each_agent(rows)
    return dict(zip(map(identity, agents), distinct(row.agent for row in agents), strict=True))


def imported_study(settings: Settings, mapping: Mapping, timeline: Timeline, scenarios: list[str], place: str) -> Study:
    """Return a study that holds what allocation needs. It has no costs or sizes, so it is not one to simulate."""
    weighted = settings.scenarios or [Scenario(name=name) for name in scenarios]
    if {name_key(scenario.name) for scenario in weighted} != set(map(name_key, scenarios)):
        raise InputError(f"{place}: scenarios must list those of the folders, which are {', '.join(scenarios)}")
    (year, first), weeks_per_stage = timeline.stages[0].date, WEEKS_PER_YEAR / timeline.stages_per_year
    before, end = (round(stages * weeks_per_stage) for stages in (first - 1, first - 1 + len(timeline.stages)))
    region_at = {name_key(row.location): mapping.zone(row.node) for row in mapping.plants if row.location}
    keys = {key: getattr(settings, key) for key in STUDY_KEYS} | {
        "horizon": Horizon(first_year=year, first_week=before + 1, weeks=end - before),
        "scenarios": weighted,
        "hydrology": Hydrology(
            sequences=timeline.sequences, source="historical" if settings.historical else "synthetic"
        ),
        "regions": list(dict.fromkeys(row.region for row in mapping.nodes)),
        "links": _links(settings, mapping),
        "loads": [
            Load.model_validate(
                row.model_dump(include={"customer", "location", "kind"}, exclude_none=True)
                | {"region": mapping.zone(row.node), "mw": 0}
            )
            for row in mapping.loads
        ],
        "iras": [
            ira.model_copy(update={"region": ira.region or region_at.get(name_key(ira.location))})
            for ira in settings.iras
        ],
    }
    try:
        return load_study(Study(**keys))
    except InputError as error:
        raise InputError(f"{place}: {problem}" for problem in error.problems) from None


def _links(settings: Settings, mapping: Mapping) -> list[Link]:
    """Return the links between regions. A limit that neither case gives is 0; the study's checks refuse half of one."""
    changes = [change for case in CASES for change in getattr(settings.cases, case).links.items()]
    links = []
    for row, name in zip(mapping.links, _labels(mapping.links).values(), strict=True):
        own = [change for link, change in changes if name_key(link) == name_key(name)]
        limits = {key: 0 for key in ("forward_mw", "reverse_mw") if all(getattr(one, key) is None for one in own)}
        ends = {"from": mapping.zone(row.node), "to": mapping.zone(row.to_node)}
        if ends["from"] != ends["to"]:
            links.append(Link.model_validate({"name": name} | ends | limits))
    return links


def imported_axes(study: Study, mapping: Mapping, timeline: Timeline, ac_network: bool) -> xr.Dataset:
    """Return a cube's axes. Each generating agent is a unit, and each demand agent a load class."""
    units, classes = _labels(mapping.plants), _labels(mapping.loads)
    nodes = [row.agent for row in mapping.nodes]
    on_ac = nodes if ac_network else []
    plants, loads, links = mapping.plants, mapping.loads, mapping.links
    text: dict[str, Iterable[str | None]] = {
        "case": CASES,
        "scenario": [scenario.name for scenario in study.scenarios],
        "region": nodes,
        "zone": [row.region for row in mapping.nodes],
        "link": [*_labels(links).values(), *(f"AC network at {node}" for node in on_ac)],
        "link_from": [*(row.node for row in links), *on_ac],
        "link_to": [*(row.to_node for row in links), *on_ac],
        "unit": units.values(),
        "unit_region": [row.node for row in one_for_each_agent(plants)],
        "unit_technology": [row.technology for row in one_for_each_agent(plants)],
        "plant": distinct(row.name or row.agent for row in plants),
        "plant_unit": [units[identity(row)] for row in plants],
        "plant_customer": [row.customer for row in plants],
        "plant_location": [row.location for row in plants],
        "plant_technology": [row.technology for row in plants],
        "load_class": classes.values(),
        "class_region": [row.node for row in one_for_each_agent(loads)],
        "load": distinct(row.name or row.agent for row in loads),
        "load_class_of": [classes[identity(row)] for row in loads],
        "load_customer": [row.customer for row in loads],
        "load_location": [row.location for row in loads],
        "load_kind": [row.kind or "distributor" for row in loads],
        "reservoir": [],
        "reservoir_region": [],
    }
    years, stages = timeline.years, np.arange(1, timeline.stages_per_year + 1)
    values = {name: np.array([label or "" for label in labels], dtype=object) for name, labels in text.items()} | {
        "sequence": np.arange(1, timeline.sequences + 1),
        "year": np.array(years),
        "hour": np.arange(1, len(stages) * timeline.slots + 1),
        "week": stages,
        "duration": timeline.durations().reshape(len(years), -1),
        "period_week": np.tile(np.repeat(stages, timeline.slots), (len(years), 1)),
        "plant_new": np.array([row.new for row in plants], dtype=bool),
        "reservoir_gwh_per_mm3": np.empty(0),
    }
    coordinates = {name: (COORDINATES[name][0] if name in COORDINATES else name, one) for name, one in values.items()}
    return xr.Dataset(
        coords=coordinates, attrs={"annual_scale": ANNUAL_SCALE if len(stages) == WEEKS_PER_YEAR else 1.0}
    )
