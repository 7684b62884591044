"""Regions and scenarios that are made from those of the study being extended, without copying its tables."""

from tpm_sim.study.schema.base import Name, Positive, Section


class NewRegion(Section):
    """Some locations of an existing region. With no ``locations`` it takes the rest, and the old name goes."""

    part_of: Name
    locations: list[Name] = []


class NewScenario(Section):
    """A copy of an existing scenario, in which the loads at some locations do not exist."""

    based_on: Name
    weight: Positive = 1.0
    without_loads_at: list[Name] = []
