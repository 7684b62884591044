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


class InflowResponse(Row):
    """Makes a plant profile follow a catchment: it is scaled by (inflow / that week's mean) to this power.

    A profile may have a row for each of several catchments. Its long-run mean is kept, except that it stops at 1.
    """

    profile: Name
    catchment: Name
    elasticity: float = Field(default=1.0, gt=0, le=2)


class Hydrology(Section):
    """Inflows. ``inflows`` is a record in cumecs: columns ``year``, ``week`` and one for each catchment.

    ``statistics`` and ``factors`` stand in for a record, and are ignored if there is one. Each row of ``factors`` is
    an independent source of wet and dry spells: its week-to-week ``persistence``, then its weight in each catchment.
    """

    sequences: int = Field(default=1, ge=1)
    screening_ratio: int = Field(default=1, ge=1, le=100)  # this many times ``sequences`` are run in load blocks
    scenario_draws: Literal["shared", "independent"] = "shared"  # whether scenarios meet the same synthetic sequences
    source: Literal["synthetic", "historical"] = "synthetic"
    inflows: WideTable = {}
    first_record_year: Year | None = None
    last_record_year: Year | None = None
    start_years: list[Year] = []  # the record year in which each historical sequence starts
    statistics: list[InflowStatistic] = []
    factors: WideTable = {}
    history: WideTable = {}  # the record behind ``statistics``, laid out like ``inflows``
    weather_link: Name | None = None  # the profile whose measured link with inflow chooses each week's weather year
    responses: list[InflowResponse] = []

    @property
    def record(self) -> WideTable:
        """The observed inflows, if there are any."""
        return self.inflows or self.history

    @property
    def catchments(self) -> tuple[str, ...]:
        """The places that have inflows."""
        if self.inflows or (self.history and (self.source == "historical" or not self.statistics)):
            return tuple(column for column in self.record if column not in ("year", "week"))
        return tuple(dict.fromkeys(row.catchment for row in self.statistics))
