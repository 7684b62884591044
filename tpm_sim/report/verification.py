"""What a study's controls show can be relied on, and its error budget in percentage points."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from tpm_sim.allocation.assess import Assessment
from tpm_sim.allocation.comparison import paired_changes
from tpm_sim.allocation.results import Allocation
from tpm_sim.report.page import points
from tpm_sim.report.text import dollars

PLACEBO_LIMIT = 0.10
"""Above this share of the real benefit, a placebo's benefit is more than 1 MW can explain."""
FIRM_POINTS, NOISE_POINTS = 1.0, 0.005
SOURCES = {
    "seed": "Training the water values from another seed",
    "states": "Training at twice as many storage states",
    "openings": "Training on four times as many inflows",
    "blocks": "Using twice as many load blocks",
    "pooling": "Dispatching each hydro station by itself",
}


class Verification(NamedTuple):
    """The contents of ``verification.json`` and ``verification.csv``."""

    summary: dict[str, Any]
    customers: pd.DataFrame


def verification(assessed: Mapping[str, Assessment]) -> Verification:
    """Return the figures of each control, with ``findings`` in plain sentences. Runs are named as their folders are."""
    real, placebo = assessed[""].result, assessed["placebo"].result if "placebo" in assessed else None
    seeds = {int(name[5:]): own.result for name, own in assessed.items() if name.startswith("seed-")}
    customers, budget = _customers(real, seeds), list(_error_budget(assessed))
    size = sum(map(abs, _load_benefits(real).values()))
    identical = float(assessed["identical"].result.benefits[["pv_load", "pv_generation", "pv_lce"]].abs().sum().sum())
    placebo_share = sum(map(abs, _load_benefits(placebo).values())) / size if placebo and size else None
    summary = {
        "study": real.summary.study,
        "cube_fingerprint": real.summary.cube_fingerprint,
        "pv_load": _load_benefits(real),
        "identical_cases_benefit": identical,
        "placebo_pv_load": placebo and _load_benefits(placebo),
        "placebo_share": placebo_share,
        "seed_pv_load": {seed: _load_benefits(result) for seed, result in seeds.items()},
        "largest_seed_move_points": max(customers["seed_move_points"], default=0.0) if seeds else None,
        "error_budget": [row for row, _ in budget],
        "findings": [
            f"With identical cases the benefits come to {dollars(identical)}, not zero. Rely on none of these results."
            if identical
            else "With identical cases, trained and solved separately, every benefit is exactly zero.",
            _placebo_finding(placebo_share) if placebo else "The study has no link, so there is no placebo.",
            _seed_finding(customers) if seeds else "No other water-value seed was tried.",
            *_region_findings(real, seeds),
            *(finding for _, finding in budget),
        ],
    }
    return Verification(summary, customers)


def _load_benefits(result: Allocation) -> dict[str, float]:
    return {region: figures.pv_load for region, figures in result.summary.regions.items()}


def _customers(real: Allocation, seeds: Mapping[int, Allocation]) -> pd.DataFrame:
    """Return each customer's allocation under every seed, and how far the furthest is from the study's own."""
    results = {"allocation": real} | {f"seed_{seed}": result for seed, result in seeds.items()}
    shares = {name: result.allocations.set_index("customer")["allocation"] for name, result in results.items()}
    table = pd.DataFrame(shares).astype(float).fillna(0.0).sort_values("allocation", ascending=False, kind="stable")
    table["seed_move_points"] = 100 * table.sub(table["allocation"], axis=0).abs().max(axis=1)
    return table.rename_axis("customer").reset_index()


def _placebo_finding(share: float | None) -> str:
    if share is None:
        return "The investment changes no region's load benefit, so there is nothing to set the placebo against."
    measured = f"A 1 MW placebo's regional load benefits, in absolute value, are {share:.1%} of the investment's"
    if share < PLACEBO_LIMIT:
        return f"{measured}, so the benefit stands clear of the model's numerical noise."
    return (
        f"{measured}. Unless the investment itself is only a few MW, much of the benefit may be numerical noise: "
        "do not rely on the allocations, and try more sequences, years or water_values.states."
    )


def _seed_finding(customers: pd.DataFrame) -> str:
    loose = customers[customers["seed_move_points"] > FIRM_POINTS].sort_values("seed_move_points", ascending=False)
    if loose.empty:
        largest = max(customers["seed_move_points"], default=0.0)
        return (
            f"Other water-value seeds move no allocation by more than {largest:.2f} "
            "points, so the allocations are firm to within that and their intervals."
        )
    named = ", ".join(f"{row.customer} ({row.seed_move_points:.1f})" for row in loose.head(5).itertuples())
    return (
        f"Other water-value seeds move {len(loose)} of {len(customers)} allocations by more than {FIRM_POINTS:g} "
        f"point: {named}{', and others' if len(loose) > 5 else ''}. More sequences, water_values.policies or "
        "water_values.states would narrow that."
    )


def _region_findings(real: Allocation, seeds: Mapping[int, Allocation]) -> Iterator[str]:
    """A region's sign is firm if every seed agrees, and the benefit is over two standard errors from zero."""
    for region, figures in real.summary.regions.items():
        values = [figures.pv_load, *(_load_benefits(result)[region] for result in seeds.values())]
        error = figures.pv_load_standard_error or 0.0
        if not any(values):
            continue
        firm = min(values) * max(values) > 0 and abs(values[0]) > 2 * error
        spread = [f"standard error {dollars(error)}"] * bool(error)
        spread += [f"{dollars(min(values))} to {dollars(max(values))} over the seeds"] * bool(seeds)
        detail = f" ({'; '.join(spread)})" if spread else ""
        if firm:
            agreed = " Every seed agrees on the sign." if seeds else ""
            way = "gains" if values[0] > 0 else "loses"
            yield f"Load in {region} {way} about {dollars(abs(values[0]))}{detail}.{agreed}"
        else:
            yield f"Load in {region} has a benefit of {dollars(values[0])}{detail}, which cannot be told from zero."


def _error_budget(assessed: Mapping[str, Assessment]) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield figures and a finding for sampling and each of ``SOURCES`` that was run: whom it moves the most."""
    shares = assessed[""].result.allocations
    if "low" in shares and len(shares):
        half_width = 50 * (shares["high"] - shares["low"])
        customer, points = shares["customer"].iloc[int(half_width.argmax())], float(half_width.max())
        finding = f"Sampling: the widest 90% interval is {points:.2f} points either way, for {customer}."
        yield {"source": "sampling", "customer": customer, "points": points}, finding
    for source in SOURCES:
        tried = [paired_changes(assessed[""], own) for name, own in assessed.items() if source in name.split("-")]
        if tried and len(changes := pd.concat(tried).reset_index()):
            yield _largest_move(source, changes.iloc[int(changes["change"].abs().argmax())])


def _largest_move(source: str, top: pd.Series) -> tuple[dict[str, Any], str]:
    row = {"source": source, "customer": top["customer"], "points": 100 * abs(float(top["change"]))}
    if row["points"] < NOISE_POINTS:
        return row, f"{SOURCES[source]} moves no allocation by as much as 0.01 points."
    finding = f"{SOURCES[source]} moves {top['customer']} the most, by {points(top['change'])} points"
    if pd.notna(top["distinct"]):
        low, high = 100 * float(top["change_low"]), 100 * float(top["change_high"])
        verdict = "more than chance would" if top["distinct"] else "which these sequences cannot tell from zero"
        finding += f" (90% interval {points(top['change_low'])} to {points(top['change_high'])}), {verdict}"
        row |= {"low": low, "high": high, "distinct": bool(top["distinct"])}
    return row, f"{finding}."
