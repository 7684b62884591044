"""Outages of stations and lines, in DOASA's layout (a column each) or JADE's (a line each)."""

from collections import defaultdict

from tpm_sim.errors import InputError
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.selections import When, select, select_weeks
from tpm_sim.formats.jade.sheet import Sheet
from tpm_sim.formats.jade.transmission import Way
from tpm_sim.study.schema.grid import Outage

OutOfService = dict[str, dict[When, float]]
"""MW by name and week."""


def station_outages(folder: Folder, sheet: Sheet) -> list[Outage]:
    """Read ``station_outages.csv`` or ``generator_outages.csv``."""
    outages = _read(folder, sheet)
    if unknown := [name for name, weeks in outages.items() if weeks and name not in folder.stations]:
        sheet.note(f"left out, because they are not stations: {', '.join(unknown)}")
    return [
        sheet.row(Outage, name=folder.stations.spell(name, sheet.name), year=year, week=week, mw=mw)
        for name, weeks in outages.items()
        if name not in unknown
        for (year, week), mw in weeks.items()
    ]


def line_outages(folder: Folder, sheet: Sheet, ways: dict[tuple[str, str], Way]) -> list[Outage]:
    """Read ``transmission_outages.csv`` or ``line_outages.csv``. A line given only one way is out both ways."""
    ends = {f"{start}_to_{end}".upper(): (start, end) for start, end in folder.listed_ways}
    rows = []
    for name, weeks in _read(folder, sheet).items():
        if name.upper() not in ends:
            if weeks:
                folder.findings.problems.append(f"{sheet.name}: {name} is not one of {', '.join(sorted(ends))}")
            continue
        start, end = ends[name.upper()]
        both = (end, start) not in folder.listed_ways
        rows += [
            sheet.row(
                Outage, name=way.link, direction=way.direction, year=year, week=week, mw=way.sent_mw() - way.sent_mw(mw)
            )
            for way in ([ways[start, end], ways[end, start]] if both else [ways[start, end]])
            for (year, week), mw in weeks.items()
        ]
    return rows


def _read(folder: Folder, sheet: Sheet) -> OutOfService:
    header = sheet.rows[sheet.find("YEAR")][1]
    if len(header) == 5 and "BLOCK" in header[2].upper():
        return _read_by_line(folder, sheet)
    names, weeks = sheet.weekly()
    folder.coverage[sheet.name] = set(weeks)
    return {name: {week: row[i] for week, row in weeks.items() if row[i]} for i, name in enumerate(names)}


def _read_by_line(folder: Folder, sheet: Sheet) -> OutOfService:
    (block_column, name_column, mw_column), lines = sheet.table("YEAR", "WEEK")
    blocks = list(folder.blocks) or ["all"]
    by_block: dict[tuple[str, When], dict[str, float]] = defaultdict(dict)
    for line in lines:
        with folder.findings.collecting():
            name, mw = line.text(name_column).upper(), line.number(mw_column)
            chosen = dict.fromkeys(select(line, block_column, blocks), mw)
            for when in select_weeks(line, folder.years):
                if chosen.keys() & by_block[name, when].keys():
                    raise InputError(f"{line.place}: {name} already has an outage then; keep one")
                by_block[name, when] |= chosen
    outages: OutOfService = defaultdict(dict)
    for (name, when), given in by_block.items():
        if len({given.get(block, 0.0) for block in blocks}) > 1:
            sheet.note(f"{name}'s outages differ between load blocks; a study takes each week's mean by hours")
        hours = folder.hours.get(when) or dict.fromkeys(blocks, 1.0)  # type: ignore[arg-type]
        if mean := sum(hours[block] * mw for block, mw in given.items()) / sum(hours.values()):
            outages[name][when] = mean
    return outages
