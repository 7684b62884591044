"""One case's results for one sequence and year, and reading them from the cube a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from tpm_sim.benefits.positions import Periods, Wiring
from tpm_sim.cube.layout import RESULTS
from tpm_sim.study.schema.base import CASES

BATCH_BYTES = 200e6
"""The most that one thread reads at once, unless a single sequence is larger."""


@dataclass(frozen=True)
class Dispatch:
    """The cube's variables in float64, as (period or week, item), with nothing from outside the horizon."""

    name: str  # of the case
    wiring: Wiring
    periods: Periods
    price: np.ndarray
    demand: np.ndarray
    deficit: np.ndarray
    class_demand: np.ndarray
    flow_sent: np.ndarray
    flow_received: np.ndarray
    binding: np.ndarray
    generation: np.ndarray
    unit_cost: np.ndarray
    plant_share: np.ndarray
    load_share: np.ndarray
    storage: np.ndarray
    water_value: np.ndarray
    ignored_per_mwh: np.ndarray | None = None  # (plant,): a cost that is in ``unit_cost``, but is not to be counted

    def class_supplied(self) -> np.ndarray:
        """Return the MW supplied to each load class. A region's loads share its deficit pro rata."""
        shed = np.divide(self.deficit, self.demand, out=np.zeros_like(self.demand), where=self.demand != 0)
        return self.class_demand * (1 - shed)[:, self.wiring.class_region]

    def link_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the MW that each link takes at its ``from`` end, and the MW that it gives at its ``to`` end."""
        forward = (self.flow_sent + self.flow_received) >= 0
        sent, received = self.flow_sent, self.flow_received
        return np.where(forward, sent, received), np.where(forward, received, sent)

    def by_load(self, class_rate: np.ndarray) -> np.ndarray:
        """Return each load's part of the year's total of an hourly rate given by load class."""
        return ((self.periods.by_week @ class_rate)[:, self.wiring.load_class] * self.load_share).sum(axis=0)

    def by_plant(self, unit_rate: np.ndarray) -> np.ndarray:
        """Return each plant's part of the year's total of an hourly rate given by unit."""
        return self._shared_by_plants(self.periods.by_week @ unit_rate)

    def plant_cost(self) -> np.ndarray:
        """Return each plant's running cost, in $ a year."""
        return self._shared_by_plants(self.unit_cost * self.periods.scale) - self.ignored_cost()

    def running_cost(self) -> float:
        """Return the fuel, carbon, operating and start costs of all units, in $ a year."""
        return float(self.unit_cost.sum()) * self.periods.scale - float(self.ignored_cost().sum())

    def ignored_cost(self) -> np.ndarray:
        """Return the part of each plant's cost that is not counted, in $ a year."""
        if self.ignored_per_mwh is None:
            return np.zeros(len(self.wiring.plant_unit))
        return self.ignored_per_mwh * self.by_plant(self.generation.clip(min=0))

    def _shared_by_plants(self, weekly: np.ndarray) -> np.ndarray:
        return (weekly[:, self.wiring.plant_unit] * self.plant_share).sum(axis=0)


VARIABLES = [field.name for field in fields(Dispatch) if field.name in RESULTS]


def paired_dispatch(
    data: xr.Dataset, wiring: Wiring, periods: Periods, scenario: str, year: int
) -> Iterator[tuple[Dispatch, Dispatch]]:
    """Yield the counterfactual and factual of each sequence in turn, holding one batch in memory."""
    at = {"scenario": data.get_index("scenario").get_loc(scenario), "year": data.get_index("year").get_loc(year)}
    case_positions = [data.get_index("case").get_loc(case) for case in CASES]
    size = _batch_size(data)
    for start in range(0, data.sizes["sequence"], size):
        part = at | {"sequence": slice(start, start + size)}
        batch = xr.Dataset({name: data.variables[name].isel(part) for name in VARIABLES}).compute(
            scheduler="synchronous"
        )
        arrays = {n: batch.variables[n].transpose("case", "sequence", *RESULTS[n].dims).values for n in VARIABLES}
        for sequence in range(batch.sizes["sequence"]):
            counterfactual, factual = (
                Dispatch(name, wiring, periods, **{n: _kept(a[case, sequence], n, periods) for n, a in arrays.items()})
                for name, case in zip(CASES, case_positions, strict=True)
            )
            yield counterfactual, factual
        del batch, arrays


def _batch_size(data: xr.Dataset) -> int:
    """Return the sequences in a stored chunk, so that each is decompressed once, if they fit in memory."""
    sequences = data.sizes["sequence"]
    stored = data.variables["price"].chunksizes.get("sequence", (sequences,))[0]
    year_bytes = sum(data.variables[name].nbytes for name in VARIABLES) / (data.sizes["scenario"] * data.sizes["year"])
    return max(1, min(stored, int(BATCH_BYTES * sequences / year_bytes)))


def _kept(values: np.ndarray, name: str, periods: Periods) -> np.ndarray:
    kept = periods.kept[RESULTS[name].dims[0]]
    return (values if len(kept) == len(values) else values[kept]).astype(float)
