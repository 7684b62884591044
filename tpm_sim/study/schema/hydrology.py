"""Where inflow sequences come from."""

from typing import Literal

from pydantic import Field

from tpm_sim.study.schema.base import Section, WideTable, Year


class Hydrology(Section):
    """Inflows. ``inflows`` is a record in cumecs: columns ``year``, ``week`` and one for each catchment."""

    sequences: int = Field(default=1, ge=1)
    source: Literal["synthetic", "historical"] = "synthetic"
    inflows: WideTable = {}
    first_record_year: Year | None = None
    last_record_year: Year | None = None
    start_years: list[Year] = []  # the record year in which each historical sequence starts
