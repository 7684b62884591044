"""Flow tracing of branches and substations.

Sections are those of Scientia Consulting, "Analysis of the flow tracing model to calculate deeper connection
transmission charges" (2015).
"""

from typing import Literal

import numpy as np
from scipy import sparse

from tpm_sim.network.flows import Directed, Flows, codes
from tpm_sim.network.sharing import Routes, Throughflow, last_pass, route, throughflow
from tpm_sim.network.usage import Injected, Side, Totals, Usage, injected, labelled

LossTreatment = Literal["gross-net", "average"]
SubstationCount = Literal["once", "every-bus"]


def trace_flows(flows: Flows, losses: LossTreatment = "gross-net", count: SubstationCount = "once") -> Usage:
    """Trace every branch and substation upstream to generation and downstream to load (section 2.1)."""
    sides = injected(flows)
    trace = _average if losses == "average" else _gross_and_net
    return labelled(flows, sides, trace(flows, flows.directed(), sides["generation"], sides["load"], count))


def _gross_and_net(
    flows: Flows, branches: Directed, generation: Injected, load: Injected, count: SubstationCount
) -> dict[Side, Totals]:
    """Option 2: actual generation carried without loss to the loads, and actual load carried back to generators."""

    def totals(routes: Routes, own: Injected) -> Totals:
        through = throughflow(routes, own.mw)
        return Totals(
            _branch_totals(flows, routes, routes.fraction, through),
            _substation_totals(flows, routes, through, count),
            routes.fraction * through.total()[routes.start] > 0,
        )

    sender, receiver, sent, received = branches
    return {
        "generation": totals(route(sender, receiver, sent, load.by_bus), generation),
        "load": totals(route(receiver, sender, received, generation.by_bus), load),
    }


def _average(
    flows: Flows, branches: Directed, generation: Injected, load: Injected, count: SubstationCount
) -> dict[Side, Totals]:
    """Option 1: the mean of the flows at a branch's two ends, with half of its loss taken at each end.

    A bus's losses come off its generation if it has any, and otherwise add to its load.
    """
    sender, receiver, sent, received = branches
    mean_mw = (sent + received) / 2
    lost = flows.at_both_ends(sent - received + flows.branches["fixed_loss_mw"].to_numpy())
    net_generation = np.maximum(generation.by_bus - lost, 0)
    gross_load = load.by_bus + np.maximum(lost - generation.by_bus, 0)

    def totals(routes: Routes, own: Injected, adjusted: np.ndarray) -> Totals:
        through = throughflow(routes, sparse.diags_array(_ratio(adjusted, own.by_bus), format="csr") @ own.mw)
        # Losses at a bus with no load are no customer's, so a branch's users share that part of its flow too.
        per_mw = _ratio(mean_mw * (routes.fraction > 0), through.total()[routes.start])
        # Substations leave the losses out, so that a load's usage stays within its demand.
        substations = _substation_totals(flows, routes, throughflow(routes, own.mw), count)
        return Totals(_branch_totals(flows, routes, per_mw, through), substations, per_mw > 0)

    return {
        "generation": totals(route(sender, receiver, mean_mw, gross_load), generation, net_generation),
        "load": totals(route(receiver, sender, mean_mw, net_generation), load, gross_load),
    }


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _branch_totals(flows: Flows, routes: Routes, fraction: np.ndarray, through: Throughflow) -> np.ndarray:
    """Give each branch its fraction of every node's throughflow at its first bus, and sum over periods."""
    code, names = codes(flows.branches["name"])
    weighted = fraction * flows.weight(flows.branches["period"])
    return through.summed(sparse.csr_array((weighted, (code, routes.start)), shape=(len(names), routes.buses)))


def _substation_totals(flows: Flows, routes: Routes, through: Throughflow, count: SubstationCount) -> np.ndarray | None:
    """Count each MW once in a substation, or at every bus that it passes as the Authority did (section 2.3)."""
    code, names = codes(flows.buses["substation"])
    if names.empty:
        return None
    bus, period, inside = np.arange(routes.buses), flows.buses["period"].to_numpy(), code >= 0
    weighted = flows.weight(period)
    if count == "once":
        group = np.where(inside, period * len(names) + code, -1 - bus)
        weighted = weighted * last_pass(routes, np.unique(group, return_inverse=True)[1])
    entries = (weighted[inside], (code[inside], bus[inside]))
    return through.summed(sparse.csr_array(entries, shape=(len(names), routes.buses)))
