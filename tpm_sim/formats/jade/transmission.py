"""Lines and their losses.

JADE limits the flow at the middle of a line and takes half of the loss from each end. A study limits the power sent
and takes the loss from the receiving end. ``as_sent`` turns one into the other exactly.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from tpm_sim.errors import InputError
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.sheet import Line, Sheet, heading
from tpm_sim.study.schema.grid import Direction, Link, LossTranche

RESISTIVE_STEPS = (
    (0.14495, 0.1087125),
    (0.32247, 0.46742),
    (0.5, 0.82247),
    (0.67753, 1.17753),
    (0.85505, 1.53258),
    (1.0, 1.8912875),
)
"""The six steps, from vSPD, with which JADE follows a square law: each step's end and slope, for a capacity of 1."""


class Tranche(NamedTuple):
    """A step of flow and the fraction of it that is lost."""

    width_mw: float
    loss_fraction: float


class Way(NamedTuple):
    """One direction of a line, in JADE's terms."""

    link: str
    direction: Direction
    capacity_mw: float
    tranches: list[Tranche]

    def sent_mw(self, outage_mw: float = 0.0) -> float:
        """Return the most that can be sent. JADE allows no flow beyond the last tranche."""
        left, sent = max(self.capacity_mw - outage_mw, 0.0), 0.0
        for width_mw, loss_fraction in self.tranches:
            sent += as_sent(Tranche(min(width_mw, left), loss_fraction)).width_mw
            left = max(left - width_mw, 0.0)
        return sent


def as_sent(tranche: Tranche) -> Tranche:
    """Restate a tranche of mid-line flow as a tranche of power sent."""
    scale = 1 + tranche.loss_fraction / 2
    return Tranche(tranche.width_mw * scale, tranche.loss_fraction / scale)


def read_ways(folder: Folder, sheet: Sheet) -> dict[tuple[str, str], Way]:
    """Read ``transmission.csv``. A line that is given one way is the same the other way."""
    columns, lines = sheet.table("FROM_NODE", "TO_NODE", "CAPACITY")
    sheet.refuse_repeats(lines, "FROM_NODE", "TO_NODE")
    model = _loss_model(folder, sheet, [heading(column) for column in columns])
    ways: dict[tuple[str, str], Way] = {}
    for line in lines:
        with folder.findings.collecting():
            start, end = line.name("FROM_NODE", folder.nodes), line.name("TO_NODE", folder.nodes)
            capacity_mw = line.number("CAPACITY")
            if capacity_mw < 0:
                raise InputError(f"{line.place}: CAPACITY is negative; give MW from {start} to {end}")
            tranches = _tranches(sheet, line, model, capacity_mw)
            if (start, end) in ways:
                ways[start, end] = ways[start, end]._replace(capacity_mw=capacity_mw, tranches=tranches)
            else:
                ways[start, end] = Way(f"{start}_to_{end}", "forward", capacity_mw, tranches)
                ways[end, start] = ways[start, end]._replace(direction="reverse")
            folder.listed_ways.add((start, end))
    return ways


def link_tables(sheet: Sheet, ways: dict[tuple[str, str], Way]) -> dict[str, Any]:
    """Return the ``links`` and ``link_losses`` tables."""
    links = [
        sheet.row(
            Link, name=way.link, from_region=a, to_region=b, forward_mw=way.sent_mw(), reverse_mw=ways[b, a].sent_mw()
        )
        for (a, b), way in ways.items()
        if way.direction == "forward"
    ]
    lossy = {way.link for way in ways.values() if any(tranche.loss_fraction for tranche in way.tranches)}
    losses = [
        sheet.row(LossTranche, link=way.link, direction=way.direction, **as_sent(tranche)._asdict())
        for way in ways.values()
        for tranche in [tranche for tranche in way.tranches if tranche.width_mw] or [Tranche(1.0, 0.0)]
        if way.link in lossy
    ]
    return {"links": links, "link_losses": losses}


def _loss_model(folder: Folder, sheet: Sheet, columns: list[str]) -> str:
    found = "piecewise" if "LOSS_TRANCHE_1" in columns else "resistive" if "RESISTANCE" in columns else "none"
    aliases = {"": found, "piecewise linear": "piecewise", "quadratic": "resistive"}
    asked = folder.setting("LOSS MODEL").lower()
    model = aliases.get(asked, asked)
    if model not in (found, "none"):
        raise InputError(f'{sheet.name}: its columns do not suit the run file\'s loss model, "{asked}"; use "{found}"')
    if unused := [column for column in columns if not column.startswith(("LOSS_TRANCHE_", "LOSS_FRACTION_", "RESIST"))]:
        sheet.note(f"left out, because they have no counterpart in a study: {', '.join(unused)}")
    return model


def _tranches(sheet: Sheet, line: Line, model: str, capacity_mw: float) -> list[Tranche]:
    """Return a line's tranches, cheapest first, which is the order in which an LP fills them."""
    if model == "none":
        return [Tranche(capacity_mw, 0.0)]
    if model == "resistive":
        ends = [end * capacity_mw for end, _ in RESISTIVE_STEPS]
        fractions = [slope * capacity_mw * line.number("RESISTANCE") / 100 for _, slope in RESISTIVE_STEPS]
    else:
        count = max(sum(key.startswith("LOSS_") and line.given(key) for key in line.cells) + 1, 2) // 2
        ends = [line.number(f"LOSS_TRANCHE_{step}") for step in range(1, count + 1)]
        fractions = [line.number(f"LOSS_FRACTION_{step}") for step in range(1, count + 1)]
        if ends != sorted(ends) or ends[-1] < capacity_mw <= sum(ends) + 1e-6:
            sheet.note(
                "loss tranches that make sense only as widths are read as widths, not as the flows at their ends"
            )
            ends = list(accumulate(ends))
    if min(*ends, *fractions) < 0 or max(fractions) >= 1:
        raise InputError(f"{line.place}: give loss tranches of 0 MW or more, and loss fractions from 0 to below 1")
    if ends[-1] < capacity_mw - 1e-6:
        sheet.findings.note(f"{line.place}: the loss tranches end at {ends[-1]:g} MW, which is then the limit")
    widths = [end - start for start, end in pairwise([0.0, *ends])]
    return sorted(map(Tranche, widths, fractions), key=lambda tranche: tranche.loss_fraction)
