"""Inherited rows that a study has lost, and the errors that follow from that."""

from tpm_sim.files.reading import Dropped
from tpm_sim.files.text import listed, shown
from tpm_sim.study.checks.findings import DATA, Findings
from tpm_sim.study.schema.base import CASES


def replacement_warnings(found: Findings) -> list[str]:
    """Return a warning for each table that took the place of an inherited one and lacks some of its rows.

    A ``build`` that is a whole plan is meant to.
    """
    whole = {"build"} if _is_whole_plan(found) else set()
    return [_replaced(found, lost) for lost in found.reading.dropped if not (lost.by_name or lost.key in whole)]


def _is_whole_plan(found: Findings) -> bool:
    """A plan has rows of its own for each case, or has committed projects. Rows that were meant to be added do not."""
    if (build := found.study.build) == "optimise":
        return False
    committed = {row.name for row in found.study.build_options.candidates if row.committed}
    return any(row.name in committed for row in build) or {row.case for row in build} == set(CASES)


def check_bundled_build(found: Findings) -> None:
    """A bundled plan or schedule is for the bundled scenarios. Any other would get no new plant at all."""
    if found.reading.problems or not found.place("build").startswith(str(DATA)):
        return
    planned = {row.scenario for _, row in found.rows("build")}
    if planned and (bare := [row.name for row in found.study.active_scenarios if row.name not in planned]):
        found.error(
            "scenarios",
            f"the bundled build has no plant for {listed(bare)}; make the scenario under new_scenarios in the same "
            "study file, or give a build of your own, or build: optimise",
        )


def put_causes_first(found: Findings) -> None:
    """Replace the errors about references to lost rows with one that names their cause."""
    causes = []
    for lost in found.reading.dropped:
        missing = [f" {shown(name)} is not " for name in set(lost.names)]
        if following := [error for error in found.errors if any(text in error for text in missing)]:
            found.errors = [error for error in found.errors if error not in following]
            cause = _removed(found, lost) if lost.by_name else _replaced(found, lost)
            causes.append(f"{cause}. Other rows still refer to what was lost, such as {following[0]}")
    if causes:
        rest = [error for error in found.errors if not error.endswith("has more problems than these")]
        found.errors = [*causes, *rest]


def _replaced(found: Findings, lost: Dropped) -> str:
    return (
        f"{lost.place or found.place(lost.key)}: {lost.key} replaces the inherited table, so {len(lost.names):,} of "
        f"its {lost.rows:,} rows are lost ({listed(dict.fromkeys(lost.names), 4)}); to keep them, put your rows under "
        f"add: {{{lost.key}: ...}} (with {lost.key}: [] as well, if you mean to lose them)"
    )


def _removed(found: Findings, lost: Dropped) -> str:
    return (
        f"{lost.place or found.place(lost.key)}: remove takes {listed(dict.fromkeys(lost.names), 4)} out of "
        f"{lost.key}; name it under remove for each other table that refers to it"
    )
