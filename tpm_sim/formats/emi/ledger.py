"""Each customer's half-hourly offtake and injection at each location, built up from meters and adjustments."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.text import did_you_mean, name_key
from tpm_sim.formats.emi.adjustments import Adjustment, adjusted
from tpm_sim.formats.emi.coverage import FILLED, GAP_COLUMNS, absent_days
from tpm_sim.formats.emi.metering import METER
from tpm_sim.formats.emi.points import check_spellings
from tpm_sim.formats.emi.series import Calendar
from tpm_sim.formats.emi.trading_days import spans

Site = tuple[str, str]
"""A customer and a location."""


class Ledger:
    """``mwh[flow][site]`` is a series on ``calendar``; it is NaN on the days when nothing of that flow is metered."""

    def __init__(self, days: pd.DataFrame, meters: pd.DataFrame) -> None:
        """``meters`` has a row for each meter of ``days``, with its customer and the flow that it ``counts_as``."""
        self.calendar = Calendar.around(days["date"])
        self._meters = meters
        self._days = days.groupby(METER)
        self._has_rows = {flow: self.calendar.dates.isin(dates) for flow, dates in days.groupby("flow")["date"]}
        injection = "injection" if "injection" in self._has_rows else "generation"
        sources = {"offtake": "offtake", "injection": injection}
        self.metered = {flow: self._has_rows[source] for flow, source in sources.items() if source in self._has_rows}
        self.mwh: dict[str, dict[Site, np.ndarray]] = {"offtake": {}, "injection": {}}
        self.regions: dict[Site, str] = {}
        self.kinds: dict[Site, str | None] = {}
        gaps = []
        for meter in meters[meters["counts_as"].notna()].sort_values("gwh", ascending=False).to_dict("records"):
            key, site = tuple(meter[column] for column in METER), (meter["customer"], meter["location"])
            series, absent = self._series(key)
            sites = self.mwh[meter["counts_as"]]
            sites[site] = sites.get(site, 0.0) + series
            self.regions[site] = meter["region"]
            self.kinds.setdefault(site, meter["kind"])
            gaps += [(*key, on.sum(), spans(self.calendar.dates[on]), why) for why, on in absent.items() if on.any()]
        self.gaps = pd.DataFrame(sorted(gaps), columns=GAP_COLUMNS)

    def _series(self, meter: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        days, metered = self._days.get_group(meter), self._has_rows[meter[0]]
        absent = absent_days(self.calendar.dates, metered, self.calendar.dates.isin(days["date"]), meter[0])
        mwh = self.calendar.series(days)
        idle = np.any([on for why, on in absent.items() if why != FILLED], axis=0)
        mwh = np.where(idle[:, None], 0.0, self.calendar.filled(mwh))
        return np.where(metered[:, None], mwh, np.nan), absent

    def adjust(self, adjustments: Sequence[Adjustment], points: pd.DataFrame) -> list[str]:
        """Apply adjustments in order, and say what each did. Comparators are always as metered."""
        notes, problems = [], []
        for adjustment in adjustments:
            label = f"{adjustment.customer} at {adjustment.location}, {adjustment.action} {adjustment.flow}"
            try:
                notes.append(f"{label}: {self._apply(adjustment, points)}")
            except InputError as error:
                problems.append(f"the adjustment for {label}: {error}")
        if problems:
            raise InputError(problems)
        return notes

    def annual_gwh(self, flow: str, site: Site) -> float:
        """Return a site's mean annual energy (TPM clauses 65(5) and 65(6))."""
        if site not in self.mwh[flow]:
            return 0.0
        daily_mwh = self.calendar.filled(self.mwh[flow][site]).sum(axis=1)
        return float(daily_mwh @ self.calendar.year_weights(self.metered[flow])) / 1000

    def _apply(self, adjustment: Adjustment, points: pd.DataFrame) -> str:
        flow, site = adjustment.flow, self._site(adjustment, points)
        metered = self.metered.setdefault(flow, np.any(list(self._has_rows.values()), axis=0))
        if site not in self.mwh[flow] and adjustment.action in ("remove", "annualise"):
            raise InputError(f"it has no metered {flow} there; check the customer, location and flow")
        before = self.annual_gwh(flow, site)
        mwh = self.mwh[flow].get(site, np.zeros(self.calendar.exists.shape))
        mwh = np.where(
            metered[:, None], adjusted(mwh, self._amount(adjustment, metered), adjustment, self.calendar), np.nan
        )
        if np.isnan(mwh).all():
            raise InputError("no metered day comes after until; give an earlier date, or an estimate")
        self.mwh[flow][site] = mwh
        return f"{before:,.1f} becomes {self.annual_gwh(flow, site):,.1f} GWh a year"

    def _site(self, adjustment: Adjustment, points: pd.DataFrame) -> Site:
        """Return an adjustment's site in the map's spelling. An unknown customer must be declared by its kind."""
        known = pd.DataFrame(
            [(*site, region) for site, region in self.regions.items()], columns=["customer", "location", "region"]
        )
        known = pd.concat([points, known])
        spell = {
            column: {name_key(name): name for name in known[column]} for column in ("customer", "location", "region")
        }
        customer, location, region = (
            names.get(name_key(getattr(adjustment, column) or "")) for column, names in spell.items()
        )
        if customer is None and adjustment.kind is None:
            hint = did_you_mean(adjustment.customer, spell["customer"].values())
            raise InputError(f"that customer is not known; give its kind if it is new{hint}")
        usual = next(iter(known.loc[known["location"] == location, "region"]), None)
        if usual is None and adjustment.region is None:
            raise InputError("that location is not known; give its region if it is new")
        if usual and adjustment.region and region != usual:
            raise InputError(f"{location} is in {usual}; leave region empty")
        site = (customer or adjustment.customer, location or adjustment.location)
        region = usual or region or str(adjustment.region)
        named = pd.DataFrame([{"customer": site[0], "location": site[1], "region": region}])
        check_spellings(pd.concat([known, named]), "with the points")
        self.regions[site] = region
        usual_kind = next(iter(points.loc[points["customer"] == customer, "kind"]), None)
        self.kinds[site] = adjustment.kind or self.kinds.get(site) or usual_kind
        return site

    def _amount(self, adjustment: Adjustment, metered: np.ndarray) -> np.ndarray:
        if adjustment.comparator is None:
            level = self.calendar.level(1.0)
            year_gwh = level.sum(axis=1) @ self.calendar.year_weights(metered) / 1000
            return level * (adjustment.gwh or 0.0) / year_gwh
        meters = self._comparator(adjustment.comparator, adjustment.flow)
        return adjustment.factor * np.sum([self.calendar.filled(self._series(meter)[0]) for meter in meters], axis=0)

    def _comparator(self, name: str, flow: str) -> list[tuple[str, ...]]:
        """Return the meters of a plant, or those of a flow at a point of connection (with or without a network)."""
        meters, key = self._meters, name_key(name)
        of_flow = (meters["flow"] == flow) | (meters["counts_as"] == flow)
        at_point = (meters["poc"].map(name_key) == key) | (
            (meters["poc"] + " " + meters["network"]).map(name_key) == key
        )
        found = meters[(meters["plant"].map(name_key) == key) | (of_flow & at_point)]
        if found.empty:
            hint = did_you_mean(name, [*meters["plant"], *meters.loc[of_flow, "poc"]])
            raise InputError(f"the comparator is not metered; give a Gen_Code, or a POC that has {flow}{hint}")
        return list(found[METER].itertuples(index=False, name=None))
