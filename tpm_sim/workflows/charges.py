"""From a charges file to each customer's charges by year and component."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from tpm_sim.allocation.results import EXACT_TABLES, Allocation
from tpm_sim.charges.benefit_based import allocation_table
from tpm_sim.charges.checks import problems_in, unknown
from tpm_sim.charges.metered import Metered
from tpm_sim.charges.projection import project
from tpm_sim.charges.results import Charges, gather, scaling_notes
from tpm_sim.charges.schema import ChargesFile, Investment, Share
from tpm_sim.charges.sources import RunSource
from tpm_sim.errors import InputError
from tpm_sim.files.documents import Overrides, load_document
from tpm_sim.files.documents.yaml_text import read_yaml
from tpm_sim.files.field_types import layout_of
from tpm_sim.files.folder import Folder
from tpm_sim.files.output import check_files, claim_folder, join, write_csv, write_json, write_text, write_workbook
from tpm_sim.files.tables import read_rows
from tpm_sim.files.text import listed, spelled_twice
from tpm_sim.report.charges import charges_page
from tpm_sim.report.charges_tables import workbook_sheets
from tpm_sim.workflows.charges_metering import read_metered, with_bundled_points
from tpm_sim.workflows.run_folder import current_allocation

TABLES = ("charges", "by_type", "benefit_based", "intervals", "covered_costs", "customers", "hami_simi")
CSV_NAMES = {table: f"{table}.csv" for table in TABLES} | {"by_type": "charges_by_type.csv", "customers": "amd.csv"}
FILES = (*CSV_NAMES.values(), "charges.xlsx", "report.html", "summary.json")
CHARGED = ("investments", "revenue", "hami_simi")


def compute_charges(path: str | Path, out: str | Path, overrides: Overrides = ()) -> Charges:
    """Work out the charges that a file describes, and write them to ``out`` as CSV, a workbook and a page.

    ``path`` may also be the folder that holds the file.
    """
    path = _charges_file(Path(path))
    file = with_bundled_points(load_document(path, ChargesFile, overrides))
    check_files(out, {"charges": FILES})
    with _placed(str(path)):
        if problems := problems_in(file):
            raise InputError(problems)
        sources = {row.name: run for row in file.investments if (run := _run_behind(row))}
        metered = read_metered(file)
        allocations = _allocations(file, metered)
        projection = project(file, allocations, metered.amd_mw() if metered and _needs_amd(file) else None)
        hami_simi = metered.hami_simi(file.hami_simi) if metered and file.hami_simi else None
    runs = {name: _source(*run, allocations[name]) for name, run in sources.items()}
    result = gather(
        file, projection, hami_simi, [*scaling_notes(allocations), *(metered.notes if metered else [])], runs
    )
    page = charges_page(file, result)

    claim_folder(out, "charges", FILES)
    for table, name in CSV_NAMES.items():
        write_csv(getattr(result, table), join(out, name), "%.2f" if table in ("charges", "by_type") else None)
    write_workbook(workbook_sheets(file, result), join(out, "charges.xlsx"))
    write_text(page, join(out, "report.html"))
    write_json(result.summary, join(out, "summary.json"))
    return result


def _charges_file(path: Path) -> Path:
    """Return a file, or the one YAML file in a folder that is named or laid out as a charges file."""
    if not path.is_dir():
        return path
    if (path / "charges.yaml").is_file():
        return path / "charges.yaml"
    documents = sorted(file for file in path.iterdir() if file.suffix.lower() in (".yaml", ".yml") and file.is_file())
    found = documents if len(documents) == 1 else [file for file in documents if _has_charges(file)]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{path}: holds several charges files ({listed(file.name for file in found)}); name one")
    raise InputError(f"{path}: holds no charges file; write charges.yaml there, or name the file")


def _has_charges(file: Path) -> bool:
    try:
        return any(layout_of(ChargesFile).find(key) in CHARGED for key in read_yaml(file, []))
    except InputError:
        return False


def _run_behind(investment: Investment) -> tuple[Path, Allocation] | None:
    """Return the run whose folder, or whose allocations.csv, an investment names."""
    if (source := investment.allocation) is None or not (source.is_dir() or source.name == "allocations.csv"):
        return None
    folder = source if source.is_dir() else source.parent
    Folder.at(folder).finish_replacing()
    return (folder, current_allocation(str(folder))) if (folder / EXACT_TABLES).exists() else None


def _source(folder: Path, run: Allocation, table: pd.DataFrame) -> RunSource:
    gaps = table["allocation"].sub(run.allocations.set_index("customer")["allocation"], fill_value=0)
    return RunSource(folder.resolve().name, run.summary, edited=bool(gaps.abs().max() > 1e-6))


def _needs_amd(file: ChargesFile) -> bool:
    return bool(file.revenue and file.metering and file.metering.offtake)


def _allocations(file: ChargesFile, metered: Metered | None) -> dict[str, pd.DataFrame]:
    """Return each investment's allocation table, or raise the problems of them all."""
    tables, problems = {}, []
    customers = [row.customer for row in file.customers]
    for investment in file.investments:
        place = f"investments ({investment.name})"
        try:
            tables[investment.name] = allocation_table(_shares(investment, file, metered))
        except InputError as error:
            problems += [f"{place}: {problem}" for problem in error.problems]
            continue
        if customers:
            problems += unknown(place, tables[investment.name].index, set(customers), "customers")
    others = [name for table in tables.values() for name in table.index]
    residual_payers = list(metered.offtake.columns.unique("customer")) if metered and _needs_amd(file) else []
    metered_names = [*residual_payers, *(row.customer for row in (file.metering.points if file.metering else []))]
    if customers:
        problems += unknown("metering.offtake", residual_payers, set(customers), "customers")
    if problems := [*problems, *spelled_twice(customers or [*others, *metered_names], "customer")]:
        raise InputError(problems)
    return tables


def _shares(investment: Investment, file: ChargesFile, metered: Metered | None) -> Sequence[Share]:
    if source := investment.allocation:
        return read_rows(source / "allocations.csv" if source.is_dir() else source, Share, name="allocations")
    if investment.method and metered:
        shares = metered.allocation(investment).clip(upper=1)
        return [Share(customer=customer, allocation=share) for customer, share in shares.to_dict().items()]
    return [row for row in file.allocations if row.investment == investment.name]


@contextmanager
def _placed(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {problem}" for problem in error.problems) from None
