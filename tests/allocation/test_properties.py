"""What holds for any small study, from its dispatch to its allocation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import tpm_sim
from tests.market.studies import hourly, link, load, plant, record, station, study
from tests.market.whole_runs import allocated

SEEDS = st.integers(0, 10_000)
few = settings(max_examples=3, phases=[Phase.generate])  # each example is a whole run, too slow to shrink


def random_keys(seed, lake=False, size=1.0):
    """Two regions with their own loads and merit orders, and an upgrade of the link between them."""
    random = np.random.default_rng(seed)
    plants = [
        plant(f"{region} plant {n}", region, size * random.uniform(30, 120), random.uniform(10, 150) * (1 + dear))
        for dear, region in enumerate("AB")
        for n in range(3)
    ]
    before = size * random.uniform(10, 40)
    keys = {
        "regions": ["A", "B"],
        "links": [link(before, before, loss_coefficient=1e-4 / size, tranche_mw=50 * size)],
        "cases": {"factual": {"links": {"AB": {"forward_mw": 2 * before, "reverse_mw": 2 * before}}}},
        "profiles": hourly(day=random.uniform(0.5, 1.3, 24)),
        "loads": [load(region, size * random.uniform(60, 160), profile="day") for region in "AB"],
        "plants": plants,
    }
    if lake:
        keys |= {
            "reservoirs": [{"name": "Lake", "region": "A", "max_mm3": 100 * size, "initial_mm3": 30 * size}],
            "hydro_stations": [station("Dam", "Lake", "SEA", 100 * size, 1.0)],
            "hydrology": record(2, Lake=size * random.gamma(2, 20, (2, 52))),
            "terminal_water_values": [{"stored_gwh": 30 * size, "value_per_mwh": 80}],
            "water_values": {"states": 16, "openings": 2, "policies": 1},
        }
    return keys


def benefits(keys):
    table = allocated(study(2, **keys)).benefits
    return table.groupby("customer")[["pv_load", "pv_generation", "pv_lce"]].sum()


def assert_same(one, other):
    pd.testing.assert_frame_equal(one, other, rtol=1e-5, atol=1.0, check_like=True)


@few
@given(SEEDS, st.booleans(), st.sampled_from([1, 100]))
def test_an_upgrade_of_a_link_that_never_binds_allocates_nothing(seed, lake, size):
    cases = {"counterfactual": 400 * size, "factual": 900 * size}
    limits = {case: {"links": {"AB": {"forward_mw": mw, "reverse_mw": mw}}} for case, mw in cases.items()}
    result = allocated(study(3, **random_keys(seed, lake, size) | {"cases": limits}))
    assert result.allocations.empty
    assert (result.summary["method"]["new_plant_share"], result.summary["method"]["deficit_share"]) == (0, 0)


@few
@given(SEEDS)
def test_a_plant_that_never_runs_allocates_nothing(seed):
    keys = random_keys(seed, size=100) | {"cases": {}}
    idle = plant("Idle", "A", 10, 20_000, case="factual")
    assert allocated(study(2, **keys | {"plants": [idle, *keys["plants"]]})).allocations.empty


@few
@given(SEEDS)
def test_swapping_the_cases_negates_each_benefit_when_there_are_no_lakes(seed):
    keys = random_keys(seed)
    forward = benefits(keys)
    assert forward.abs().to_numpy().sum() > 1000
    backward = benefits(keys | {"cases": {"counterfactual": keys["cases"]["factual"]}})
    assert_same(backward.drop(columns="pv_lce"), -forward.drop(columns="pv_lce"))
    assert backward["pv_lce"].sum() == approx(-forward["pv_lce"].sum())  # by default it is shared by counterfactual use


@few
@given(SEEDS, st.booleans())
def test_the_order_and_names_of_rows_change_nothing(seed, lake):
    keys = random_keys(seed, lake)
    renamed = [row | {"name": f"Unit {9 - n}"} for n, row in enumerate(keys["plants"])]
    shuffled = {"plants": renamed[::-1], "loads": keys["loads"][::-1], "regions": ["B", "A"]}
    assert_same(benefits(keys | shuffled), benefits(keys))


@few
@given(SEEDS, st.floats(0.1, 0.9))
def test_splitting_a_load_or_a_plant_in_two_changes_no_total(seed, share):
    keys = random_keys(seed)
    (first, *plants), (near, far) = keys["plants"], keys["loads"]
    parts = {"East": share, "West": 1 - share}
    split = {
        "plants": [*plants, *(first | {"name": n, "capacity_mw": s * first["capacity_mw"]} for n, s in parts.items())],
        "loads": [near, *(far | {"location": name, "mw": s * far["mw"]} for name, s in parts.items())],
    }
    assert_same(benefits(keys | split), benefits(keys))


def test_the_idle_link_of_a_reported_fault_has_no_beneficiary(shared_data):
    result = allocated(tpm_sim.load_study(shared_data.parent / "faults/idle-link/study.yaml"))
    assert result.allocations.empty
    assert "0%" not in result.summary["method"]["reason"]


@pytest.mark.parametrize("size", [1, 1000])
def test_a_real_benefit_of_a_cent_a_mwh_is_kept_however_large_the_system(size):
    keys = {"loads": [load("A", 100 * size)], "plants": [plant("Gas", "A", 200 * size, 100)]}
    result = allocated(study(**keys, cases={"factual": {"plants": {"Gas": {"fuel_cost_per_mwh": 99.99}}}}))
    assert result.summary["allocations"] == approx({"A Lines": 1})


def test_a_link_that_is_new_charges_nothing_to_those_whose_price_does_not_move():
    """It never binds, so its only LCE is the solver's tie-break on the flow."""
    keys = {
        "regions": ["A", "B"],
        "links": [link(0, 0)],
        "cases": {"factual": {"links": {"AB": {"forward_mw": 400}}}},
        "loads": [load("A", 50), load("B", 360)],
        "plants": [plant("Field", "A", 900, 10), plant("Peaker", "B", 400, 200)],
    }
    assert allocated(study(**keys, method="clause_52")).summary["allocations"] == {"B Lines": 1}
