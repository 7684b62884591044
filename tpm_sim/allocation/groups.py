"""From potential groups to final groups and starting allocations (paragraphs 91 to 107)."""

import numpy as np
import pandas as pd

KEPT, FUTURE, NOT_POSITIVE, NO_IRA = "kept", "future", "not positive", "no IRA"
"""What becomes of a potential group. Only a kept one has a starting allocation."""


def amalgamate(ratio: np.ndarray, family: np.ndarray, amalgamation_ratio: float) -> np.ndarray:
    """Return the position of the group that leads each one's final group, or -1 where its ratio is not positive.

    Groups combine only within a family: one side of one region. Taken in falling order of benefit per IRA, a group
    joins the current leader if its ratio reaches the leader's threshold, and otherwise leads (paragraphs 93, 96).
    """
    leader = np.full(len(ratio), -1)
    leading: dict[object, int] = {}
    for group in sorted(np.flatnonzero(ratio > 0).tolist(), key=lambda at: -ratio[at]):
        current = leading.get(family[group])
        if current is None or ratio[group] < amalgamation_ratio * ratio[current]:
            leading[family[group]] = group
        leader[group] = leading[family[group]]
    return leader


def benefit_per_ira(benefit: np.ndarray, ira: np.ndarray) -> np.ndarray:
    """Return each group's ratio, or NaN where it has no IRA."""
    return np.divide(benefit, ira, out=np.full(len(ira), np.nan), where=ira > 0)


def final_ratio(benefit: np.ndarray, ira: np.ndarray, leader: np.ndarray) -> np.ndarray:
    """Return the benefit per IRA of the final group that holds each potential group, or 0 if it was removed."""
    kept = leader >= 0
    final_benefit, final_ira = (np.bincount(leader[kept], part[kept])[leader[kept]] for part in (benefit, ira))
    ratio = np.zeros(len(leader))
    ratio[kept] = final_benefit / final_ira
    return ratio


def fractions(benefit: np.ndarray) -> np.ndarray:
    """Return each benefit as a fraction of their sum (paragraph 107), or zeros if there is nothing to share."""
    total = benefit.sum()
    return benefit / total if total > 0 else np.zeros(len(benefit))


def finalise_groups(potential: pd.DataFrame, amalgamation_ratio: float = 0.8) -> pd.DataFrame:
    """Remove the groups that do not benefit and amalgamate the rest, as in Tables 1 to 3.

    ``potential`` has ``region, side, group, benefit, ira``, and may have ``future``. The result adds ``ratio``,
    ``threshold`` and ``status``, and the final group's name, benefit, IRA and ``share`` of all final groups' benefit.
    """
    table = potential.reset_index(drop=True)
    benefit, ira = (table[column].to_numpy(dtype=float) for column in ("benefit", "ira"))
    future = table["future"].to_numpy(dtype=bool) if "future" in table else np.zeros(len(table), dtype=bool)
    family = table.groupby(["region", "side"]).ngroup().to_numpy()
    ratio = benefit_per_ira(benefit, ira)
    leader = amalgamate(np.where(future, np.nan, ratio), family, amalgamation_ratio)
    kept = leader >= 0
    for group in np.flatnonzero(future & (benefit > 0)):
        leader[group] = _leader_of_future_group(group, ratio, family, np.unique(leader[kept]), amalgamation_ratio)

    by_ratio = np.lexsort((-ratio, future))
    in_final = [by_ratio[leader[by_ratio] == lead] if lead >= 0 else by_ratio[:0] for lead in leader]
    paying = [members[kept[members]] for members in in_final]
    final_benefit, final_ira = (
        np.array([part[m].sum() if m.size else np.nan for m in paying]) for part in (benefit, ira)
    )
    return table.drop(columns="future", errors="ignore").assign(
        ratio=ratio,
        threshold=np.where(ratio > 0, amalgamation_ratio * ratio, np.nan),
        status=np.select([benefit <= 0, future, kept], [NOT_POSITIVE, FUTURE, KEPT], NO_IRA),
        final_group=[group_name(table["region"][m[0]], *table["group"][m]) if m.size else "" for m in in_final],
        final_benefit=final_benefit,
        final_ira=final_ira,
        share=final_benefit / (benefit[kept].sum() or np.nan),
    )


def _leader_of_future_group(
    group: np.intp, ratio: np.ndarray, family: np.ndarray, leaders: np.ndarray, amalgamation_ratio: float
) -> np.intp:
    """Return the final group that a future group may join (footnote 29). It has no members, so it changes nothing."""
    for leader in sorted(leaders[family[leaders] == family[group]], key=lambda at: -ratio[at]):
        if amalgamation_ratio * ratio[leader] <= ratio[group] and amalgamation_ratio * ratio[group] <= ratio[leader]:
            return leader
    return group


def group_name(region: str, *groups: str) -> str:
    """Return the name of a group, or of several amalgamated, such as "NI wind + geothermal"."""
    return f"{region} {' + '.join(groups).replace('non_', 'non-').replace('_', ' ')}"


def starting_allocations(groups: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """Return ``customer, benefit, allocation``, largest first, for those with a benefit (paragraphs 106 and 107).

    ``groups`` is the result of ``finalise_groups``. ``members`` has ``customer, region, group, ira``.
    """
    paying = members.merge(groups.loc[groups["status"] == KEPT, ["region", "group", "final_benefit", "final_ira"]])
    individual = paying["final_benefit"] * paying["ira"] / paying["final_ira"]
    benefit = individual.groupby(paying["customer"]).sum().sort_values(ascending=False, kind="stable")
    benefit = benefit[benefit > 0]
    return benefit.rename("benefit").reset_index().assign(allocation=fractions(benefit.to_numpy()))
