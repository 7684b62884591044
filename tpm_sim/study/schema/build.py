"""Projects that a build plan may choose from."""

from typing import Any, Literal

from pydantic import Field, model_validator

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.study.schema.base import Fraction, NonNegative, Section
from tpm_sim.study.schema.supply import Plant, Technology

LEAST_COST_KEYS = ("firm_margin", "firm_shares", "max_shift_years", "change_threshold")
"""These shape only a plan that is the planning LP's own, so a study that sets one asks for such a plan."""


def annuity(rate: float, years: float) -> float:
    """Return the yearly payment that repays $1."""
    return rate / (1 - (1 + rate) ** -years) if rate else 1 / years


class Candidate(Plant):
    """A project. Any part of ``capacity_mw`` may be built, from ``first_year`` on; a battery's storage is pro rata.

    A ``committed`` project is built in full at its first year and week, whatever it earns.
    """

    capital_cost_per_kw: NonNegative = 0.0  # with connection
    fixed_cost_per_kw_year: NonNegative = 0.0
    life_years: int = Field(default=25, ge=1)
    committed: bool = False

    def yearly_cost_per_kw(self, rate: float, first_year: int, first_week: int = 1) -> float:
        """Return the capital and fixed cost of a stage that starts on a date. Capital is repaid before it closes."""
        years: float = self.life_years
        if self.last_year is not None:
            weeks = (self.last_year - first_year) * WEEKS_PER_YEAR + self.last_week - first_week + 1
            years = min(years, max(weeks, 1) / WEEKS_PER_YEAR)
        return self.capital_cost_per_kw * annuity(rate, years) + self.fixed_cost_per_kw_year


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
    revenue: Literal["planned", "simulated"] = "simulated"  # whose prices a project must pay for itself at
    adequacy_tolerance: float = Field(default=0.1, ge=0, lt=1)  # of a project's cost: what level prices may take
    separate_plans: bool = False  # a plan for each case, in place of the counterfactual's in both
    rounds: int = Field(default=6, ge=1, le=50)  # of simulating the plan and moving it
    sequences: int = Field(default=160, ge=1, le=10_000)  # in each round of an hourly study with synthetic inflows

    @model_validator(mode="before")
    @classmethod
    def _planned_if_asked(cls, keys: Any) -> Any:
        asked = isinstance(keys, dict) and any(keys.get(key) not in (None, {}) for key in LEAST_COST_KEYS)
        return {"revenue": "planned"} | keys if asked else keys

    @property
    def two_plans(self) -> bool:
        """Whether each case has its own plan, as it must if the cases have different candidates."""
        return self.separate_plans or any(row.case for row in self.candidates)

    def rate(self, discount_rate: float) -> float:
        """Return the rate of the annuities."""
        return discount_rate if self.cost_of_capital is None else self.cost_of_capital
