"""What is said before any share: what it rests on, and whether the run can tell who benefits."""

from typing import Any, NamedTuple

import pandas as pd

from tpm_sim.allocation.groups import group_name
from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.files.text import listed

UNOFFICIAL = "This is a model's estimate, not Transpower's official allocation."
DECISIVE = 0.2
"""Groups in doubt decide the shares if, at the tops of their intervals, they would pay this much."""
TOO_FEW = 4
"""This many sequences all show a loss more than 5% of the time, where a gain is as likely."""


class Doubt(NamedTuple):
    """The groups whose benefit cannot be told from zero, with those that could pay the most first."""

    groups: list[str]
    decisive: bool


def find_doubt(groups: pd.DataFrame, draws: int) -> Doubt:
    """Return the doubt in rows of ``groups.csv``, which rest on so many independent draws."""
    benefit, low, high = (groups[name] for name in ("benefit", "benefit_low", "benefit_high"))
    if draws <= TOO_FEW:  # the interval of a group that never gained stops at zero
        high = high.mask(high.abs() <= -1e-9 * benefit, 2 * benefit - low)
    stakes = high[(low <= 0) & (high > 0)].sort_values(ascending=False)
    names = [group_name(*row) for row in groups.loc[stakes.index, ["region", "group"]].to_numpy()]
    return Doubt(names, bool(stakes.sum() > DECISIVE * (stakes.sum() + benefit[low > 0].sum())))


def doubt_in(summary: dict[str, Any]) -> Doubt:
    """Return an allocation's doubt. One from a single sequence has none that can be measured."""
    return Doubt(**summary.get("doubt") or {"groups": [], "decisive": False})


def not_from_zero(groups: list[str]) -> str:
    """Return the words for some groups in doubt."""
    return f"the benefit{'s' * (len(groups) > 1)} of {listed(groups, 3)} cannot be told from zero"


def doubt_sentence(summary: dict[str, Any]) -> str | None:
    """Return what is said in place of firm shares, if the run has none."""
    doubt = doubt_in(summary)
    return f"This run gives no firm shares, because {not_from_zero(doubt.groups)}." if doubt.decisive else None


def coverage(summary: dict[str, Any]) -> str:
    """Return the years, scenarios and sequences that were simulated."""
    settings = summary["settings"]
    years, scenarios, count = settings["years"], list(settings["scenario_weights"]), settings["sequences"]
    span = f"{years[0]} to {years[-1]}" if years[1:] else str(years[0])
    if (weeks := settings.get("weeks")) and weeks < WEEKS_PER_YEAR * len(years):
        span = f"{weeks} week{'s' * (weeks > 1)} of {span}"
    which = f"{len(scenarios)} scenario{'s' * (len(scenarios) > 1)} ({listed(scenarios, 6)})"
    return f"{span}, {which} and {count:,} hydro sequence{'s' * (count > 1)}"


def basis(summary: dict[str, Any]) -> str:
    """Return what every figure rests on."""
    return f"{UNOFFICIAL} It rests on {coverage(summary)}."
