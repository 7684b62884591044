"""A comparison of variants as a page, a workbook and lines for the terminal. A run's report shares its charts."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.allocation.comparison import Trials
from tpm_sim.report import text
from tpm_sim.report.page import Columns, Document, Table, number, percent, render_page, rough_share, select, share

LONGEST_HEADING, VARIANTS_ACROSS, CUSTOMERS_PRINTED = 28, 6, 12
LARGE_MOVE = 0.10
"""The errors on each side of this are in the manual's test of the baseline."""
LARGE_MOVES = (
    f"Where over {LARGE_MOVE:.0%} of the charge changes hands, a figure from the baseline may be no surer than the "
    "model's own, and its error can be far wider than its interval."
)


def compose_comparison(
    model: Trials, name: str, stand_ins: bool, description: str = "", outdated: bool | list[str] = False
) -> Document:
    """Return the page and workbook. ``outdated`` is true if the base was allocated again since, or names variants."""
    found = model.answer
    shares, moves = _by_variant(found, "allocation"), 100 * _by_variant(found, "change").dropna(axis=1, how="all")
    moves = moves.loc[moves.abs().max(axis=1).sort_values(ascending=False, kind="stable").index]
    numbers = _numbers(found)
    headings = numbers if max(map(len, numbers)) > LONGEST_HEADING else {label: label for label in numbers}
    tables = {
        "Variants": _variants(found),
        "Allocations": Table(_with_customers(shares), dict.fromkeys(shares.columns, percent)),
        "Changes in points": Table(_with_customers(moves), {}),
        **{title: table for title, table in sensitivity_tables(found).items() if title != "Assumptions"},
    }
    if (beside := _from_baseline(model)) is not None:
        tables["Beside the model"] = _beside(beside, model)
    page = render_page(
        "comparison.html",
        found=found,
        baseline=model.baseline,
        answers=_answers(beside, model),
        caution=LARGE_MOVES,
        name=name,
        description=description,
        stand_ins=stand_ins,
        outdated=outdated,
        tables=tables,
        headings=headings,
        allocations=_with_customers(shares.rename(columns=headings)),
        moves=moves.drop(columns=found.base, errors="ignore"),
        charts=tornadoes(found),
    )
    return Document(page, {title: table.sheet() for title, table in tables.items() if len(table.frame)})


def _without_base(rows: pd.DataFrame, found: Trials) -> pd.DataFrame:
    return rows[rows["label"] != found.base]


def _numbers(found: Trials) -> dict[str, str]:
    return {trial.label: f"#{at}" for at, trial in enumerate(found.trials, start=1)}


def _by_variant(found: Trials, column: str) -> pd.DataFrame:
    wide = found.table().pivot(index="customer", columns="label", values=column)
    return wide.reindex(index=found.customers, columns=list(_numbers(found)))


def _with_customers(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename_axis(index="Customer", columns=None).reset_index(allow_duplicates=True)


_MOVED: Columns = {
    "label": "Variant",
    "moved": ("Changes hands", rough_share),
    "clear": ("Beyond noise", rough_share),
    "pv_total": ("Market benefit ($)", number),
}


def _variants(found: Trials) -> Table:
    numbers = _numbers(found)
    rows = found.moved().set_index("label").loc[list(numbers)].dropna(axis=1, how="all")
    rows["label"] = [f"{at} {label}" for label, at in numbers.items()]
    rows["largest"] = [max(own.allocations, key=own.allocations.__getitem__, default="Nobody") for own in found.trials]
    return select(rows, _MOVED | {"largest": "Pays the most", "folder": "Folder"})


def _changes(found: Trials) -> Table:
    rows = _without_base(found.table(), found).dropna(subset="change")
    moves = rows.assign(**{name: 100 * rows[name] for name in ("change", "change_low", "change_high")})
    moves["distinct"] = rows["distinct"].map({True: "yes", False: "no"})
    two_places = partial(number, decimals=2)
    return select(
        moves.sort_values("change", key=abs, ascending=False, kind="stable").dropna(axis=1, how="all"),
        {
            "label": "Variant",
            "customer": "Customer",
            "change": ("Change (points)", two_places),
            "change_low": ("90% interval from", two_places),
            "change_high": ("To", two_places),
            "distinct": "Can be told from zero",
        },
    )


def _from_baseline(model: Trials) -> pd.DataFrame | None:
    return _without_base(model.baseline.beside(model), model) if model.baseline else None


def _beside(beside: pd.DataFrame, model: Trials) -> Table:
    rows = beside.dropna(axis=1, how="all")
    return select(
        rows.assign(model_base=rows["customer"].map(model.allocations).fillna(0.0)),
        {
            "label": "Variant",
            "customer": "Customer",
            "baseline": ("Baseline", share),
            "allocation": ("It would pay", share),
            "low": ("90% interval from", share),
            "high": ("To", share),
            "charge_change": ("Change ($ a year)", number),
            "model_base": ("The model's base", share),
            "model_allocation": ("The model's variant", share),
        },
    )


def _answers(beside: pd.DataFrame | None, model: Trials) -> dict[str, list[str]]:
    """Return, by customer, what the baseline has it pay and then a sentence on each variant."""
    if beside is None or not (baseline := model.baseline):
        return {}
    said: dict[str, list[str]] = {}
    source = f"{baseline.publisher} proposes" if baseline.publisher else f"{baseline.name} gives"
    for row in beside.to_dict("records"):
        name, figure = row["customer"], row["model_allocation"]
        end = "no shares" if np.isnan(figure) else share(figure)
        own = f"goes from {share(model.allocations.get(name, 0.0))} to {end}"
        if row["label"] in baseline.not_carried:
            sentence = f"cannot be carried over, since {row['not_carried']}. The model's own figure {own}."
        elif np.isnan(row["allocation"]):
            sentence = f"leaves nobody with a benefit. The model's own figure {own}."
        else:
            sentence = f"makes it {share(row['allocation'])}"
            sentence += f" ({share(row['low'])} to {share(row['high'])})" if not np.isnan(row["low"]) else ""
            if baseline.covered_cost:
                way, year = "less" if row["charge_change"] < 0 else "more", text.pricing_year(baseline.covered_cost[0])
                sentence += f", or {text.dollars(abs(row['charge_change']))} {way} a year in {year}"
            sentence += f". The model's own figure {own}."
        said.setdefault(name, [f"{source} {share(row['baseline'])} for {name}."]).append(f'"{row["label"]}" {sentence}')
    return said


def sensitivity_tables(found: Trials) -> dict[str, Table]:
    """Return the tables that a run's report shows, by the names of their sheets."""
    ranges: Columns = {
        "customer": "Customer",
        "allocation": ("Allocation", share),
        "lowest": ("Lowest", share),
        "lowest_with": "Lowest with",
        "highest": ("Highest", share),
        "highest_with": "Highest with",
    }
    assumptions = found.moved().dropna(axis=1, how="all")
    tables = {"Assumptions": select(assumptions, _MOVED), "Ranges": select(found.ranges(), ranges)}
    return tables | {"Changes with intervals": _changes(found)}


class Bar(NamedTuple):
    """One variant in a chart. ``span`` and ``whisker`` are a left edge and a width, in % of the chart's width."""

    variant: str
    allocation: float
    change: float
    interval: tuple[float, float] | None
    clear: bool  # false if the interval of the change holds zero
    span: tuple[float, float]
    whisker: tuple[float, float] | None


class Tornado(NamedTuple):
    """One customer's chart: its bars by assumption, the one that moves it the furthest first."""

    reach: dict[str, Any]  # its row of ``Trials.ranges``
    zero: float
    bars: dict[str, list[Bar]]
    rows: pd.DataFrame  # the same figures, to download


def tornadoes(found: Trials) -> dict[str, Tornado]:
    """Return a chart for each customer that pays in the study or in any variant."""
    reach = found.ranges().set_index("customer")
    rows = _without_base(found.table(), found).dropna(subset="change").groupby("customer", sort=False)
    return {str(customer): _tornado(own, dict(reach.loc[str(customer)])) for customer, own in rows}


def _tornado(rows: pd.DataFrame, reach: dict) -> Tornado:
    figures = rows[["change", "change_low", "change_high"]].to_numpy()
    left, right = min(np.nanmin(figures), 0.0), max(np.nanmax(figures), 0.0)
    scale = 100 / (right - left or 1)

    def span(start: float, end: float) -> tuple[float, float]:
        return scale * (min(start, end) - left), scale * abs(end - start)

    bars: dict[str, list[Bar]] = {}
    for row in rows.sort_values("change", key=abs, ascending=False, kind="stable").to_dict("records"):
        interval = None if np.isnan(row["change_low"]) else (row["change_low"], row["change_high"])
        clear = not (interval and interval[0] <= 0 <= interval[1])
        drawn = span(0, row["change"]), span(*interval) if interval else None
        name = "" if row["variant"] == row["assumption"] else row["variant"]
        bar = Bar(name, row["allocation"], row["change"], interval, clear, *drawn)
        bars.setdefault(row["assumption"], []).append(bar)
    return Tornado(
        reach, -left * scale, bars, rows[["customer", "label", "allocation", "change", "change_low", "change_high"]]
    )


def comparison_lines(model: Trials, customers: Sequence[str] = ()) -> Iterator[str]:
    """Yield what each variant moves, then a sweep's allocations or else the widest ranges, then a baseline's answer."""
    found = model.answer
    numbers, moved = _numbers(found), {row[0]: row[1:] for row in found.moved()[["label", "moved", "clear"]].to_numpy()}
    rows = [
        [
            f"{numbers[own.label]} {own.label}{' (nobody benefits)' * (not own.allocations)}",
            text.dollars(own.pv_total),
            *("-" if np.isnan(part) else f"{part:.1%}" for part in moved[own.label]),
        ]
        for own in found.trials
    ]
    yield from ("", *text.columns(["Variant", "Market benefit", "Changes hands", "Beyond noise"], rows), "")
    if found.base:
        shares = _by_variant(found, "allocation").dropna(axis=1, how="all").rename(columns=numbers)
        shares = shares.reindex(list(customers), fill_value=0.0) if customers else shares
        for start in range(0, shares.shape[1], VARIANTS_ACROSS):
            shown = shares.iloc[:, start : start + VARIANTS_ACROSS].map(text.percent)
            yield from (*text.columns(["Customer", *shown], shown.reset_index().to_numpy().tolist()), "")
    elif len(ranges := found.ranges()):
        ranges = ranges[ranges["customer"].isin(customers)] if customers else ranges
        widest = ranges.iloc[(ranges["lowest"] - ranges["highest"]).argsort(kind="stable")[:CUSTOMERS_PRINTED]]
        shown = widest[["customer", "decided_by"]].join(widest[["allocation", "lowest", "highest"]].map(text.percent))
        header = ["Customer", "Moved most by", "Allocation", "Lowest", "Highest"]
        yield from (*text.columns(header, shown.to_numpy().tolist(), 2), "")
    if model.baseline and found is not model and (found.moved()["moved"] > LARGE_MOVE).any():
        yield from (text.sentence(LARGE_MOVES), "")
    said, largest = _answers(_from_baseline(model), model), found.customers[:1]
    for customer in (customers or largest) if model.baseline else ():
        yield from (*map(text.sentence, said.get(customer, [f"{customer} pays nothing in any variant."])), "")
