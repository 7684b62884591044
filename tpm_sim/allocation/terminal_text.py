"""Plain text for the terminal."""

import shlex
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 110


def sentence(text: str, *, wrap: bool = True) -> str:
    """Return text that a terminal shows as it is, whatever a customer's name holds."""
    shown = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(shown, WIDTH, break_long_words=False, break_on_hyphens=False) if wrap else shown


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> Iterator[str]:
    """Yield the lines of a table whose first columns are text and whose others are figures."""
    cells = [[sentence(cell, wrap=False) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [c + gap if at < text_columns else gap + c for at, (c, gap) in enumerate(zip(row, gaps, strict=True))]
        yield "  " + "   ".join(padded).rstrip()


def dollars(value: float) -> str:
    """Return whole dollars, such as -$1,200."""
    return f"{'-' if round(value) < 0 else ''}${abs(value):,.0f}"


def rounded_dollars(value: float) -> str:
    """Return dollars for a sentence: $23.4m from a million up, and otherwise in full."""
    return f"{'-' if value < 0 else ''}${abs(value) / 1e6:,.1f}m" if abs(value) >= 1e6 else dollars(value)


def roughly(amount: float, units: dict[str, float]) -> str:
    """Return an amount in the largest unit of which it holds two or more."""
    unit = max(units, key=lambda name: (amount >= 2 * units[name]) * units[name])
    return f"{max(amount / units[unit], 1):,.0f} {unit}"


def roughly_seconds(seconds: float) -> str:
    """Return a time in whole seconds, minutes or hours."""
    return roughly(seconds, {"s": 1, "minutes": 60, "hours": 3600})


def pricing_year(year: int) -> str:
    """Return a pricing year as it is written, such as 2021/22."""
    return f"{year}/{(year + 1) % 100:02}"


def charge_lines(charges: "pd.DataFrame", firm: bool = True) -> Iterator[str]:
    """Yield a table of one customer's ``year``, its ``charge`` if that is firm, and any ``low`` and ``high``."""
    rows = [
        [pricing_year(row["year"]), *[dollars(row["charge"])] * firm]
        + ([f"{dollars(row['low'])} to {dollars(row['high'])}"] if "low" in row else [])
        for row in charges.to_dict("records")
    ]
    return columns(["Year", *["Charge"] * firm, *(["90% interval"] if "low" in charges else [])], rows)


def sequences_wanted(summary: dict[str, Any]) -> str:
    """Return the words that complete "The precision needs ..."."""
    needed, record_years = summary["intervals"]["sequences_needed"], summary["intervals"].get("record_years")
    if record_years and needed > record_years:
        return f"more than the record's {record_years} years"
    return f"about {needed:,} sequences"


def interval_coverage(summary: dict[str, Any]) -> str:
    """Return the phrase that completes "The intervals cover ..."."""
    return (summary["intervals"] or {}).get("covers", "hydrological sampling only")


def how_to_add_a_cost(folder: str | Path) -> str:
    """Return what to say of a run that has shares but no dollars."""
    return (
        "This run has no investment cost, so it has no charges in dollars. To add one, put your figures in: tpm-sim "
        f"allocate {shlex.quote(str(folder))} --set 'investment={{value: DOLLARS, commissioned: YYYY-MM-DD, "
        "life_years: YEARS}' --set 'finance={wacc: RATE, attributed_opex_ratio: RATIO}'"
    )


def percent(fraction: float) -> str:
    """Return two decimals, or four for a share that would otherwise show as zero, as Table 5 does."""
    return f"{fraction:.4%}" if 0 < fraction < 0.00005 else f"{fraction:.2%}"


def heading(summary: dict[str, Any]) -> str:
    """Return the study's name, the clause used and any changes made for this allocation."""
    changes = f", with {', '.join(summary['overrides'])}" if summary.get("overrides") else ""
    return sentence(f"{summary['study']}: starting allocations under {_clause(summary['method']['used'])}{changes}")


def method_lines(summary: dict[str, Any]) -> Iterator[str]:
    """Yield what the tests of the method found, and the investment's type."""
    method, kind = summary["method"], summary["classification"]
    used, indicated = _clause(method["used"]), _clause(method["indicated"])
    if method["requested"] == "auto":
        yield f"Method: {method['reason']}"
    elif method["allocation_moved"] is None:
        yield f"The study names {used}."
    else:
        alone = "the same" if used == indicated else indicated
        yield f"The study names {used}; the tests alone would give {alone}. {method['reason']}"
    if method["requested"] == "auto" or used != indicated:
        if any(method.get("deficit_shares", {}).values()):  # release 0.1.0 had one reading
            yield deficit_readings(summary)
        yield from method.get("cautions", ())
    if kind["modelled_constraints"] or kind["value"]:
        value = f"{kind['value']}-value, " if kind["value"] else ""
        yield (
            f"It is a {value}{kind['timing']} investment: its constraint binds in up to {kind['binding_share']:.1%} "
            f"of a year's hours. The IRAs are {'peak MW' if kind['ira'] == 'peak' else 'annual energy'}."
        )


def deficit_readings(summary: dict[str, Any]) -> str:
    """Return the share of benefit in deficit under each reading of paragraph 61."""
    chosen = summary["settings"]["deficit_periods"]
    shares = [
        f"{share:.0%} in {reading.replace('_', ' ')}{' (used)' * (reading == chosen)}"
        for reading, share in summary["method"]["deficit_shares"].items()
    ]
    return f"The record does not define a period of deficit. Of the positive benefit, load has {', '.join(shares)}."


def _clause(name: str) -> str:
    return name.replace("_", " ")
