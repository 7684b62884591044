"""Where an allocation came from, when that is a run of this program."""

from typing import Any, NamedTuple

from tpm_sim.allocation.headline import doubt_sentence
from tpm_sim.allocation.terminal_text import interval_coverage
from tpm_sim.files.text import listed


class RunSource(NamedTuple):
    """A run whose allocations a charges file uses."""

    folder: str
    summary: dict[str, Any]
    edited: bool  # whether its allocations.csv no longer holds what the run worked out

    def __str__(self) -> str:
        settings, changes = self.summary["settings"], self.summary.get("overrides")
        years, scenarios = settings["years"], list(settings["scenario_weights"])
        span = f"{years[0]} to {years[-1]}" if years[1:] else str(years[0])
        return (
            f"the tpm-sim run {self.summary['study']} in {self.folder}{', edited since' if self.edited else ''} "
            f"({span}; scenario{'s' * (len(scenarios) > 1)} {listed(scenarios)}; {settings['sequences']:,} hydro "
            f"sequence{'s' * (settings['sequences'] > 1)}; {self.summary['method']['used'].replace('_', ' ')}"
            f"{'; with ' + ', '.join(changes) if changes else ''})"
        )

    def warning(self, investment: str) -> str:
        """Return what a reader of the charges must know."""
        covers = f" Their intervals cover {interval_coverage(self.summary)}." if self.summary["intervals"] else ""
        return (
            f"The allocations of {investment} are from {self}. They are a model's estimate, not Transpower's official "
            f"allocation.{covers} {doubt_sentence(self.summary) or ''}"
        ).strip()
