"""JADE's way of selecting years, weeks, load blocks or nodes: ``all``, ``1-13;40-52`` or ``all;!SI``."""

from collections.abc import Sequence
from itertools import product
from typing import TypeVar

from tpm_sim.calendar import WEEKS_PER_YEAR
from tpm_sim.errors import InputError
from tpm_sim.formats.jade.sheet import Line

Item = TypeVar("Item", int, str)
When = tuple[int | None, int | None]
"""A calendar year and week, where None is all of them."""

YEARS = range(1800, 2301)
WEEKS = range(1, WEEKS_PER_YEAR + 1)
EVERY_WEEK: When = (None, None)


def select(line: Line, column: str, items: Sequence[Item]) -> list[Item]:
    """Return the items that a cell selects, in their own order."""
    text = line.text(column).upper()
    labels = [str(item).upper() for item in items]
    chosen: set[int] = set()
    for part in text.split(";"):
        term = part.strip().removeprefix("!")
        ends = [term] if term in labels else [end.strip() for end in term.split("-")]
        if term == "ALL":
            span = range(len(items))
        elif len(ends) <= 2 and all(end in labels for end in ends):
            span = range(labels.index(ends[0]), labels.index(ends[-1]) + 1)
        else:
            span = range(0)
        if not span:
            known = f"{items[0]} to {items[-1]}" if isinstance(items, range) else ", ".join(map(str, items))
            raise InputError(f'{line.place}: {column} is "{line.text(column)}"; select from {known}, or write "all"')
        chosen = chosen.difference(span) if part.strip().startswith("!") else chosen.union(span)
    return [items[index] for index in sorted(chosen)]


def select_weeks(line: Line, years: Sequence[int]) -> list[When]:
    """Return the weeks that a line's YEAR and WEEK select. ``all`` years are ``years``, if any are known."""
    year, week = line.text("YEAR"), line.text("WEEK")
    if year.isdecimal() and week.isdecimal():
        return [line.week()]
    if not years and year.lower() == week.lower() == "all":
        return [EVERY_WEEK]
    if not years and year.lower() == "all":
        return [(None, number) for number in select(line, "WEEK", WEEKS)]
    chosen = [number for number in select(line, "YEAR", YEARS) if not years or number in years]
    return list(product(chosen, select(line, "WEEK", WEEKS)))
