"""What a charges file draws from its metering, over the days that it names."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from tpm_sim.charges.hami_simi import hami_simi_charges
from tpm_sim.charges.metering import Period, during, span, whole_years, within
from tpm_sim.charges.residual import anytime_maximum_demand
from tpm_sim.charges.resiliency import resiliency_method
from tpm_sim.charges.schema import HamiSimi, Investment, Metering, SimpleMethod
from tpm_sim.charges.simple_metered import simple_allocations
from tpm_sim.errors import InputError


@dataclass
class Metered:
    """Assigned metering, which is empty where none was given. ``notes`` gathers the days that each use took."""

    settings: Metering
    simple: SimpleMethod
    offtake: pd.DataFrame
    injection: pd.DataFrame
    flows_mw: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    def allocation(self, investment: Investment) -> pd.Series:
        """Return each customer's allocation by an investment's method."""
        assert investment.region
        if investment.method == "resiliency":
            days = self._days(self.offtake)
            self.notes.append(f"The resiliency method uses offtake from {days}.")
            return resiliency_method(during(self.offtake, days), self._regions(investment.region))
        if investment.region not in self._simple:
            raise InputError(f'no power passes through "{investment.region}" in the metering; choose another region')
        shares = self._simple[investment.region]
        return shares[shares > 0]

    def amd_mw(self) -> pd.Series:
        """Return each customer's anytime maximum demand."""
        return anytime_maximum_demand(self.offtake, self._years(self.offtake, "Anytime maximum demand"))

    def hami_simi(self, charge: HamiSimi) -> pd.DataFrame:
        """Return the earlier HVDC charge by year and customer."""
        injection = within(self.injection, self._regions(charge.region))
        if injection.empty:
            raise InputError(f'hami_simi.region: no injection is metered in "{charge.region}"; check metering.points')
        periods = self._years(injection, "The earlier HVDC charge") if charge.periods == "metering" else None
        rows = sorted(charge.revenue, key=lambda row: row.year)
        table = pd.concat([hami_simi_charges(injection, row.year, row.revenue, periods) for row in rows])
        return table.sort_values(["year", "charge"], ascending=[True, False], ignore_index=True)

    @cached_property
    def _simple(self) -> pd.DataFrame:
        days = self._days(self.offtake, self.injection)
        flows = "flows inferred from them" if self.flows_mw is None else "the flows given"
        self.notes.append(f"The simple method uses injection and offtake from {days}, and {flows}.")
        return simple_allocations(during(self.injection, days), during(self.offtake, days), self.flows_mw, self.simple)

    def _regions(self, name: str) -> list[str]:
        return self.settings.areas.get(name, [name])

    def _days(self, *meterings: pd.DataFrame) -> Period:
        firsts, lasts = zip(*map(span, meterings), strict=True)
        return Period(self.settings.first_day or max(firsts), self.settings.last_day or min(lasts))

    def _years(self, metering: pd.DataFrame, use: str) -> list[Period]:
        years = whole_years(self._days(metering))
        self.notes.append(f"{use} is measured over {'; '.join(map(str, years))}.")
        return years
