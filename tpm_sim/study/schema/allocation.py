"""Who the customers are, and how benefits become allocations."""

from tpm_sim.study.schema.base import Fraction, Name, NonNegative, Positive, Row, Section
from tpm_sim.study.schema.demand import LoadKind


class Ira(Row):
    """A customer's intra-regional allocators at a location: mean annual offtake and injection."""

    customer: Name
    location: Name
    region: Name | None = None
    kind: LoadKind | None = None
    offtake_gwh: NonNegative = 0.0
    injection_gwh: NonNegative = 0.0


class LceShare(Row):
    """A customer's share of the change in a link's LCE (paragraph 77). An empty link means every link."""

    customer: Name
    location: Name
    link: Name | None = None
    share: Fraction


class AllocationSettings(Section):
    """Settings that no LP depends on."""

    price_cap_per_mwh: Positive = 600.0
    amalgamation_ratio: Fraction = 0.8
