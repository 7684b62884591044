"""A published record as an input, the bridge between two results, and changes that start from a baseline."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tpm_sim
from tests.benefits.cubes import two_islands
from tests.ensemble.support import dry_study, lake_study, study_file
from tests.report.runs import SCRIPT, Page, save
from tests.services import cluster_in_this_process
from tpm_sim.allocation.record import PARTS
from tpm_sim.errors import InputError

TABLE_3 = [46.59, 40.85, 8.50, 3.46, 0.28, 0.26, 0.06]
TABLE_5 = pd.read_csv(Path(__file__).parents[2] / "configs/hvdc-allocations.csv", index_col="customer")["allocation"]
SMELTER, LIMIT = "NZ Aluminium Smelters Ltd", "cases.factual.links.HVDC.forward_mw"
SMALL = """
name: small
groups:
  - {region: NI, group: non_industrial_load, benefit: 600}
  - {region: NI, group: industrial_load, benefit: 100}
  - {region: SI, group: hydro, benefit: 300}
members:
  - {customer: North Lines, region: NI, group: non_industrial_load, ira: 200}
  - {customer: City Lines, region: NI, group: non_industrial_load, ira: 100}
  - {customer: North Mill, region: NI, group: industrial_load, ira: 100}
  - {customer: South Hydro, region: SI, group: hydro, ira: 50}
"""
"""Benefits per IRA are 2 and 1, so the load groups stay apart: 40%, 20%, 10% and 30%."""


def shares(result):
    return result.allocations.set_index("customer")["allocation"]


def written(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.fixture
def small(tmp_path):
    return written(tmp_path, "small.yaml", SMALL)


@pytest.fixture(scope="module")
def address():
    with cluster_in_this_process() as found:
        yield found


def test_the_bundled_record_gives_tables_3_and_5_and_charges_that_add_up(cli, tmp_path):
    """Transpower, HVDC Reactive Support draft record (2026)."""
    status, printed = cli("allocate", "hvdc-2026", "--out", tmp_path, "--customer", "vector")
    assert status == 0 and "16.55%" in printed and "inferred" in printed and "Orion" not in printed
    assert (100 * pd.read_csv(tmp_path / "final_groups.csv")["share"]).round(2).tolist() == TABLE_3
    found = 100 * pd.read_csv(tmp_path / "allocations.csv", index_col="customer")["allocation"]
    assert found.to_dict() == approx(TABLE_5.str.rstrip("%").astype(float).to_dict(), abs=0.01)
    cost = tpm_sim.allocate("hvdc-2026").cost.by_year
    assert pd.read_csv(tmp_path / "annual_charges.csv").groupby("year")["charge"].sum().tolist() == approx(list(cost))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], [40, 20, 10, 30]),
        (["members.City Lines.ira=50"], [48, 12, 10, 30]),
        (["allocation.amalgamation_ratio=0.5"], [35, 17.5, 17.5, 30]),
        (["remove.members=City Lines"], [50, 0, 12.5, 37.5]),  # its 200 goes with it
        (["members.City Lines.group=industrial_load"], [40, 15, 15, 30]),  # and here; 1.5 is under 80% of 2
        (["groups.hydro @ SI.benefit=-1"], [400 / 7, 200 / 7, 100 / 7, 0]),
    ],
)
def test_changes_to_a_record_follow_by_hand(small, changes, expected):
    found = shares(tpm_sim.allocate(small, changes))
    names = ["North Lines", "City Lines", "North Mill", "South Hydro"]
    assert (100 * found.reindex(names, fill_value=0)).tolist() == approx(expected)


def test_without_the_smelter_everyone_else_pays_more_in_proportion(tmp_path):
    own = written(tmp_path, "own.yaml", f"extends: hvdc-2026\nremove: {{members: [{SMELTER}]}}")
    before, after = shares(tpm_sim.allocate("hvdc-2026")), shares(tpm_sim.allocate(own))
    assert SMELTER not in after
    assert after["Daiken Southland Ltd"] < 0.003
    assert after["Vector Ltd"] == approx(0.1655 / (1 - 31_663_874 * (5056 / 5113) / 209_141_936), abs=2e-4)
    assert (after / before).dropna().min() > 1


def test_a_customer_who_knows_only_its_own_ira_gets_its_share(tmp_path):
    text = "name: a\ngroups: [{region: NI, group: wind, benefit: 5, ira: 200}]\n"
    own = written(tmp_path, "own.yaml", text + "members: [{customer: Us, region: ni, group: Wind, ira: 50}]")
    assert shares(tpm_sim.allocate(own)).to_dict() == {"Others in NI wind": 0.75, "Us": 0.25}
    assert shares(tpm_sim.allocate(own, ["members.Us.ira=150"]))["Us"] == 0.5


def test_what_the_tables_cannot_answer_points_to_a_baseline_and_faults_come_together(small):
    with pytest.raises(InputError, match=r"sweep --vary discount\.rate=VALUE --baseline hvdc-2026"):
        tpm_sim.allocate("hvdc-2026", ["discount.rate=0.05"])
    with pytest.raises(InputError, match=r"(?s)not in groups.*less than its members' 300"):
        tpm_sim.allocate(
            written(small.parent, "bad.yaml", SMALL.replace("hydro, ira", "wind, ira").replace("600", "600, ira: 9"))
        )


def test_a_what_if_leaves_the_run_as_it_is_and_is_a_run_itself(tmp_path):
    run = save(two_islands(), tmp_path / "run")
    tpm_sim.allocate(run)
    before = {path: path.read_bytes() for path in Path(run).rglob("*") if path.is_file()}
    other = tpm_sim.allocate(run, ["method=clause_51"], out=tmp_path / "other")
    assert before == {path: path.read_bytes() for path in Path(run).rglob("*") if path.is_file()}
    assert other.summary.method.used == tpm_sim.load_allocation(tmp_path / "other").summary.method.used == "clause_51"
    for source in (run, "hvdc-2026"):
        with pytest.raises(InputError, match="holds a run"):
            tpm_sim.allocate(source, out=run)
    assert any(line.startswith("method:") for line in tpm_sim.compare(run, tmp_path / "other").differences)


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ("groups.hydro.benefit=1300", [-20, 0, 0]),
        ("allocation.amalgamation_ratio=0.5", [0, -5, 0]),
        ("members.City Lines.ira=50", [0, 0, 8]),
    ],
)
def test_the_bridge_puts_each_kind_of_change_in_its_own_part(small, tmp_path, change, parts):
    tpm_sim.allocate(small, [change], out=tmp_path / "b")
    table = tpm_sim.compare(small, tmp_path / "b").table.set_index("customer")
    assert (100 * table.loc["North Lines", PARTS]).tolist() == approx(parts)


def test_the_bridge_between_unlike_results_adds_up_and_names_stay_text(cli, tmp_path):
    own = written(tmp_path, "own.yaml", SMALL.replace("City Lines", f"'{SCRIPT}'").replace("North Lines", "vector ltd"))
    status, printed = cli("compare", "hvdc-2026", own, "--out", tmp_path / "out", "--customer", "Vector")
    assert status == 0 and "Vector Ltd pays 16.55% in hvdc-2026 and 40.00% in small" in printed
    table = pd.read_csv(tmp_path / "out/compare.csv")
    assert list(table)[:6] == ["customer", "before", "after", "change", "change_low", "change_high"]
    assert table[PARTS].sum(axis=1).tolist() == approx(table["change"].tolist(), abs=1e-12)
    assert table[PARTS].sum().tolist() == approx([0, 0, 0], abs=1e-12)
    assert SCRIPT in Page(tmp_path / "out/compare.html").text
    assert SCRIPT not in (tmp_path / "out/compare.html").read_text("utf-8")


@pytest.fixture(scope="module")
def swept(tmp_path_factory, address):
    folder = tmp_path_factory.mktemp("baseline")
    study = lake_study(horizon__first_week=1, horizon__weeks=8, hydrology__sequences=4, method="clause_52")
    variants = {
        "renamed": {"description": "Nothing that matters"},
        "dear": {"plants.Peaker.fuel_cost_per_mwh": 300},
        "later money": {"discount.base_year": study.base_year + 10},
        "peak": {"allocation.ira": "peak"},
        "other clause": {"method": "clause_51"},
    }
    tpm_sim.simulate(study, folder / "run", scheduler=address)
    kind = tpm_sim.allocate(folder / "run").summary.classification.ira
    record = written(folder, "small.yaml", f"{SMALL}allocation: {{ira: {kind}, amalgamation_ratio: 1}}")
    arguments = {"variants": variants, "reuse": [folder / "run"], "scheduler": address}
    return folder, tpm_sim.sweep(study, folder / "sweep", baseline=record, customers=["north li"], **arguments)


@pytest.mark.parametrize("variant", ["renamed", "peak"])
def test_a_variant_that_changes_no_benefit_gives_the_baseline_exactly(swept, variant):
    folder, result = swept
    rows = result.table[result.table["variant"] == variant].set_index("customer")
    published = shares(tpm_sim.allocate(folder / "small.yaml"))
    for column in ("allocation", "low", "high"):
        assert rows[column][rows[column] > 0].to_dict() == published.to_dict()
    assert not rows["change"].any()


def test_counting_money_in_another_year_doubles_every_benefit_and_moves_no_share(swept):
    rows = swept[1].table.set_index("variant")
    assert rows.loc["later money", "pv_total"].iloc[0] / rows.loc["renamed", "pv_total"].iloc[0] == approx(1.07**10)
    assert rows.loc["later money", ["change", "change_low", "change_high"]].to_numpy() == approx(0, abs=1e-12)


def test_a_change_is_scaled_to_the_published_total(swept):
    folder, result = swept
    base, dear = (
        pd.read_csv(folder / "sweep" / name / "groups.csv", index_col=["region", "group"])["benefit"]
        for name in ("as-it-stands", "dear")
    )
    published = pd.Series({("NI", "non_industrial_load"): 600, ("NI", "industrial_load"): 100, ("SI", "hydro"): 300})
    scale = 1000 / base.clip(lower=0).sum()
    start = published.combine_first(scale * base.clip(upper=0).rename_axis([None, None]))
    kept = np.linalg.lstsq(base.to_frame(), dear)[0].item()
    benefit = (kept * start).add(scale * (dear - kept * base).rename_axis([None, None]), fill_value=0).clip(lower=0)
    row = result.table.set_index(["variant", "customer"]).loc["dear", "City Lines"]
    assert row["allocation"] == approx(benefit["NI", "non_industrial_load"] / benefit.sum() / 3)
    assert abs(row["change"]) > 1e-3 and row["low"] <= row["allocation"] <= row["high"] and row["low"] < row["high"]
    assert 'Transpower proposes 40.00% for North Lines.\n"renamed" makes it 40.00%' in result.describe()


@pytest.mark.parametrize(("factor", "cautioned"), [(0.99, True), (1.01, False)])
def test_a_large_change_comes_with_a_caution(swept, monkeypatch, factor, cautioned):
    moved = swept[1].table.groupby("variant")["change"].agg(lambda change: change.abs().sum() / 2)
    monkeypatch.setattr("tpm_sim.report.comparison.LARGE_MOVE", factor * moved.max())
    assert ("may be no surer" in " ".join(swept[1].describe().split())) is cautioned


def test_another_clause_gives_the_models_own_figures_and_says_so(swept):
    folder, result = swept
    rows = result.table[result.table["variant"] == "other clause"]
    assert rows["allocation"].isna().all() and rows["model_allocation"].sum() == approx(1)
    tpm_sim.write_report(folder / "sweep")
    said = "“other clause” cannot be carried over to small, since the model uses clause 51"
    assert said in Page(folder / "sweep/report.html").text


def test_a_run_as_its_own_baseline_gives_the_models_figures_and_paired_runs_get_the_sweeps_interval(swept, address):
    folder, result = swept
    study, dear = tpm_sim.open_cube(folder / "run").study, {"dear": {"plants.Peaker.fuel_cost_per_mwh": 300}}
    arguments = {"variants": dear, "only": "dear", "reuse": [folder / "sweep"], "scheduler": address}
    table = tpm_sim.sensitivity(study, folder / "run", baseline=folder / "run", **arguments).table
    assert table["allocation"].tolist() == approx(table["model_allocation"].tolist())

    found = tpm_sim.compare(folder / "run", folder / "sweep/dear")
    assert found.differences == ["plants"]
    own = result.table[result.table["variant"] == "dear"].set_index("customer").loc[found.table["customer"]]
    assert found.table["change_low"].tolist() == approx(own["model_change_low"].tolist())
    row = tpm_sim.compare(folder / "small.yaml", folder / "run").table.set_index("customer").loc["North Lines"]
    high = tpm_sim.load_allocation(folder / "run").allocations.set_index("customer")["high"]
    assert row["change_high"] == approx(high["North Lines"] - 0.4)


def test_a_study_shows_its_record_until_its_cases_change():
    assert tpm_sim.load_study().published.name == "hvdc-2026"
    assert tpm_sim.load_study(None, [f"{LIMIT}=1400"]).published is None


def test_a_dry_run_gives_time_and_disk_and_a_baseline_that_cannot_apply_is_refused(cli, tmp_path, small):
    path, out = study_file(dry_study(), tmp_path), tmp_path / "out"
    status, printed = cli("sweep", path, "--vary", f"{LIMIT}=150,200", "--out", out, "--dry-run")
    assert status == 0 and "of CPU time" in printed and "MB of disk" in printed
    status, printed = cli(
        "sweep", path, "--vary", "seed=2", "--set", "method=clause_51", "--baseline", small, "--out", out
    )
    assert status == 2 and "--set method=clause_52" in printed
    assert not out.exists()
