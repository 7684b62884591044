import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.ensemble.support import lake_study
from tests.market.planning.test_plan import SCREENED, candidate, load, study
from tpm_sim import open_cube, simulate
from tpm_sim.ensemble.builds import with_plans
from tpm_sim.files.folder import Folder
from tpm_sim.market.planning.equilibrium import (
    LONGEST_STEP,
    Market,
    Round,
    batches,
    drawn,
    driest_first,
    next_plan,
    next_round,
)
from tpm_sim.market.system import build_system
from tpm_sim.study.load import load_study
from tpm_sim.study.schema.market import BuildOptions

FALLING = {"hour": list(range(1, 8737)), "line": np.tile(np.linspace(0.5, 1, 168), 52).tolist()}
ONE_WEEK = {"horizon.weeks": 1, "hydrology.sequences": 1}


def planned(own, folder):
    """Return revenue_adequacy.csv by case and name, and the labels of the tasks that were run for it."""
    ran = []

    def run(tasks):
        for task in tasks:
            assert set(task.needs) <= {key for key, _ in ran}
            task.call()
            ran.append((task.key, task.label))

    with_plans({Folder.at(folder): own}, Folder.at(folder), (), run)
    return pd.read_csv(folder / "revenue_adequacy.csv", index_col=["case", "name"]), [label for _, label in ran]


def test_the_rounds_reach_the_screening_curve_answer_that_a_coarse_planner_misses(tmp_path):
    """Load falls evenly from 1,000 to 500 MW. Base, mid and peaker each pay down to 3,750, 900 and 429 hours a year."""
    keys = {"profiles": FALLING, "loads": [load(1000, profile="line")], "deficit": [{"cost_per_mwh": 300}]}
    coarse = load_study(study(SCREENED, options={"periods": 3, "rounds": 10}, **keys), ONE_WEEK)
    answer = 1000 - 500 * np.array([3750, 900, 429]) / 8760
    rough, settled = (
        planned(load_study(coarse, {"build_options.revenue": way}), tmp_path / way)[0].loc["factual"]
        for way in ("planned", "simulated")
    )
    assert abs(rough["capacity_mw"].sum() - answer[-1]) > 10
    assert settled["capacity_mw"].cumsum().tolist() == approx(answer, abs=3)  # an hour is 3 MW of the curve
    assert settled["marginal_ratio"].tolist() == approx([1, 1, 1], abs=0.05)


def test_one_round_is_where_a_straight_line_of_earnings_meets_the_supply_curve():
    """Earnings are 200 - 0.5 x MW. That passes the $120 project at its full 100 MW, and meets $140 at 120 MW."""
    ones = np.ones((1, 3))
    limits = np.array([0 * ones, 0 * ones]), np.array([100 * ones, 100 * ones])
    cost, available = np.array([[140.0, 120, 180]]), np.ones((1, 52, 3))
    one_area = np.array([500 / LONGEST_STEP]), ones, np.array(0.1)
    market = Market(cost, *limits, available, ones, np.zeros(3, int), np.array([[140]]), np.ones(1), *one_area)
    trial = 0, 0 * ones, 200 * ones, np.full((1, 1, 1), 0.5), np.zeros((1, 1))
    assert next_plan(market, *trial) == approx(np.array([[20, 100, 0]]), abs=1e-3)
    short = market._replace(peak_mw=np.array([70 / LONGEST_STEP]))
    assert next_plan(short, *trial) == approx(np.array([[0, 70, 0]]))


@pytest.mark.parametrize(("earned", "free_mw", "damped_mw"), [(0, 0, 200), (9000, 800, 600)])
def test_a_damped_round_goes_back_half_its_last_step_or_on_by_half_as_much_again(earned, free_mw, damped_mw):
    """The last step was from 100 to 300 MW. Plant then earns nothing, or far over its cost; the longest step is 500."""
    one, weeks = np.ones((1, 1)), np.ones((1, 52, 1))
    project = 140 * one, np.array([0 * one] * 2), np.array([1000 * one] * 2), weeks, one, np.zeros(1, int), 140 * one
    market = Market(*project, np.ones(1), np.array([500 / LONGEST_STEP]), one, np.array(0.1))
    measured = np.full((1, 52, 2), 1000 * earned / 52)
    trial = Round(300 * one, np.full((1, 1, 1), 0.1), np.ones(()), 100 * one, measured, 0 * measured)
    plans = [next_round(market, "counterfactual", trial, measured, 0 * measured, None, way) for way in (False, True)]
    assert [plan.capacity_mw.item() for plan in plans] == approx([free_mw, damped_mw], abs=1e-3)


@pytest.mark.parametrize(("tolerance", "earned"), [(0, (900, 1050)), (0.02, (918, 1029)), (0.1, (969.2, 969.2))])
def test_prices_are_levelled_as_far_as_the_tolerance_allows(tmp_path, tolerance, earned):
    """Flat plant costs $900 a kW-year in A and $1,050 in B, and earns its region's mean price.

    Prices are level at 900 x (1 + t) = 1,050 x (1 - t), which needs a tolerance of 7.7%.
    """
    apart = study(
        [candidate("near", 900), candidate("far", 1050, region="B")],
        options={"revenue": "simulated", "separate_plans": False, "adequacy_tolerance": tolerance, "rounds": 8},
        regions=["A", "B"],
        profiles=FALLING,
        loads=[load(1000, profile="line"), load(1000, profile="line", region="B", location="BBB")],
        deficit=[{"cost_per_mwh": 300}],
    )
    built = planned(load_study(apart, ONE_WEEK), tmp_path)[0].loc["counterfactual", "capacity_mw"]
    short_hours = 1000 * np.array(earned) / 300
    assert built[["near", "far"]].tolist() == approx(1000 - 500 * short_hours / 8760, abs=3)


def test_by_default_one_plan_pays_in_the_simulation_and_serves_both_cases(tmp_path):
    own = two_regions(150)
    own = own.model_copy(update={"build_options": BuildOptions(candidates=own.build_options.candidates)})
    table, ran = planned(own, tmp_path)
    assert table["capacity_mw"].tolist() == approx([1100 - 500 * 3000 / 8760], abs=3)
    assert not any(", factual" in label for label in ran)
    assert pd.read_csv(tmp_path / "build.csv")["case"].isna().all()


def test_a_study_that_sets_a_firm_margin_gets_the_plan_that_can_have_one():
    assert BuildOptions(firm_margin=0.05).revenue == "planned"
    assert BuildOptions(firm_margin=None).revenue == "simulated"
    assert BuildOptions(firm_margin=0.05, revenue="simulated").revenue == "simulated"


def two_regions(factual_mw):
    """Each region's load falls evenly from 1,000 to 500 MW, and is shed at $300. Only B can build."""
    both = study(
        [candidate("remote", 900, region="B")],
        options={"revenue": "simulated", "periods": 3},
        regions=["A", "B"],
        profiles=FALLING,
        loads=[load(1000, profile="line"), load(1000, profile="line", region="B", location="BBB")],
        deficit=[{"cost_per_mwh": 300}],
        links=[{"name": "line", "from": "B", "to": "A", "forward_mw": 100, "reverse_mw": 100}],
        cases={"factual": {"links": {"line": {"forward_mw": factual_mw}}}},
    )
    return load_study(both, ONE_WEEK)


def test_the_cases_differ_only_as_far_as_the_investment_makes_them(tmp_path):
    """Plant pays if it is short for 3,000 hours. The link is always full, so each MW of it brings one MW of plant."""
    moved = {}
    for mw in (100, 101, 150):
        (folder := tmp_path / str(mw)).mkdir()
        if mw > 100:  # the counterfactual's rounds serve every factual
            (folder / "build-plans").symlink_to(tmp_path / "100/build-plans")
        table, ran = planned(two_regions(mw), folder)
        assert any("counterfactual" in label for label in ran) == (mw == 100)
        assert any(label.endswith(", factual, round 6") for label in ran)
        before, after = table["capacity_mw"]
        assert before == approx(1100 - 500 * 3000 / 8760, abs=3)
        moved[mw] = after - before
    assert moved == {100: 0, 101: approx(1, abs=3), 150: approx(50, abs=3)}


def test_a_plan_with_a_lake_is_simulated_and_a_project_of_one_case_stays_in_it(tmp_path, scheduler):
    field = candidate("Field", 700, region="NI", technology="geothermal")
    promised = field | {"name": "Promised", "capacity_mw": 30, "committed": True, "case": "factual"}
    options = {"candidates": [field, promised], "revenue": "simulated", "rounds": 1}
    own = lake_study(horizon={"weeks": 3}, hydrology__sequences=2, build="optimise", build_options=options)
    assert simulate(own, tmp_path, scheduler=scheduler).build_plans_made == 2
    built = {(row.case, row.name): row.capacity_mw for row in open_cube(tmp_path).study.build}
    assert set(built) == {("counterfactual", "Field"), ("factual", "Field"), ("factual", "Promised")}
    assert built["factual", "Field"] < built["counterfactual", "Field"]


@pytest.mark.parametrize("resolution", ["blocks", "hourly"])
def test_a_few_ranked_sequences_stand_for_many(resolution):
    """Their weighted inflow is set against the mean of the statistics."""
    own = lake_study(
        horizon={"first_week": 1, "weeks": 52},
        hydrology={"sequences": 16} | lake_study().hydrology.model_dump(include={"statistics", "factors"}),
        dispatch__resolution=resolution,
        build_options={"sequences": 64},
    )
    system = build_system(own, "base", "factual")
    ranked = driest_first(system, drawn(own))
    cumecs = system.inflows.year(ranked.tolist(), 0).mean(axis=(1, 2))
    assert cumecs[:50].mean() < 0.8 * cumecs[-50:].mean()
    assert sum(sum(batch.weights) for batch in batches(own)) == approx(1)
    estimate = sum(cumecs[list(batch.ranks)] @ batch.weights for batch in batches(own))
    assert estimate == approx(system.inflows.mean_cumecs["Manapōuri"], rel=0.04)


@pytest.mark.parametrize(("resolution", "solved_again"), [("hourly", False), ("blocks", True)])
def test_more_sequences_need_a_new_plan_only_if_it_is_made_on_the_studys_own(tmp_path, resolution, solved_again):
    options = {"candidates": [candidate("Field", 700, region="NI", technology="geothermal")], "revenue": "planned"}
    own = lake_study(horizon={"weeks": 1}, dispatch__resolution=resolution, build="optimise", build_options=options)
    planned(own, tmp_path)
    more = load_study(own, {"hydrology.sequences": own.hydrology.sequences + 1})
    assert bool(planned(more, tmp_path)[1]) == solved_again
