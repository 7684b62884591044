"""A metered year's energy balance: who took and gave power, what the link carried and what was lost.

Offtake is net of embedded generation. Where such plant is modelled, what its host used is put back into the host's
load, so that it counts once. Other embedded plant stays netted in the offtake.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from tpm_sim.bundling.metering import PARTY, Metering

LINK, SENDER, RECEIVER = "HVDC", "SI", "NI"
SENDING_POC = "BEN2201"
LOSS_COEFFICIENT = 4.9e-5
GWH_PER_MW = 8.76


@dataclass(frozen=True)
class Flows:
    """Half-hourly MW by party. ``own_use`` is the modelled plant's output that never reached the grid."""

    offtake: pd.DataFrame
    injection: pd.DataFrame
    own_use: pd.DataFrame

    @property
    def load(self) -> pd.DataFrame:
        """What each party would have taken from the grid without its modelled plant."""
        return by_party(self.offtake, self.own_use)


def by_party(*frames: pd.DataFrame) -> pd.DataFrame:
    """Add up columns that belong to the same customer and location."""
    return pd.concat(frames, axis="columns").T.groupby(PARTY).sum().T


def by_region(frame: pd.DataFrame) -> pd.DataFrame:
    """Add up the parties of each region."""
    return frame.T.groupby("region").sum().T


def distributors_mw(flows: Flows) -> pd.DataFrame:
    """Return the load of each region's distributors."""
    return by_region(flows.load.loc[:, flows.load.columns.get_level_values("kind") == "distributor"])


def own_use(output: pd.Series, offtake: pd.Series) -> pd.Series:
    """Return how much of an embedded plant's output its host used, in MW.

    While the host takes power it uses all of it. At other times its load is not metered, and is taken to be the
    median of the times when it is.
    """
    taking = offtake > 0
    return output.where(taking, output.clip(upper=(output + offtake)[taking].median()))


def metered_flows(metering: Metering, sites: pd.DataFrame, full_output_mw: Mapping[str, float]) -> Flows:
    """Return the flows of a metered year, given every modelled plant in ``sites``.

    ``full_output_mw`` is the estimated mean of stations whose series is net or absent.
    """
    grid = sites[sites["kind"] == "generator"]
    injection = [metering.generation_of(set(grid[PARTY].itertuples(index=False, name=None)))]
    used = []
    hosted = sites[sites["kind"] != "generator"]
    for (poc, net, *party), plants in hosted.groupby(["poc", "net", *PARTY]):
        output = metering.output(plants).sum(axis="columns")
        kept = 0 * output if net else own_use(output, metering.offtake_at(str(poc), str(party[0])))
        injection.append(_column(output - kept, party))
        used.append(_column(kept, party))
    for name, mean_mw in full_output_mw.items():
        output = metering.output(sites.loc[[name]])[name]
        unmetered = _column(pd.Series(mean_mw - output.mean(), output.index), list(sites.loc[name, PARTY]))
        (injection if name in grid.index else used).append(unmetered)
    return Flows(by_party(metering.offtake), by_party(*injection), by_party(*used))


def _column(values: pd.Series, party: list) -> pd.DataFrame:
    return values.to_frame().set_axis(pd.MultiIndex.from_tuples([tuple(party)], names=PARTY), axis="columns")


def _surplus(flows: Flows) -> tuple[pd.DataFrame, pd.DataFrame]:
    return by_region(flows.injection) - by_region(flows.offtake), by_region(flows.load)


def south_loss_share(flows: Flows, link_mw: pd.DataFrame) -> float:
    """Return the South Island's AC losses as a share of its load, in a year for which the link is metered.

    They are what the island had to spare, less what the link took from it.
    """
    surplus, load = _surplus(flows)
    sent = link_mw[SENDING_POC, "X"] - link_mw[SENDING_POC, "I"]
    return float((surplus[SENDER].mean() - sent.mean()) / load[SENDER].mean())


@dataclass(frozen=True)
class Balance:
    """A year's flows with their AC losses, as a share of each island's load, and the half-hourly MW sent north."""

    flows: Flows
    loss_share: pd.Series
    sent_mw: pd.Series


def _received(sent_mw: pd.Series) -> pd.Series:
    return sent_mw - LOSS_COEFFICIENT * sent_mw**2


def balanced(flows: Flows, south_share: float) -> Balance:
    """Close a year's balance. The South Island sends what its losses leave, and the North Island loses the rest."""
    surplus, load = _surplus(flows)
    sent = surplus[SENDER] - south_share * load[SENDER]
    north_share = (surplus[RECEIVER] + _received(sent)).mean() / load[RECEIVER].mean()
    return Balance(flows, pd.Series({RECEIVER: north_share, SENDER: south_share}), sent)


def energy_balance(year: Balance) -> pd.DataFrame:
    """Return each island's balance in GWh. Supply is positive, use is negative, and each column sums to zero."""
    flows, link = year.flows, {RECEIVER: _received(year.sent_mw).mean(), SENDER: -year.sent_mw.mean()}
    rows = {
        "grid injection": by_region(flows.injection).mean(),
        "modelled embedded plant, used by its hosts": by_region(flows.own_use).mean(),
        "link": pd.Series(link),
        "grid offtake": -by_region(flows.offtake).mean(),
        "load met by that embedded plant": -by_region(flows.own_use).mean(),
        "AC losses": -year.loss_share * by_region(flows.load).mean(),
    }
    return pd.DataFrame(rows).T.rename_axis(index="item", columns=None) * GWH_PER_MW
