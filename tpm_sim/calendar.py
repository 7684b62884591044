"""The model's year: 52 weeks of 168 hours, as in SDDP. Week 1 starts on 1 January."""

HOURS_PER_WEEK = 168
WEEKS_PER_YEAR = 52
HOURS_PER_YEAR = HOURS_PER_WEEK * WEEKS_PER_YEAR
ANNUAL_SCALE = 8760 / HOURS_PER_YEAR
"""Turns a total over 52 weeks into a total over a year."""
