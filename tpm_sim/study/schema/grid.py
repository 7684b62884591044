"""Links between regions, and outages."""

from typing import Literal

from pydantic import Field

from tpm_sim.study.schema.base import Dated, Name, NonNegative, Positive, Row

Direction = Literal["forward", "reverse"]


class LossTranche(Row):
    """One step of a link's loss table, in order of flow. The last step extends to the link's limit."""

    link: Name
    direction: Direction | None = None
    width_mw: Positive
    loss_fraction: float = Field(ge=0, lt=1)


class Link(Row):
    """A link. Limits are on power sent; forward is from ``from`` to ``to``.

    Loss in MW is ``loss_coefficient`` x MW sent squared, unless ``link_losses`` has rows for the link.
    Each limit must be given here or in both cases.
    """

    name: Name
    from_region: Name = Field(alias="from")
    to_region: Name = Field(alias="to")
    forward_mw: NonNegative | None = None
    reverse_mw: NonNegative | None = None
    loss_coefficient: NonNegative = 0.0
    tranche_mw: Positive = 50.0


class Outage(Dated):
    """MW out of service at a plant, hydro station or link. ``direction`` is for links; empty means both."""

    name: Name
    mw: NonNegative
    direction: Direction | None = None
