"""Intra-regional allocators (paragraphs 100 to 103)."""

import numpy as np
import pandas as pd

from tpm_sim.benefits.accounts import Register
from tpm_sim.benefits.scan import Scan

IRA_COLUMNS = ["offtake_gwh", "injection_gwh", "peak_offtake_mw", "peak_injection_mw"]


def account_iras(scan: Scan, register: Register, weights: np.ndarray, is_new: np.ndarray) -> pd.DataFrame:
    """Return each account's IRAs: the study's, or else the counterfactual's first year, weighted over scenarios.

    ``weights`` is (scenario, account). A peak figure that the study omits beside a positive energy is NaN.
    New plant has no first year, so its notional IRA is its mean injection in the factual.
    The ``modelled_`` columns are estimates for an IRA that turns out to be needed and is zero (paragraph 103).
    """

    def of_loads(by_load: np.ndarray) -> np.ndarray:
        return np.einsum("sl,sla,sa->a", by_load, register.loads, weights, optimize=True)

    def of_plants(by_plant: np.ndarray) -> np.ndarray:
        return (by_plant @ register.plants * weights).sum(axis=0)

    first = scan.energy.sel(case="counterfactual").isel(year=0).merge(scan.first_year)
    to_whole_year = 8760 / scan.year_hours[0]
    offtake = of_loads(first["load_gwh"].values) + of_plants(first["charging_gwh"].values)
    mean_mw = of_plants(scan.energy["injection_gwh"].sel(case="factual").sum("year").values) * 1000
    mean_mw /= scan.year_hours.sum()
    table = pd.DataFrame(
        {
            "offtake_gwh": offtake * to_whole_year,
            "injection_gwh": np.where(is_new, mean_mw * 8.76, of_plants(first["injection_gwh"].values) * to_whole_year),
            "peak_offtake_mw": of_loads(first["load_peak_mw"].values),
            "peak_injection_mw": np.where(is_new, mean_mw, of_plants(first["injection_peak_mw"].values)),
        }
    ).clip(lower=0)

    values = table.to_numpy(copy=True)
    for at, account in enumerate(register.accounts):
        if ira := register.iras.get(account):
            values[at] = (
                ira.offtake_gwh,
                ira.injection_gwh,
                _peak(ira.peak_offtake_mw, ira.offtake_gwh),
                _peak(ira.peak_injection_mw, ira.injection_gwh),
            )
    given = [account in register.iras for account in register.accounts]
    yearly = scan.energy.max("case").sum("year") * 8760 / scan.year_hours.sum()
    later = {
        "offtake_gwh": of_loads(yearly["load_gwh"].values),
        "injection_gwh": of_plants(yearly["injection_gwh"].values),
    }
    modelled = table.assign(**{name: table[name].where(table[name] > 0, gwh) for name, gwh in later.items()})
    return pd.DataFrame(values, columns=IRA_COLUMNS).assign(ira_given=given).join(modelled.add_prefix("modelled_"))


def _peak(peak_mw: float | None, energy_gwh: float) -> float:
    if peak_mw is None:
        return np.nan if energy_gwh else 0.0
    return peak_mw
