"""One week's numbers for the LP in ``formulation.py``: its costs, bounds and right-hand sides."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tpm_sim.calendar import HOURS_PER_WEEK, WEEKS_PER_YEAR
from tpm_sim.market.arithmetic import membership
from tpm_sim.market.dispatch.formulation import Shape, weekly_matrix
from tpm_sim.market.dispatch.lp import Named, Numbers
from tpm_sim.market.system import System
from tpm_sim.market.system.fleet import burners, group_offers
from tpm_sim.market.system.periods import DAYS_PER_WEEK, days_and_spells
from tpm_sim.market.system.value_curves import EndValue
from tpm_sim.study.hydro import MM3_PER_CUMEC_HOUR

TIE_BREAK_PER_MWH = 2e-5
"""Far below a cent, and well above the solver's tolerance. When the price is zero it keeps water in the lakes,
fills loss tranches in order, and stops flow both ways and charging while discharging."""
BATTERY_CYCLES_PER_WEEK = DAYS_PER_WEEK


class Week(NamedTuple):
    """A week's periods, with demand and the plant that is available in each. A batch has a leading axis."""

    year: int  # positions in the system's arrays
    week: int
    hours: np.ndarray  # (period,)
    class_mw: np.ndarray  # (..., class, period)
    unit_mw: np.ndarray  # (..., unit, period)
    # For batteries in load blocks: see ``days_and_spells``. Each is (..., period), or one number for all.
    days: np.ndarray | int = DAYS_PER_WEEK
    spells: np.ndarray | int = DAYS_PER_WEEK
    night: np.ndarray | float = 0.0  # (..., period): the share of each that has night ratings


class WeeklyLp:
    """The LP for some of a system's weeks, in hours or in load blocks."""

    def __init__(self, system: System, steps: Sequence[int], blocks: bool) -> None:
        self.system = system
        given_blocks = system.periods.block_hours
        self._blocks = system.periods.blocks(system.dispatch.blocks) if blocks and given_blocks is None else None
        chronological = not blocks and given_blocks is None
        years = sorted({system.position(step)[0] for step in steps})
        self.offers = group_offers(system.fleet, years, commitment=chronological and system.dispatch.commitment)
        self.in_region = membership(system.loads.class_region, len(system.regions)).T
        self.in_part = membership([s.part for s in system.river.stations], len(system.river.part_pool)).T
        self.shape = self._shape(len(self.week(steps[0]).hours), chronological)
        self.matrix = weekly_matrix(self.shape)
        self.columns = self.matrix.columns
        self.store_rows = np.concatenate([self.matrix.rows["reservoir"], self.matrix.rows["fuel_stock"]])
        self.water_rows = np.concatenate([self.store_rows, self.matrix.rows["junction"].ravel()])
        self._at_node = membership([system.river.nodes.index(c) for c in system.inflows.catchments], self.shape.nodes)

    def _shape(self, periods: int, chronological: bool) -> Shape:
        system, offers = self.system, self.offers
        fleet, river, curves = system.fleet, system.river, system.curves
        return Shape(
            periods=periods,
            chronological=chronological,
            river_periods=periods if system.dispatch.water_balance == "period" else 1,
            areas=tuple(system.network.area.tolist()),
            factors=tuple(map(tuple, system.network.factors.tolist())),
            offers=tuple(fleet.unit_region[offers.leaders].tolist()),
            commitments=tuple((int(o), fleet.terms[offers.leaders[o]].min_stable_share) for o in offers.committed),
            batteries=tuple((int(fleet.unit_region[u]), fleet.terms[u].efficiency) for u in offers.batteries),
            deficits=tuple(tranche.region for tranche in system.loads.deficit),
            tranches=tuple((t.sender, t.receiver, t.loss_fraction) for t in system.links.tranches),
            pools=tuple(river.part_region.tolist()),
            with_floor=tuple(np.flatnonzero(self.in_part @ river.floor_mw.max(axis=(0, 1))).tolist()),
            nodes=len(river.nodes),
            reservoirs=len(river.reservoirs),
            losing=tuple(river.nodes.index(name) for name in system.inflows.losing),
            stations=river.stations,
            channels=tuple((channel.head, channel.tail) for channel in river.channels),
            with_minimum=tuple(c for c, channel in enumerate(river.channels) if channel.min_cumecs > 0),
            with_maximum=tuple(c for c, channel in enumerate(river.channels) if channel.max_cumecs < np.inf),
            contingent=tuple(river.contingent_reservoir.tolist()),
            guides=tuple(map(tuple, system.guides.gwh_per_mm3.tolist())),
            fuels=tuple(burners(fleet, offers, fuel) for fuel in range(len(system.fuel.fuels))),
            stocks=system.fuel.stocks,
            curves=tuple(zip(curves.segment_counts, map(tuple, curves.weights.tolist()), strict=True)),
        )

    def week(self, step: int, weather: int | np.ndarray = 0, inflow_cumecs: np.ndarray | None = None) -> Week:
        """Return a week's periods in one weather year, or in an array of them, each with its (..., catchment) inflows.

        Load blocks group the hours by demand net of wind, solar and other profiles.
        """
        system = self.system
        year, week = system.position(step)
        hours, profiles = system.periods.week(year, week, weather)
        if inflow_cumecs is not None and (following := system.weather.elasticity.any(axis=0)).any():
            scaled = profiles * system.weather.profile_factors(week, inflow_cumecs)[..., None, :]
            profiles = np.where(following, np.minimum(scaled, np.maximum(profiles, 1.0)), profiles)
        class_mw, class_profile = system.loads.class_mw[year, week], system.loads.class_profile
        unit_mw, unit_profile = system.fleet.unit_mw[year, week], system.fleet.unit_profile
        given_days = system.periods.block_days
        cycles: tuple[np.ndarray, ...] = () if given_days is None else (given_days[year, week],)
        night = system.network.night if system.network.constraints and system.periods.block_hours is None else None
        if self._blocks is not None:
            (lengths, order), count = self._blocks[week], profiles.shape[-1]
            if order is None:
                spare_mw = np.bincount(unit_profile, unit_mw, count) - np.bincount(class_profile, class_mw, count)
                order = np.argsort((profiles * spare_mw).sum(axis=-1), kind="stable")
            order = np.broadcast_to(order, profiles.shape[:-1])
            cycles = days_and_spells(order, lengths) if len(self.offers.batteries) else ()
            starts = HOURS_PER_WEEK * np.arange(order.size // HOURS_PER_WEEK).reshape(*order.shape[:-1], 1)
            ranked = profiles.reshape(-1, count)[starts + order]
            hours = lengths.astype(float)
            profiles = np.add.reduceat(ranked, np.cumsum(lengths) - lengths, axis=-2) / hours[:, None]
            if night is not None:
                night = np.add.reduceat(night[order], np.cumsum(lengths) - lengths, axis=-1) / hours
        shapes = profiles.swapaxes(-1, -2)
        demand_mw = class_mw[:, None] * shapes[..., class_profile, :]
        found = Week(year, week, hours, demand_mw, unit_mw[:, None] * shapes[..., unit_profile, :], *cycles)
        return found if night is None else found._replace(night=night)

    def numbers(self, week: Week, end_value: EndValue | None) -> Numbers:
        """Return the numbers of a week, or of a batch of them, all but the right-hand sides that ``water`` gives."""
        numbers = self.matrix.blank(*week.class_mw.shape[:-2])
        lp, demand_gwh = self.matrix.named(numbers), self.in_region @ week.class_mw * week.hours / 1000
        for at, tranche in enumerate(self.system.loads.deficit):
            lp.cost["deficit"][..., at, :] = tranche.cost_per_mwh
            lp.upper["deficit"][..., at, :] = tranche.share * demand_gwh[..., tranche.region, :]
        self._plant(lp, week)
        self._batteries(lp, week)
        self._links(lp, week)
        self._network(lp, week, demand_gwh)
        self._pools(lp, week, demand_gwh)
        self._rivers(lp, week)
        self._stores(lp, week, end_value)
        self._fuel(lp, week)
        if end_value is not None and week.week < WEEKS_PER_YEAR - 1:
            self._known_stock_values(lp, week)
        return numbers

    def water(self, week: Week, storage: np.ndarray, inflow_cumecs: np.ndarray) -> np.ndarray:
        """Return the right-hand sides of ``water_rows``, for (..., store) storage and (..., catchment) inflow."""
        inflow_mm3 = inflow_cumecs @ self._at_node * MM3_PER_CUMEC_HOUR
        lakes, river_hours = self.shape.reservoirs, self._river_hours(week)
        stocks = storage[..., lakes:] if week.week else self.system.fuel.opening_tj(week.year, 0)
        junctions = np.repeat(inflow_mm3[..., lakes:], len(river_hours), axis=-1)
        parts = [
            storage[..., :lakes] + inflow_mm3[..., :lakes] * river_hours.sum(),
            stocks,
            junctions * np.tile(river_hours, self.shape.nodes - lakes),
        ]
        return np.concatenate([np.broadcast_to(part, (*parts[0].shape[:-1], part.shape[-1])) for part in parts], -1)

    def prices(self, duals: np.ndarray) -> np.ndarray:
        """Return the (LP, region, period) cost of one more MWh of demand, from (LP, row) duals."""
        network, rows = self.system.network, self.matrix.rows
        price = duals[:, rows["balance"][network.area]]
        return price + network.factors.T @ duals[:, rows["shift"]] if network.constraints else price

    def places_in(self, other: "WeeklyLp") -> np.ndarray:
        """Return the place of each column, and then each row, among those of another case's LP. It is -1 if none."""
        mine, theirs = self._labelled(), other._labelled()
        places = np.full(sum(self.matrix.coefficients.shape), -1)
        for label, at in mine.items():
            if label in theirs and theirs[label].shape == at.shape:
                places[at] = theirs[label]
        return places

    def _labelled(self) -> dict[tuple, np.ndarray]:
        units, offers = np.array(self.system.fleet.units), self.offers
        labels: dict[str, Any] = {"output": units[offers.leaders], "sent": [t[:3] for t in self.system.links.tranches]}
        labels |= dict.fromkeys(("charge", "discharge", "stored", "battery"), units[offers.batteries])
        rows = [(name, self.matrix.coefficients.shape[1] + at) for name, at in self.matrix.rows.items()]
        return {
            (name, label): own
            for name, at in [*self.columns.items(), *rows]
            for label, own in zip(labels.get(name, range(len(at))), at, strict=True)
        }

    def _river_hours(self, week: Week) -> np.ndarray:
        return week.hours if self.shape.river_periods > 1 else week.hours.sum(keepdims=True)

    def _plant(self, lp: Named, week: Week) -> None:
        fleet, offers = self.system.fleet, self.offers
        unit_gwh, cost = week.unit_mw * week.hours / 1000, fleet.cost_per_mwh[week.year, week.week][:, None]
        lp.upper["output"] = offers.totals(unit_gwh)
        lp.cost["output"] = cost[offers.leaders]

        committed = offers.leaders[offers.committed]
        lp.upper["online"] = unit_gwh[..., committed, :]
        lp.cost["vented"] = cost[committed] + TIE_BREAK_PER_MWH
        lp.cost["started"] = np.array([fleet.terms[u].start_cost_per_mw for u in committed])[:, None]

    def _batteries(self, lp: Named, week: Week) -> None:
        fleet, units = self.system.fleet, self.offers.batteries
        inward = outward = week.unit_mw[..., units, :] * week.hours / 1000
        full_gwh = fleet.storage_mwh[week.year, week.week][units, None] / 1000
        if self.shape.chronological:
            lp.upper["stored"] = full_gwh
        else:
            daily_gwh = full_gwh * np.atleast_1d(week.days)[..., None, :]
            inward = np.minimum(inward, daily_gwh / np.array([share for _, share in self.shape.batteries])[:, None])
            outward = np.minimum(outward, daily_gwh)
            lp.lower["stored"] = -full_gwh * np.atleast_1d(week.spells)[..., None, :]
            lp.upper["stored"] = -lp.lower["stored"]
            lp.lower["stored"][..., -1] = lp.upper["stored"][..., -1] = 0.0
            lp.rhs["battery_use"] = BATTERY_CYCLES_PER_WEEK * full_gwh[:, 0]
        lp.upper["charge"], lp.upper["discharge"] = inward, outward
        lp.cost["charge"] = TIE_BREAK_PER_MWH
        lp.cost["discharge"] = fleet.cost_per_mwh[week.year, week.week][units, None]

    def _links(self, lp: Named, week: Week) -> None:
        links = self.system.links
        lp.upper["sent"] = np.outer(links.tranche_mw(week.year, week.week), week.hours / 1000)
        lp.cost["sent"] = TIE_BREAK_PER_MWH * np.array([tranche.rank + 1 for tranche in links.tranches])[:, None]

    def _network(self, lp: Named, week: Week, demand_gwh: np.ndarray) -> None:
        network = self.system.network
        lp.rhs["balance"] = network.in_area @ demand_gwh
        if not network.constraints:
            return
        lp.rhs["shift"] = network.factors @ demand_gwh
        forward, reverse = network.period_limits_mw(week.year, week.week, week.night)
        gwh_per_mw = np.maximum(week.hours, 1e-12) / 1000
        lp.lower["carried"], lp.upper["carried"] = -reverse * gwh_per_mw, forward * gwh_per_mw
        # Zones with one price take equal offers in one order, so that both cases curtail and shed in the same places.
        for name, regions in (("output", self.shape.offers), ("deficit", self.shape.deficits)):
            cost = lp.cost[name][..., 0]
            tied = (cost[..., None] == cost[..., None, :]).sum(axis=-1) > 1
            lp.cost[name] += (TIE_BREAK_PER_MWH * tied * network.rank[list(regions)])[..., None]

    def _pools(self, lp: Named, week: Week, demand_gwh: np.ndarray) -> None:
        river = self.system.river
        station_mw = river.station_mw[week.year, week.week]
        floor_gwh = np.outer(self.in_part @ river.floor_mw[week.year, week.week], week.hours / 1000)
        floor_gwh = floor_gwh * self._room_for_floors(week, floor_gwh, demand_gwh)
        lp.lower["pool_output"] = floor_gwh
        lp.upper["below_floor"] = floor_gwh[..., self.shape.with_floor, :]
        lp.upper["pool_output"] = np.outer(self.in_part @ station_mw, week.hours / 1000)
        lp.cost["below_floor"] = self.system.dispatch.min_flow_penalty_per_mwh
        lp.cost["bypass"] = TIE_BREAK_PER_MWH
        mm3_per_hour = station_mw / 1000 / [station.gwh_per_mm3 for station in river.stations]
        lp.upper["release"] = np.outer(mm3_per_hour, self._river_hours(week))

    def _room_for_floors(self, week: Week, floor_gwh: np.ndarray, demand_gwh: np.ndarray) -> np.ndarray | float:
        """Return the share of each part's floor that demand can take, so that floors never force a surplus.

        That is the demand of its own area, and what links can take to its neighbours, if their own floors leave room.
        """
        network, links = self.system.network, self.system.links
        area = network.area[self.system.river.part_region]
        floors_gwh = network.in_area[:, self.system.river.part_region] @ floor_gwh
        spare_gwh = network.in_area @ demand_gwh - floors_gwh
        if spare_gwh.min() >= 0:
            return 1.0
        for tranche in (tranche for tranche in links.tranches if tranche.rank == 0):
            sender, receiver = (spare_gwh[..., network.area[end], :] for end in (tranche.sender, tranche.receiver))
            limit_gwh = links.limit_mw[week.year, week.week, tranche.link, tranche.direction] * week.hours / 1000
            sent_gwh = np.minimum(np.minimum(-sender, receiver), limit_gwh).clip(0.0)
            sender += sent_gwh
            receiver -= sent_gwh
        return np.minimum(1 + spare_gwh / np.maximum(floors_gwh, 1e-12), 1.0)[..., area, :]

    def _rivers(self, lp: Named, week: Week) -> None:
        river, dispatch = self.system.river, self.system.dispatch
        mm3_per_cumec = np.maximum(self._river_hours(week), 1e-12) * MM3_PER_CUMEC_HOUR
        least = np.outer([channel.min_cumecs for channel in river.channels], mm3_per_cumec)
        lp.lower["flow"] = least
        lp.upper["flow"] = np.outer([channel.max_cumecs for channel in river.channels], mm3_per_cumec)
        lp.upper["below_minimum"] = least[list(self.shape.with_minimum)]
        # As in JADE, a penalty in $/MWh is charged on the energy of the richest reservoir's water.
        richest = river.gwh_per_mm3.max(initial=0.0) or river.node_gwh_per_mm3.max(initial=0.0)
        lp.cost["below_minimum"] = dispatch.min_flow_penalty_per_mwh * richest
        lp.cost["above_maximum"] = dispatch.max_flow_penalty_per_mwh * richest
        dearest = max(dispatch.min_flow_penalty_per_mwh, *(t.cost_per_mwh for t in self.system.loads.deficit))
        lp.cost["overdrawn"] = dearest * self.system.stores.gwh_per_unit[: self.shape.reservoirs]
        # Dearer than any use of water, even a year of being overdrawn.
        lp.cost["made_up"] = 100 * dearest * max(river.node_gwh_per_mm3.max(initial=0.0), 1.0)

    def _stores(self, lp: Named, week: Week, end_value: EndValue | None) -> None:
        system, at = self.system, (week.year, week.week)
        lp.lower["storage"] = system.stores.bottom
        lp.upper["storage"] = system.stores.top[at]
        lp.cost["storage"] = -TIE_BREAK_PER_MWH
        lp.upper["contingent"] = system.river.contingent_mm3[at]
        lp.cost["contingent"] = system.river.contingent_penalty[at] / 1000
        lp.rhs["guide"] = system.guides.level_gwh[at]
        lp.cost["below_guide"] = system.guides.penalty_per_mwh[at]
        lp.rhs["curve"] = system.curves.weights @ system.stores.bottom
        if end_value is not None:
            lp.upper["segment"] = end_value.width_gwh
            lp.cost["segment"] = -end_value.slope_per_mwh

    def _fuel(self, lp: Named, week: Week) -> None:
        fuel, at = self.system.fuel, (week.year, week.week)
        lp.upper["burnt"] = fuel.max_tj[at]
        lp.rhs["weekly_take"] = lp.upper["unburnt"] = fuel.min_tj[at]
        lp.cost["unburnt"] = fuel.price_per_gj[at]
        lp.cost["untaken"] = fuel.price_per_gj[at][[stock.fuel for stock in fuel.stocks]]
        # A yearly take falls due in the year's last week.
        due_tj = fuel.stock_tj[week.year] * [stock.is_take and week.week == WEEKS_PER_YEAR - 1 for stock in fuel.stocks]
        lp.lower["storage"][..., self.shape.reservoirs :] = lp.upper["untaken"] = due_tj

    def _known_stock_values(self, lp: Named, week: Week) -> None:
        """Overrule a stock's fitted curve where its value is certain, since a smooth curve blurs the step there.

        The part of a take that the rest of the year has no use for is worth the fuel's price, and no part is worth
        more. The part of a limit that the rest of the year could not burn is worth nothing.
        """
        fuel, counts = self.system.fuel, self.system.curves.segment_counts
        for at, stock in enumerate(fuel.stocks):
            curve = len(counts) - len(fuel.stocks) + at
            segments = slice(sum(counts[:curve]), sum(counts[: curve + 1]))
            width_gwh, cost = lp.upper["segment"][..., segments], lp.cost["segment"][..., segments]
            gwh_per_tj, later_tj = fuel.stock_gwh_per_tj[at], fuel.later_tj[week.year, week.week, at]
            ends_gwh = width_gwh.cumsum(axis=-1)
            if stock.is_take:
                certain_gwh = max(fuel.stock_tj[week.year, at] - later_tj, 0.0) * gwh_per_tj
                ends_gwh = np.maximum(ends_gwh, certain_gwh)
                ends_gwh[..., 0] = certain_gwh
                most = max(fuel.price_per_gj[week.year, -1, stock.fuel] - 2 * TIE_BREAK_PER_MWH, 0.0) / gwh_per_tj
                cost[:] = np.maximum(cost, -most)
                cost[..., 0] = -most
            else:
                ends_gwh = np.minimum(ends_gwh, later_tj * gwh_per_tj)
            width_gwh[:] = np.diff(ends_gwh, prepend=0.0)
