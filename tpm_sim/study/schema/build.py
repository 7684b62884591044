"""Projects that a build plan may choose from."""

from typing import Literal

from pydantic import Field

from tpm_sim.study.schema.base import Fraction, NonNegative, Section
from tpm_sim.study.schema.supply import Plant, Technology


class Candidate(Plant):
    """A project. Any part of ``capacity_mw`` may be built, from ``first_year`` on; a battery's storage is pro rata.

    A ``committed`` project is built in full at its first year and week, whatever it earns.
    """

    capital_cost_per_kw: NonNegative = 0.0  # with connection
    fixed_cost_per_kw_year: NonNegative = 0.0
    life_years: int = Field(default=25, ge=1)
    committed: bool = False


class BuildOptions(Section):
    """Inputs of ``build: optimise``."""

    candidates: list[Candidate] = []
    cost_of_capital: float | None = Field(default=None, ge=0, lt=1)  # by default, the discount rate
    firm_margin: NonNegative | None = 0.0  # firm capacity above peak demand, as a share of it; null for no constraint
    firm_shares: dict[Technology, Fraction] = {}  # the share of capacity that counts as firm, where not the default
    seasons: int = Field(default=4, ge=1, le=52)
    periods: int = Field(default=12, ge=1, le=168)  # representative periods in a season
    change_threshold: Fraction = 0.01  # of a MW's cost: what the factual must save to depart from the counterfactual
    adequacy_years: int = Field(default=10, ge=1)
    max_shift_years: int = Field(default=3, ge=0)  # 0 keeps the least-cost dates
    revenue: Literal["planned", "simulated"] = "planned"  # simulated moves the plan until it pays in the simulation
    rounds: int = Field(default=6, ge=1, le=50)  # of simulating the plan and moving it
    sequences: int = Field(default=160, ge=1, le=10_000)  # in each round of an hourly study with synthetic inflows
