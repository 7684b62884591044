"""Where inflow sequences come from."""

from typing import Literal

from pydantic import Field

from tpm_sim.study.schema.base import Name, NonNegative, Row, Section, Week, WideTable, Year


class InflowStatistic(Row):
    """One catchment's inflow in one calendar week: lognormal above a floor, with this mean and standard deviation."""

    catchment: Name
    week: Week
    mean_cumecs: float
    sd_cumecs: NonNegative = 0.0
    floor_cumecs: float = 0.0


class Hydrology(Section):
    """Inflows. ``inflows`` is a record in cumecs: columns ``year``, ``week`` and one for each catchment.

    ``statistics`` and ``factors`` stand in for a record, and are ignored if there is one. Each row of ``factors`` is
    an independent source of wet and dry spells: its week-to-week ``persistence``, then its weight in each catchment.
    """

    sequences: int = Field(default=1, ge=1)
    source: Literal["synthetic", "historical"] = "synthetic"
    inflows: WideTable = {}
    first_record_year: Year | None = None
    last_record_year: Year | None = None
    start_years: list[Year] = []  # the record year in which each historical sequence starts
    statistics: list[InflowStatistic] = []
    factors: WideTable = {}

    @property
    def catchments(self) -> tuple[str, ...]:
        """The places that have inflows."""
        if self.inflows:
            return tuple(column for column in self.inflows if column not in ("year", "week"))
        return tuple(dict.fromkeys(row.catchment for row in self.statistics))
