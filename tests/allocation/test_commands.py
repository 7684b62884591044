import json

import pandas as pd
import pytest
from pytest import approx

from tests.benefits.cubes import CONSTRAINED, TWO_ISLANDS, two_islands
from tpm_sim.cube.layout import RESULTS
from tpm_sim.cube.store import create_cube
from tpm_sim.workflows.allocate import allocate
from tpm_sim.workflows.run_folder import explain, load_allocation

LINES, MILL, SMELTER = TWO_ISLANDS["loads"]


def stored(cube, folder):
    """Write a cube in batches of two sequences."""
    data = cube.data
    writer = create_cube(folder, data.drop_vars(RESULTS), cube.study, 2)
    for case in data["case"].values:
        for scenario in data["scenario"].values:
            results = data.sel(case=case, scenario=scenario, year=2027).reset_coords(drop=True)
            for start in range(0, data.sizes["sequence"], 2):
                writer.write(case, scenario, 2027, results.isel(sequence=slice(start, start + 2)))
    return folder


@pytest.fixture
def run(tmp_path):
    return stored(two_islands(hydrology={"sequences": 3}, scenarios=[{"name": "wet"}, {"name": "dry"}]), tmp_path)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_allocate_writes_the_named_files_and_prints_who_pays(cli, run):
    status, printed = cli("allocate", run, "--compare", "--precision", 0.005)
    assert status == 0
    assert all(text in printed for text in ("83.33% to 83.33%", "66.04%", "$178,474,766", str(run)))
    assert "±0.5 needs no more sequences" in " ".join(printed.split())
    allocations = pd.read_csv(run / "allocations.csv")
    assert list(allocations) == ["customer", "allocation", "low", "high"]
    assert allocations["allocation"].tolist() == approx([5 / 6, 1 / 6, 0, 0, 0])
    benefits = pd.read_csv(run / "benefits.csv")
    assert list(benefits)[:6] == ["customer", "location", "region", "pv_load", "pv_generation", "pv_lce"]
    assert {"benefit", "ira", "ratio", "threshold", "final_group"} <= set(pd.read_csv(run / "groups.csv"))
    assert summary_in(run)["identity"]["years_checked"] == 6


def test_a_change_of_discount_rate_is_used_and_recorded(cli, run):
    assert cli("allocate", run, "--set", "discount.rate=0.05")[0] == 0
    summary = summary_in(run)
    assert summary["pv_total"] == approx(21_800 * 8760 / 1.05)
    assert (summary["overrides"], summary["settings"]["discount_rate"]) == (["discount.rate=0.05"], 0.05)


def test_one_scenario_can_be_allocated_alone(run):
    assert allocate(run, {"only_scenarios": ["dry"]}).summary["settings"]["scenario_weights"] == {"dry": 1}


@pytest.mark.parametrize("change", ["cases.factual.links.HVDC.forward_mw=300", "seed=2", "hydrology.sequences=2"])
def test_a_change_that_the_simulation_depends_on_is_refused_and_nothing_is_lost(cli, run, change):
    allocate(run)
    before = (run / "allocations.csv").read_bytes()
    status, printed = cli("allocate", run, "--set", change)
    assert (status, "the simulation depends on it" in printed) == (2, True)
    assert (run / "allocations.csv").read_bytes() == before


def test_no_positive_group_is_an_ordinary_result_that_leaves_no_stale_allocation(cli, run):
    allocate(run)
    stored(two_islands(factual=CONSTRAINED, cases={}), run)
    status, printed = cli("allocate", run)
    assert (status, "No group has a positive benefit" in printed) == (0, True)
    assert pd.read_csv(run / "allocations.csv").empty
    assert len(pd.read_csv(run / "benefits.csv")) == 5
    assert summary_in(run)["allocations"] == {}
    assert "starting allocation is 0%" in explain(run, "North Mill")


def test_a_users_own_file_is_not_overwritten(cli, run):
    (run / "groups.csv").write_text("mine")
    assert cli("allocate", run)[0] == 2
    assert (run / "groups.csv").read_text() == "mine"


def test_a_url_works_as_a_folder_does(tmp_path):
    url = stored(two_islands(), f"memory://{tmp_path.name}/run")
    written = allocate(f"{url}/cube.zarr")
    pd.testing.assert_frame_equal(load_allocation(url).groups, written.groups, check_dtype=False)


@pytest.mark.parametrize("name", ["=1+1", "[bold]Mill[/red]", "007", "NA", "Ōtāhuhu, Ltd"])
def test_a_customers_name_stays_text(cli, tmp_path, name):
    stored(two_islands(loads=[LINES, MILL | {"customer": name}, SMELTER]), tmp_path)
    assert name in cli("allocate", tmp_path)[1]
    assert "\n=" not in (tmp_path / "allocations.csv").read_text()
    assert "= 16.67%" in explain(tmp_path, name)


def test_explain_shows_each_step_of_the_worked_answer(cli, run):
    """North Mill gains 24,000 an hour, and its final group 132,900."""
    allocate(run)
    status, printed = cli("explain", run, "mill")
    assert status == 0
    for text in ("$196,485,981", "Amalgamated into", "$1,088,041,121 x 525.6 / 3,153.6", "= 16.67%", "Scenario dry"):
        assert text in printed
    assert "Removed." in explain(run, "Gen North")


def test_explain_follows_the_clause_that_was_used(run):
    allocate(run, ["method=clause_51"])
    assert "5,730,841 MWh / 8,678,131 MWh = 66.04%" in explain(run, "Gen South")


@pytest.mark.parametrize(("typed", "message"), [("North", "more than one"), ("Nroth Mill", "choose from: North Mill")])
def test_explain_says_which_customers_a_name_might_mean(cli, run, typed, message):
    allocate(run)
    status, printed = cli("explain", run, typed)
    assert (status, message in printed) == (2, True)


def test_explain_says_how_to_get_an_allocation_that_is_missing_or_damaged(cli, run):
    assert cli("explain", run, "mill") == (
        2,
        f"{run} holds no allocation; if it holds a cube, run: tpm-sim allocate {run}\n",
    )
    allocate(run)
    (run / "tables.json").write_text("{")
    assert "damaged" in cli("explain", run, "mill")[1]
