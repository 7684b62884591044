"""Fitted water values against exact dynamic programming."""

import shutil

import numpy as np
import pytest
import xarray as xr

from tests.market.studies import hourly, load, one_lake, plant, record, study, trained, two_rivers
from tpm_sim import InputError, read_water_values, simulate, train_water_values
from tpm_sim.market.foresight import chained_lp, solve_foresight
from tpm_sim.market.simulate import simulate_year
from tpm_sim.market.system import build_system
from tpm_sim.market.system.periods import block_lengths
from tpm_sim.market.water_values import draw_states, pilot_steps, run_pilot

WEEKS, TOP, START, TURBINE = 30, 80, 40, 16
INFLOWS = [1, 4, 7, 16]  # equally likely
DEMAND = np.array([12] * 10 + [16] * 12 + [11] * 8)
MERIT_ORDER = [(3, 40), (3, 100), (2, 250), (99, 1000)]  # size and $/MWh
MWH, MM3 = 1680, 6.048  # in one unit: 10 MW, or 10 cumecs, for a week


def thermal_cost(units):
    below = np.cumsum([0] + [size for size, _ in MERIT_ORDER[:-1]])
    return sum(
        MWH * cost * np.clip(units - first, 0, size) for (size, cost), first in zip(MERIT_ORDER, below, strict=True)
    )


def exact_policy():
    """Return the best release by (week, water in hand), and the cost to come by (week, storage at its start).

    All data are whole units, so whole releases are optimal.
    """
    future, policy, futures = np.zeros(TOP + 1), [], []
    water, release = np.arange(TOP + max(INFLOWS) + 1)[:, None], np.arange(TURBINE + 1)
    for demand in DEMAND[::-1]:
        cost = thermal_cost(demand - release) + future[np.clip(water - release, 0, TOP)]
        cost = np.where((release <= water) & (release <= demand), cost, np.inf)
        policy.insert(0, cost.argmin(axis=1))
        future = np.mean([cost.min(axis=1)[inflow : inflow + TOP + 1] for inflow in INFLOWS], axis=0)
        futures.insert(0, future)
    return policy, np.array(futures)


def exact_study(inflows):
    return one_lake(
        WEEKS,
        reservoirs=[{"name": "Lake", "region": "A", "max_mm3": TOP * MM3, "initial_mm3": START * MM3}],
        outages=[{"name": "Dam", "mw": 200 - 10 * TURBINE}],
        hydrology=record(len(inflows), Lake=10 * inflows),
        loads=[load("A", 10, profile="season")],
        profiles=hourly(season=np.repeat(DEMAND, 168)),
        plants=[plant(f"At {cost}", "A", 10 * size, cost) for size, cost in MERIT_ORDER],
        deficit=[{"cost_per_mwh": 5000}],
        terminal_water_values=[{"stored_gwh": 1000, "value_per_mwh": 0}],
        water_values={"openings": 4, "persistence_weeks": 1},
        dispatch={"resolution": "blocks", "blocks": 1},
    )


def test_fitted_water_values_cost_within_one_percent_of_the_optimum():
    """Both policies meet the same 400 inflow sequences, in which every week has each inflow equally often."""
    random = np.random.default_rng(0)
    inflows = random.permuted(np.tile(np.repeat(INFLOWS, 100)[:, None], 52), axis=0)
    policy, futures = exact_policy()
    storage, optimal, myopic_storage, myopic = np.full(400, START), 0, np.full(400, START), 0
    for week, demand in enumerate(DEMAND):
        water = storage + inflows[:, week]
        optimal += thermal_cost(demand - policy[week][water]).mean()
        storage = np.minimum(water - policy[week][water], TOP)
        water = myopic_storage + inflows[:, week]
        myopic += thermal_cost(demand - np.minimum(water, demand)).mean()
        myopic_storage = np.minimum(water - np.minimum(water, demand), TOP)

    system, values = trained(exact_study(inflows))
    results = simulate_year(system, values, 2030, range(1, 401), [system.initial_storage] * 400).results
    fitted = results.unit_cost.astype(float).sum(["week", "unit"]).mean().item()
    assert optimal == pytest.approx(futures[0, START], rel=0.03)
    assert myopic > 1.5 * optimal  # water values matter here
    assert fitted == pytest.approx(optimal, rel=0.01)


def test_the_public_water_values_are_the_slopes_of_the_exact_cost_to_come():
    found = train_water_values(exact_study(np.tile(np.c_[INFLOWS], 52))).sel(year=2030, group="Lake")
    exact = -np.diff(exact_policy()[1]) / MWH
    gwh = (np.arange(TOP) + 0.5) * MWH / 1000
    fitted = np.array([np.interp(gwh, found.stored_gwh, found.sel(week=week)) for week in range(1, WEEKS)])
    assert found.stored_gwh.max() == pytest.approx(TOP * MWH / 1000)
    assert np.abs(fitted - exact[1:]).mean() < 0.05 * exact[1:].mean()  # one week's end is the next one's start
    assert (found.sel(week=WEEKS) == 0).all()
    assert found.sel(week=slice(WEEKS + 1, None)).isnull().all()


def test_a_runs_water_values_are_read_back_as_they_are_trained(tmp_path, scheduler):
    wider = {"factual": {"links": {"AB": {"forward_mw": 300}}}}
    own = two_rivers(weeks=3, sequences=2, cases=wider, dispatch={"resolution": "blocks"})
    simulate(own, tmp_path, scheduler=scheduler)
    read = read_water_values(tmp_path, case="factual", policy=2)
    xr.testing.assert_identical(read, train_water_values(own, case="factual", policy=2))
    assert not read.equals(read_water_values(tmp_path, case="factual"))
    assert not read.equals(read_water_values(tmp_path, policy=2))
    assert read.group.values.tolist() == ["all lakes", "A lakes", "B lakes", "Top", "Side"]
    # Top goes from 100 Mm3 below its minimum to 500 above, through 1.8 MW a cumec. The study sets week 3.
    assert read.stored_gwh.sel(group="Top", fullness=[0, 1]).values == pytest.approx([-50, 250])
    last = read.sel(year=2030, week=3, group="all lakes")
    assert last.values == pytest.approx(np.where(last.stored_gwh < 100, 150, 60))
    with pytest.raises(InputError, match=r"(?s)scenario 'dry' is not one of base.*policy 9 is not"):
        read_water_values(tmp_path, scenario="dry", policy=9)
    shutil.rmtree(tmp_path / "water-values")
    with pytest.raises(InputError, match="train_water_values"):
        read_water_values(tmp_path)


def test_a_study_with_no_lake_has_no_water_values():
    with pytest.raises(InputError, match="no reservoirs"):
        train_water_values(study(plants=[plant("Gas", "A", 200, 90)], loads=[load("A", 100)]))


def test_foresight_costs_no_more_than_the_policy():
    own = two_rivers(weeks=12, sequences=1, dispatch={"resolution": "blocks"}, deficit=[{"cost_per_mwh": 900}])
    system, values = trained(own)
    lp = chained_lp(system)
    bound = solve_foresight(lp, 1, system.curves.terminal_value())
    year = simulate_year(system, values, 2030, [1], [system.initial_storage])
    hours = np.tile(block_lengths(8), 52)
    deficit = 900 * np.nansum(year.results.deficit.sum("region").values * hours)
    left_gwh = (year.storage @ system.river.gwh_per_mm3).item()
    terminal = 1000 * (150 * max(100 - left_gwh, 0) + 60 * min(300 - left_gwh, 200))
    contingent = 5000 * np.nansum(np.maximum(-year.results.storage.values, 0))
    simulated = np.nansum(year.results.unit_cost.values, dtype=float) + deficit + terminal + contingent
    assert 0.9 * simulated < bound.objective <= simulated * (1 + 1e-6)


def test_keys_follow_only_what_water_values_depend_on():
    def keys(**changes):
        own = two_rivers(**changes)
        return tuple(build_system(own, "base", case).training_fingerprint for case in ("counterfactual", "factual"))

    base = keys()
    assert keys(discount={"rate": 0.03}, sequences=2, dispatch={"resolution": "blocks", "batch_size": 3}) == base
    wider = keys(cases={"factual": {"links": {"AB": {"forward_mw": 151}}}})
    assert wider[0] == base[0]
    assert wider[1] != base[1]
    assert not set(keys(seed=2)) & set(base)


def test_another_seed_draws_other_states_within_the_lakes_limits():
    systems = [build_system(two_rivers(weeks=3, seed=seed), "base", "counterfactual") for seed in (1, 1, 2)]
    pilots = [run_pilot(system, system.segments[0]) for system in systems]
    steps = systems[0].segments[0].steps
    first, again, other = (draw_states(systems[0], steps, own.visited, 32, np.random.default_rng(0)) for own in pilots)
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    assert (first >= [-100, 0]).all()
    assert (first <= [500, 80]).all()


@pytest.mark.parametrize("steps", [range(3), range(10, 114), range(260, 572), range(20, 1112), range(7, 300)])
def test_a_pilot_leaves_out_only_whole_years_and_ends_with_its_segment(steps):
    for own in pilot_steps(steps):
        assert (own[0] - steps[0]) % 52 == 0
        assert set(np.diff(own) % 52) == {1}
        assert own[-1] == steps[-1]
        assert len(own) < 4 * 52
    assert own[0] == steps[0]
