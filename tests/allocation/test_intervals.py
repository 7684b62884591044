"""Cubes whose true answer is known: each island has 100 MW of load, and a price that falls by a random amount."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from tests.benefits.cubes import PV_HOURS, allocation_of, load, make_cube, plant, study
from tpm_sim.allocation.allocator import Allocator
from tpm_sim.allocation.comparison import paired_changes
from tpm_sim.allocation.intervals import Sample, resample, sequences_needed
from tpm_sim.benefits.ledger import Benefits, build_ledger
from tpm_sim.benefits.present_value import find_overlap
from tpm_sim.benefits.scan import scan_cube
from tpm_sim.cube.layout import Cube
from tpm_sim.report.headline import sequences_wanted
from tpm_sim.workflows.allocate import assess_cube


def price_falls(falls, level=300, **keys):
    """Return a cube from falls in price by (sequence, island), or by (scenario, sequence, year, island)."""
    falls = np.asarray(falls) if np.ndim(falls) == 4 else np.asarray(falls)[None, :, None]
    islands = study(
        regions=["N", "S"],
        loads=[load("North", "n", "N"), load("South", "s", "S")],
        plants=[plant("N", "Gen", "n", "N", "hydro"), plant("S", "Gen", "s", "S", "hydro")],
        scenarios=[{"name": f"scenario {at}"} for at in range(len(falls))],
        horizon={"first_year": 2027, "years": falls.shape[2]},
        **keys | {"hydrology": {"sequences": falls.shape[1]} | keys.get("hydrology", {})},
    )
    dispatch = {"load": [100, 100], "generation": [100, 100]}
    level = np.broadcast_to(level, (falls.shape[1], 2))[:, None]
    before, after = (np.broadcast_to(price, falls.shape)[..., None, :] for price in (level, level - falls))
    return make_cube(islands, dispatch | {"price": before}, dispatch | {"price": after})


def historical(record_years):
    years = np.repeat(np.arange(1932, 1932 + record_years), 52).tolist()
    table = {"year": years, "week": list(range(1, 53)) * record_years, "River": [1] * len(years)}
    return {"source": "historical", "inflows": table}


def coverage(trials, sample, true_share=0.75):
    """Return how often North's interval holds its true share. A trial is (scenario, sequence, island) falls."""
    cube = price_falls(np.eye(2))  # a fall of $1 in each island; benefits are proportional to the falls
    ledger = build_ledger(cube, scan_cube(cube))
    allocator, per_dollar = Allocator(cube.study, ledger, peak=False), np.stack(ledger.benefits["clause_52"])[:, 0]
    north, covered = list(allocator.customers).index("North"), []
    for seed, falls in enumerate(trials):
        benefits = Benefits(*(falls @ part for part in per_dollar))
        estimate = allocator(benefits.each(lambda part: part.mean(axis=1).sum(axis=0))).allocation
        low, high = resample(allocator, benefits, sample, 100, seed).allocation.interval(estimate)
        covered.append(low[north] <= true_share <= high[north])
    print(f"coverage: {np.mean(covered):.1%}")
    return np.mean(covered)


def noise(shape, size):
    """Return factors with a mean of 1."""
    generator = np.random.default_rng(0)
    return generator.normal(1, 0.8, size) if shape == "normal" else generator.gamma(2, 0.5, size)


@pytest.mark.parametrize(
    ("shape", "scenarios", "sequences"), [("normal", 1, 10), ("skewed", 1, 20), ("normal", 1, 4), ("skewed", 5, 4)]
)
def test_the_90_percent_interval_covers_the_true_allocation_in_85_to_95_percent_of_trials(shape, scenarios, sequences):
    """Prices fall by $30 and $10 on average, so North's true allocation is 75%."""
    trials = noise(shape, (300, scenarios, sequences, 2)) * [30, 10]
    assert 0.85 <= coverage(trials, Sample(np.zeros(sequences), apart=True)) <= 0.95


def overlapping_coverage(years, sequences, record_years, carried, shape="skewed", trials=400):
    """Each year of the record has its own falls, and passes a share of them on to the next, as lakes do."""
    overlap = find_overlap(price_falls(np.zeros((1, sequences, years, 2)), hydrology=historical(record_years)))
    own = noise(shape, (trials, record_years, 2)) * [30, 10]
    records = (1 - carried) * own + carried * np.roll(own, 1, axis=1)
    met = (np.arange(sequences) + np.arange(years)[:, None]) % record_years
    found = [sum(overlap.with_blocks(t, record[met[t]]) / 1.07**t for t in range(years))[None] for record in records]
    return coverage(found, Sample(np.zeros(sequences), overlap=overlap))


@pytest.mark.parametrize(("years", "sequences", "record_years", "carried"), [(20, 90, 90, 0), (5, 10, 30, 0.2)])
def test_so_it_does_on_historical_sequences_that_overlap(years, sequences, record_years, carried):
    assert 0.85 <= overlapping_coverage(years, sequences, record_years, carried) <= 0.95


def test_sequences_that_go_round_the_whole_record_have_the_error_of_its_years():
    """Undiscounted, all eight sequences have the same benefit. Its error is that of four two-year blocks.

    A block feels three years, by 0.25, 1.25 and 1, so its departures show 4 x 2.625 - 12.5 / 4 of a variance of 12.5.
    """
    record = np.random.default_rng(5).normal([30, 10], 8, (8, 2))
    falls = record[(np.arange(8) + np.arange(8)[:, None]) % 8][None]
    result = allocation_of(price_falls(falls, hydrology=historical(8), discount={"rate": 0}))
    blocks = record[:, 0].reshape(4, 2).mean(axis=1) * 8 * 100 * 8760
    assert result.summary["regions"]["N"]["pv_load"] == approx(blocks.mean())
    error = np.sqrt(12.5 / 7.375 * blocks.var() / 4)
    assert result.summary["regions"]["N"]["pv_load_standard_error"] == approx(error, rel=1e-4)
    assert result.allocations["high"][0] - result.allocations["low"][0] > 0.05


def test_scenarios_that_draw_their_own_sequences_are_resampled_apart():
    """The two scenarios' luck happens to cancel, which says nothing about the next draw."""
    luck = np.array([-6.0, -2, 2, 6])
    falls = np.stack([np.column_stack([30 + sign * luck, np.full(4, 10)]) for sign in (1, -1)])[:, :, None]
    shared, apart = (
        allocation_of(price_falls(falls, hydrology={"scenario_draws": way})) for way in ("shared", "independent")
    )
    assert shared.summary["regions"]["N"]["pv_load_standard_error"] == approx(0, abs=1)
    error = stats.sem(luck) / np.sqrt(2) * 100 * PV_HOURS
    assert apart.summary["regions"]["N"]["pv_load_standard_error"] == approx(error)
    assert apart.summary["intervals"]["degrees_of_freedom"] == approx(6)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.integers(2, 20), st.sampled_from(["shared", "independent", "historical"]))
def test_a_customer_who_never_gains_gets_zero_in_every_resample(seed, sequences, way):
    """Prices only ever fall, by a great deal in some years and not at all in most, so the generator never gains."""
    generator, size = np.random.default_rng(seed), (2, sequences, 2, 2)
    falls = generator.gamma(0.5, 40, size) * (generator.random(size) < 0.3)
    hydrology = historical(20) if way == "historical" else {"scenario_draws": way}
    found = assess_cube(with_policies(price_falls(falls, hydrology=hydrology, allocation={"resamples": 200}), 2))
    assert not found.spread.resampled[:, found.customers.index("Gen")].any()
    assert "Gen" not in set(found.result.payers["customer"])


def test_a_benefit_in_one_sequence_of_twenty_is_missed_by_36_percent_of_resamples():
    result = allocation_of(price_falls(np.eye(20)[:, :1] * [30, 10]))
    assert result.summary["intervals"]["probability_of_no_benefit"] == approx(0.95**20, abs=0.04)
    assert list(result.payers["customer"]) == ["North", "South"]


def test_a_groups_interval_and_standard_error_match_students_t():
    falls = np.random.default_rng(1).normal([30, 10], 8, (12, 2))
    result = allocation_of(price_falls(falls, allocation={"resamples": 4000}))
    benefit = falls[:, 0] * 100 * PV_HOURS
    north = result.groups.set_index(["region", "side"]).loc["N", "demand"]
    expected = stats.t.interval(0.9, 11, benefit.mean(), stats.sem(benefit))
    assert (north["benefit_low"], north["benefit_high"]) == approx(expected, abs=0.15 * stats.sem(benefit))
    assert result.summary["regions"]["N"]["pv_load_standard_error"] == approx(stats.sem(benefit), rel=1e-4)


def test_sequences_are_paired_so_that_what_the_cases_share_adds_no_width():
    level = np.random.default_rng(2).integers(50, 500, (8, 2))
    allocations = allocation_of(price_falls(np.tile([30, 10], (8, 1)), level)).payers
    assert allocations[["low", "high"]].to_numpy() == approx(np.array([[0.75, 0.75], [0.25, 0.25]]))


def test_a_group_that_just_fails_to_benefit_has_an_even_chance_and_an_interval():
    result = allocation_of(price_falls(np.column_stack([np.full(20, 30), np.linspace(-20, 19.9, 20)])))
    south = result.allocations.set_index("customer").loc["South"]
    assert (south["allocation"], south["low"]) == (0, 0)
    assert south["high"] > 0.1
    chance = result.groups.set_index(["region", "side"])["probability_of_benefit"]
    assert (chance["N", "demand"], chance["S", "demand"]) == (1, approx(0.5, abs=0.06))
    assert result.final_groups["low"][0] < 0.9


def test_intervals_repeat_exactly_and_need_more_than_one_sequence():
    falls = np.random.default_rng(3).normal(20, 8, (5, 2))
    assert allocation_of(price_falls(falls)).allocations.equals(allocation_of(price_falls(falls)).allocations)
    assert list(allocation_of(price_falls(falls[:1])).allocations) == ["customer", "allocation"]


def test_half_the_width_takes_nearly_four_times_the_sequences():
    assert sequences_needed(0.02, 50, 0.02) == 50
    assert sequences_needed(0.02, 50, 0.01) == 195  # 4 x 50 x (t of 194 / t of 49) squared = 194.3
    assert sequences_needed(0, 50, 0.01) == 2


def test_more_sequences_are_asked_for_only_while_an_interval_is_too_wide():
    """Falls of 10 and 30 in turn leave the shares some points wide."""
    falls = np.tile([[10.0, 30.0], [30.0, 10.0]], (5, 1))
    loose, tight = (allocation_of(price_falls(falls, allocation={"precision": own})) for own in (0.4, 0.01))
    assert sequences_wanted(loose.summary.intervals) == "±40 needs no more sequences"
    assert sequences_wanted(tight.summary.intervals).startswith("±1 needs about ")


def with_policies(cube, count):
    policy = np.arange(cube.data.sizes["sequence"]) % count + 1
    return Cube(cube.data.assign_coords(policy=("sequence", policy)), cube.study)


def test_policies_that_disagree_widen_an_interval_to_students_t_on_their_means():
    """Each policy's sequences agree exactly, so there are really only four observations."""
    by_policy = np.array([24.0, 28, 33, 35])
    cube = price_falls(np.column_stack([np.tile(by_policy, 50), np.full(200, 10)]))
    result, benefit = allocation_of(with_policies(cube, 4)), by_policy * 100 * PV_HOURS
    north = result.groups.set_index(["region", "side"]).loc["N", "demand"]
    expected = stats.t.interval(0.9, 3, benefit.mean(), stats.sem(benefit))
    assert (north["benefit_low"], north["benefit_high"]) == approx(expected, abs=0.05 * stats.sem(benefit))
    assert result.summary["regions"]["N"]["pv_load_standard_error"] == approx(stats.sem(benefit), rel=1e-4)
    assert "water values" in result.summary["intervals"]["covers"]
    assert "water values" not in allocation_of(cube).summary["intervals"]["covers"]


def test_a_change_between_variants_is_known_better_than_either_allocation():
    """North's fall is 10% larger in every sequence. Another variant only has the sequences in another order."""
    falls = np.random.default_rng(4).normal([30, 10], [12, 4], (20, 2))
    base = assess_cube(price_falls(falls))
    larger, shuffled = (assess_cube(price_falls(own)) for own in (falls * [1.1, 1], falls[::-1]))
    north, south = falls.mean(axis=0)
    change = paired_changes(base, larger).loc["North"]
    assert change["change"] == approx(1.1 * north / (1.1 * north + south) - north / (north + south), abs=1e-6)
    assert change["distinct"]
    own = base.result.allocations.set_index("customer").loc["North"]
    assert own["low"] < own["allocation"] + change["change"] < own["high"]
    assert change["change_high"] - change["change_low"] < 0.1 * (own["high"] - own["low"])
    assert not paired_changes(base, shuffled)["distinct"].any()
