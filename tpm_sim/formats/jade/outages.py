"""Outages of stations and lines, in DOASA's layout (a column each) or JADE's (a line each)."""

from collections import defaultdict

from tpm_sim.errors import InputError
from tpm_sim.files.tables.header import is_remark
from tpm_sim.formats.jade.folder import Folder
from tpm_sim.formats.jade.selections import When, select, select_weeks
from tpm_sim.formats.jade.sheet import Sheet
from tpm_sim.formats.jade.transmission import Way
from tpm_sim.study.schema.grid import Outage

OutOfService = dict[str, dict[When, float]]
"""MW by name and week."""
ByBlock = dict[str, dict[When, dict[str, float]]]
"""MW by name, week and load block."""


def station_outages(folder: Folder, sheet: Sheet) -> list[Outage]:
    """Read ``station_outages.csv`` or ``generator_outages.csv``, but for what comes off a fixed station's output."""
    given = read_by_block(folder, sheet)
    sheet.refuse_garbled([*folder.stations, *folder.fixed_stations, *given], "station")
    outages = _weekly_means(
        folder, sheet, {name: own for name, own in given.items() if name not in folder.fixed_stations}
    )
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
    for name, weeks in _weekly_means(folder, sheet, read_by_block(folder, sheet)).items():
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


def read_by_block(folder: Folder, sheet: Sheet) -> ByBlock:
    """Read a file of outages in either layout."""
    header = [cell for cell in sheet.rows[sheet.find("YEAR")][1] if not is_remark(cell)]
    blocks = list(folder.blocks) or ["all"]
    if len(header) == 5 and any("BLOCK" in cell.upper() for cell in header):
        return _read_by_line(folder, sheet, blocks)
    names, weeks = sheet.weekly()
    folder.coverage[sheet.name] = set(weeks)
    return {
        name: {week: dict.fromkeys(blocks, row[i]) for week, row in weeks.items() if row[i]}
        for i, name in enumerate(names)
    }


def _read_by_line(folder: Folder, sheet: Sheet, blocks: list[str]) -> ByBlock:
    columns, lines = sheet.table("YEAR", "WEEK")
    if len(columns) != 3 or "BLOCK" not in columns[0].upper():
        raise InputError(f"{sheet.name}: give the columns YEAR, WEEK, the load block, the name and MW, in that order")
    block_column, name_column, mw_column = columns
    outages: ByBlock = defaultdict(lambda: defaultdict(dict))
    for line in lines:
        with folder.findings.collecting():
            name, mw = line.text(name_column).upper(), line.number(mw_column)
            chosen = dict.fromkeys(select(line, block_column, blocks), mw)
            for when in select_weeks(line, folder.years):
                if chosen.keys() & outages[name][when].keys():
                    raise InputError(f"{line.place}: {name} already has an outage then; keep one")
                outages[name][when] |= chosen
    return outages


def _weekly_means(folder: Folder, sheet: Sheet, outages: ByBlock) -> OutOfService:
    blocks = list(folder.blocks) or ["all"]
    means: OutOfService = {name: {} for name in outages}
    for name, weeks in outages.items():
        for when, given in weeks.items():
            mean, *others = {given.get(block, 0.0) for block in blocks}
            if others:
                sheet.note(f"{name}'s outages differ between load blocks; a study takes each week's mean by hours")
                hours = folder.hours.get(when) or dict.fromkeys(blocks, 1.0)  # type: ignore[arg-type]
                mean = sum(hours[block] * mw for block, mw in given.items()) / (sum(hours.values()) or 1.0)
            if mean:
                means[name][when] = mean
    return means
