"""Cubes of made-up numbers, each of which can be worked out from where it lies."""

import numpy as np
import xarray as xr

from tpm_sim.cube.layout import RESULTS
from tpm_sim.cube.store import create_cube
from tpm_sim.study.schema.study import Study

STUDY = Study.model_validate(
    {
        "name": "Ōtāhuhu",
        "horizon": {"first_year": 2027, "years": 2},
        "regions": ["Te Ika-a-Māui", "SI"],
        "loads": [{"customer": "Lines", "location": "OTA", "region": "SI", "kind": "distributor", "mw": 1}],
    }
)


def make_axes(sequences=7, bare=False):
    """Two weeks of two periods in each of two years. A bare cube has no link and no reservoir."""
    links, lakes = ([], []) if bare else (["HVDC"], ["Manapōuri"])
    coords = {
        "case": ["counterfactual", "factual"],
        "scenario": ["base"],
        "sequence": np.arange(1, sequences + 1),
        "year": [2027, 2028],
        "hour": np.arange(4),
        "week": [1, 2],
        "region": STUDY.regions,
        "link": links,
        "unit": ["hydro", "wind", "gas"],
        "plant": ["Manapōuri", "=1+1"],
        "load_class": ["SI flat"],
        "load": ["Ōtāhuhu"],
        "reservoir": lakes,
        "duration": (("year", "hour"), np.full((2, 4), 84.0)),
        "period_week": (("year", "hour"), [[1, 1, 2, 2]] * 2),
        "zone": ("region", STUDY.regions),
        "link_from": ("link", ["SI"] * len(links)),
        "link_to": ("link", STUDY.regions[: len(links)]),
        "unit_region": ("unit", ["SI"] * 3),
        "unit_technology": ("unit", ["hydro", "wind", "thermal"]),
        "plant_unit": ("plant", ["hydro", "wind"]),
        "plant_customer": ("plant", ["Meridian", ""]),
        "plant_location": ("plant", ["MAN", ""]),
        "plant_technology": ("plant", ["hydro", "wind"]),
        "plant_new": ("plant", [False, False]),
        "class_region": ("load_class", ["SI"]),
        "load_class_of": ("load", ["SI flat"]),
        "load_customer": ("load", [""]),
        "load_location": ("load", ["OTA"]),
        "load_kind": ("load", ["distributor"]),
        "reservoir_region": ("reservoir", ["SI"] * len(lakes)),
        "reservoir_gwh_per_mm3": ("reservoir", [0.4] * len(lakes)),
    }
    return xr.Dataset(coords=coords, attrs={"annual_scale": 8760 / 336})


def expected(axes):
    """Each value's digits are its case, sequence, year, period and column. Deficit is zero throughout."""

    def position(dim):
        return xr.DataArray(np.arange(axes.sizes[dim]), dims=dim)

    run = 10_000 * position("case") + 0 * position("scenario") + 1000 * position("sequence") + 100 * position("year")
    values = {name: run + 10 * position(v.dims[0]) + position(v.dims[1]) for name, v in RESULTS.items()}
    values["deficit"] = 0 * values["deficit"]
    return axes.assign({name: value.astype("float32") for name, value in values.items()})


def write_piece(writer, piece):
    case, year = writer.axes["case"].values[piece.case], writer.axes["year"].values[piece.year]
    results = expected(writer.axes).sel(case=case, scenario="base", year=year, sequence=writer.batches[piece.batch])
    writer.write(case, "base", year, results)


def write_cube(folder, batch_size=5, **options):
    writer = create_cube(folder, make_axes(**options), STUDY, batch_size)
    for piece in writer.pieces:
        write_piece(writer, piece)
    return writer
