"""The result of an allocation: its tables, and the summary that is saved as ``summary.json``.

Reading a saved result starts here, so this imports neither xarray nor the study's schema.
"""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, computed_field

from tpm_sim.benefits import NEW_LOAD, NEW_PLANT

if TYPE_CHECKING:
    import xarray as xr

TABLES = ("benefits", "groups", "final_groups", "allocations", "scenario_allocations", "clause_allocations")
SUMMARY, EXACT_TABLES, MARKET = "summary.json", "tables.json", "market.json"
ANNUAL_CHARGES = "annual_charges.csv"
FILES = (*(f"{name}.csv" for name in TABLES), ANNUAL_CHARGES, SUMMARY, EXACT_TABLES, MARKET)
KEPT, FUTURE, NOT_POSITIVE, NO_IRA = "kept", "future", "not positive", "no IRA"
"""What becomes of a potential group. Only a kept one has a starting allocation."""


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Doubt(_Frozen):
    """The groups whose benefit cannot be told from zero, with those that could pay the most first."""

    groups: list[str]
    decisive: bool


class RegionalBenefits(_Frozen):
    """A modelled region's clause 52 benefits, in $. One sequence gives no standard errors."""

    pv_load: float
    pv_load_standard_error: float | None
    pv_generation: float
    pv_generation_standard_error: float | None
    pv_lce: float
    pv_lce_standard_error: float | None


class MethodTests(_Frozen):
    """The tests' figures, the clause that they point to, and the clause that was used."""

    requested: str
    used: Literal["clause_51", "clause_52"]
    indicated: Literal["clause_51", "clause_52"]
    new_plant_share: float
    deficit_share: float
    deficit_shares: dict[str, float]  # under each reading of "periods of deficit"
    allocation_moved: float | None  # the part that changes hands between the clauses, if both have figures


class ExplainedTests(MethodTests):
    """The tests, with why they point to their clause, and why that may not bear weight."""

    reason: str
    cautions: list[str]


class Classification(_Frozen):
    """The investment's type, and the IRA that was used."""

    value: Literal["high", "low"] | None  # None if the study gives no investment value
    timing: Literal["peak", "non-peak"]
    modelled_constraints: list[str]
    binding_share: float  # of the counterfactual's hours, for the constraint and year in which it is greatest
    ira: Literal["energy", "peak"]


class Units(_Frozen):
    """What the groups' benefits and IRAs are in."""

    benefit: Literal["$", "MWh"]
    ira: Literal["GWh", "MW"]
    dollars_per_benefit_unit: float


class Intervals(_Frozen):
    """How firm the allocations are."""

    confidence: float
    policies: int
    resamples: int
    largest_half_width: float
    precision: float
    sequences_needed: int
    draws: int | None
    degrees_of_freedom: float | None
    record_years: int | None
    probability_of_no_benefit: float

    @computed_field  # type: ignore[prop-decorator]
    @property
    def covers(self) -> str:
        """The sources of error that the intervals allow for."""
        others = ", and the random error of the water values" if self.policies > 1 else " only"
        return f"the sampling of inflows and weather{others}"


class IdentityCheck(_Frozen):
    """How closely the accounting identity held. ``present_value`` is its right side, weighted over scenarios, in $."""

    years_checked: int
    largest_error: float
    largest_relative_error: float
    tolerance: float
    present_value: float


class Settings(_Frozen, extra="allow"):
    """What was simulated, and every setting under the study's ``allocation``. Those that reports read are named."""

    discount_rate: float
    base_year: int
    years: list[int]
    weeks: int | None
    sequences: int
    scenario_weights: dict[str, float]
    price_cap_per_mwh: float
    amalgamation_ratio: float
    deficit_periods: str | None
    peak_binding_threshold: float


class Entrant(_Frozen):
    """A customer's plant, or its load if ``plant`` is empty, that was removed because it does not exist yet."""

    customer: str
    location: str
    plant: str


class Cost(_Frozen):
    """The study's ``investment`` and ``finance``, and what they cost in each pricing year."""

    name: str
    value: float
    commissioned: str
    life_years: float
    direct_opex: float
    tax_depreciation_rate: float | None
    source: str
    follows_record: bool
    parts: list[dict[str, Any]] = []  # if it has some, the value is their sum and the date is the last one's
    finance: dict[str, Any]
    dearest_year: int
    covered_costs: list[dict[str, int | float]]  # each has a ``year`` and its ``covered_cost``

    @property
    def by_year(self) -> pd.Series:
        """The covered cost in dollars, by pricing year."""
        return pd.DataFrame(self.covered_costs).set_index("year")["covered_cost"]


class Figures(_Frozen):
    """The part of a summary that follows from the cube alone. Present values are in $."""

    allocations: dict[str, float]
    doubt: Doubt | None  # a single sequence has none that can be measured
    pv_total: float
    pv_total_standard_error: float | None
    pv_capital: float
    unknown_capital: list[str]
    pv_removed: float
    removed_as_new: list[Entrant]
    regions: dict[str, RegionalBenefits]
    method: MethodTests
    classification: Classification
    units: Units
    intervals: Intervals | None
    identity: IdentityCheck
    settings: Settings

    @property
    def firm(self) -> bool:
        """Whether the run can tell who benefits."""
        return not (self.doubt and self.doubt.decisive)


class Published(_Frozen):
    """The allocations in the record that a study names."""

    name: str
    publisher: str
    allocations: dict[str, float]


class Summary(Figures):
    """The content of ``summary.json``. ``summary["key"]`` gives a key's value as it is in that file."""

    study: str
    description: str
    long_names: dict[str, str]
    changes: list[str]  # the investment, in words
    investment: Cost | None
    overrides: list[str]
    cube_fingerprint: str
    method: ExplainedTests
    message: str | None  # why nobody pays
    notes: list[str]
    published: Published | None = None

    def __getitem__(self, key: str) -> Any:
        return self.model_dump(include={key})[key]

    def long_name(self, name: object) -> str:
        """Return what a reader calls a region, reservoir or location."""
        return self.long_names.get(str(name)) or str(name).replace("_", " ")


@dataclass(frozen=True, repr=False)
class Allocation:
    """The tables of the CSV files of the same names, ``summary.json``, and a summary of the simulated market.

    If no group has a positive benefit, ``allocations`` and ``final_groups`` have no rows. ``charges`` is
    ``annual_charges.csv``, in dollars; it has no rows unless the study states the investment's cost.
    """

    benefits: pd.DataFrame
    groups: pd.DataFrame
    final_groups: pd.DataFrame
    allocations: pd.DataFrame
    scenario_allocations: pd.DataFrame
    clause_allocations: pd.DataFrame
    summary: Summary
    market_data: dict[str, Any]  # ``market``, in the form of ``xarray.Dataset.to_dict``
    charges: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["customer", "year", "charge"]))

    @cached_property
    def market(self) -> "xr.Dataset":
        """Prices, flows, lakes and costs, by case, scenario and year."""
        import xarray as xr

        return xr.Dataset.from_dict(self.market_data)

    @cached_property
    def customers(self) -> list[str]:
        """Every customer, with those whose only load or plant was removed as new."""
        entrants = {new.customer for new in self.summary.removed_as_new}
        return sorted({*self.benefits["customer"], *entrants} - {NEW_PLANT, NEW_LOAD})

    @property
    def payers(self) -> pd.DataFrame:
        """The rows of ``allocations`` with a share, or an interval that reaches above zero."""
        return self.allocations[self.allocations.iloc[:, -1] > 0]

    @property
    def dearest_charges(self) -> pd.DataFrame:
        """The rows of ``charges`` for the year in which they are highest, by customer."""
        cost = self.summary.investment
        return self.charges[self.charges["year"] == (cost.dearest_year if cost else None)].set_index("customer")


def group_name(region: str, *groups: str) -> str:
    """Return the name of a group, or of several amalgamated, such as "NI wind + geothermal"."""
    return f"{region} {' + '.join(groups).replace('non_', 'non-').replace('_', ' ')}"


def market_to_json(market: "xr.Dataset") -> str:
    """Return a market summary as JSON, with null for NaN."""
    rounded = {name: np.round(values.variable.values.astype(float), 5) for name, values in market.items()}
    cells = {name: np.where(np.isnan(values), np.array(None), values) for name, values in rounded.items()}
    return json.dumps(market.copy(data=cells).to_dict(), separators=(",", ":"))


def market_from_json(text: str) -> dict[str, Any]:
    """Return what ``market_to_json`` wrote, as ``Allocation.market_data``."""
    saved = json.loads(text)
    for variable in saved["data_vars"].values():
        shape = [saved["dims"][dim] for dim in variable["dims"]]
        variable["data"] = np.array(variable["data"], dtype=float).reshape(shape)
    return saved
