"""The present value of each account's benefit in each scenario and sequence (paragraphs 71 to 83)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from tpm_sim.benefits.accounts import describe_accounts, register_accounts
from tpm_sim.benefits.customer_scenarios import presence
from tpm_sim.benefits.entrants import is_large_plant
from tpm_sim.benefits.iras import account_iras
from tpm_sim.benefits.lce import lce_shares
from tpm_sim.benefits.positions import labels
from tpm_sim.benefits.present_value import scenario_weights, weights_where_present
from tpm_sim.benefits.scan import Scan
from tpm_sim.cube.layout import Cube
from tpm_sim.study.schema.allocation import Clause, DeficitReading


class Benefits(NamedTuple):
    """Present values whose last axis is the account: $ under clause 52, and MWh under clause 51."""

    load: np.ndarray
    generation: np.ndarray
    lce: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The parts set off against each other (paragraph 83)."""
        return self.load + self.generation + self.lce

    def each(self, function: Callable[[np.ndarray], np.ndarray]) -> "Benefits":
        """Return the result of a function on each part."""
        return Benefits(*map(function, self))


@dataclass(frozen=True)
class Ledger:
    """The accounts and their benefits, which are (scenario, sequence, account)."""

    accounts: pd.DataFrame
    regions: list[str]
    benefits: dict[Clause, Benefits]
    deficit_benefit: dict[DeficitReading, np.ndarray]  # the part of clause 52's load benefit in periods of deficit
    large_plant_benefit: np.ndarray  # the part of its generation benefit that goes to large plant, less ``capital``
    capital: np.ndarray  # (scenario, 1, account): the cost of what the factual builds beyond the counterfactual
    present: np.ndarray  # (scenario, account)
    scenario_weights: np.ndarray
    unowned: list[str]  # locations whose combined load has no customer

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Return each scenario's part of ``over_scenarios``."""
        return values * weights_where_present(self.scenario_weights, self.present)[:, None, :]

    def over_scenarios(self, values: np.ndarray) -> np.ndarray:
        """Return (sequence, account): the weighted mean over the scenarios in which each customer exists."""
        return self.weighted(values).sum(axis=0)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Return each account's mean over scenarios and sequences (paragraph 78)."""
        return self.over_scenarios(values).mean(axis=0)


def build_ledger(cube: Cube, scan: Scan) -> Ledger:
    """Pass the benefits of the cube's loads, plants and links to their customers."""
    study, found = cube.study, scan.benefits
    register = register_accounts(cube, scan)
    accounts = describe_accounts(cube, scan, register)
    present = presence(study, scan, register, accounts)
    weights = scenario_weights(study)
    iras = account_iras(scan, register, weights_where_present(weights, present), accounts["new"].to_numpy())
    accounts = accounts.join(iras)
    links = lce_shares(cube, register, accounts, present)

    def posted(name: str, shares: np.ndarray) -> np.ndarray:
        return found[name].values @ shares

    lce, capital = posted("lce_dollars", links), scan.capital[:, None]
    large = register.plants * is_large_plant(cube)[:, None]
    return Ledger(
        accounts=accounts,
        regions=list(dict.fromkeys(labels(cube.data, "zone"))),
        benefits={
            "clause_51": Benefits(
                posted("load_mwh", register.loads), posted("plant_mwh", register.plants), np.zeros_like(lce)
            ),
            "clause_52": Benefits(
                posted("load_dollars", register.loads), posted("plant_dollars", register.plants), lce
            ),
        },
        deficit_benefit={way: posted(f"load_dollars_in_{way}", register.loads) for way in get_args(DeficitReading)},
        large_plant_benefit=posted("plant_dollars_costed", large) - capital @ large,
        capital=capital @ register.plants,
        present=present,
        scenario_weights=weights,
        unowned=register.unowned,
    )
