"""Load, its growth, the cost of not supplying it, and load blocks given by the user."""

from typing import Literal

from pydantic import Field

from tpm_sim.study.schema.base import Dated, Fraction, Lifetime, Name, NonNegative, Row, Year

LoadKind = Literal["distributor", "industrial", "generator"]


class Load(Lifetime):
    """A load of ``mw`` x its profile x its growth path.

    With no customer it is a location's combined load, which paragraphs 81 and 82 split by the IRAs there.
    """

    customer: Name | None = None
    location: Name
    region: Name
    kind: LoadKind = "distributor"
    mw: NonNegative
    profile: Name | None = None
    growth: Name | None = None

    @property
    def name(self) -> str:
        """The load's label in the cube. Rows with one label add up."""
        return f"{self.customer} @ {self.location}" if self.customer else self.location


class Growth(Row):
    """A multiplier on the loads that name this path. Years between two listed years are interpolated."""

    name: Name
    scenario: Name | None = None
    year: Year
    factor: NonNegative


class DeficitTranche(Row):
    """A share of a region's demand that is shed at a price. An empty share is the rest."""

    region: Name | None = None
    share: Fraction | None = None
    cost_per_mwh: NonNegative


DEFAULT_DEFICIT = (
    DeficitTranche(share=0.05, cost_per_mwh=600),
    DeficitTranche(share=0.05, cost_per_mwh=800),
    DeficitTranche(share=0.05, cost_per_mwh=2000),
    DeficitTranche(cost_per_mwh=10000),
)
"""Transpower, HVDC Reactive Support draft record (2026), Table 6."""


class BlockHours(Dated):
    """The length of a load block. A study with this table runs on these blocks in place of hours.

    A battery gives at most one charge on each of the ``days`` of a week on which the block occurs. By default they
    are the fewest that could hold its hours.
    """

    block: Name
    hours: NonNegative
    days: int | None = Field(default=None, ge=1, le=7)


class BlockProfile(Dated):
    """A profile's value in a load block."""

    profile: Name
    block: Name
    value: NonNegative
