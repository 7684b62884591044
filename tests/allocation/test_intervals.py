"""Cubes whose true answer is known: each island has 100 MW of load, and a price that falls by a random amount."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.benefits.cubes import PV_HOURS, load, make_cube, plant, study
from tpm_sim.allocation.allocator import Allocator
from tpm_sim.allocation.assess import assess, assess_with_spread
from tpm_sim.allocation.intervals import Sample, resample, sequences_needed
from tpm_sim.allocation.paired import paired_changes
from tpm_sim.benefits.ledger import Benefits, build_ledger
from tpm_sim.benefits.scan import scan_cube
from tpm_sim.cube.layout import Cube


def price_falls(falls, level=300, **keys):
    """Return a cube from (sequence, island) falls in price."""
    islands = study(
        regions=["N", "S"],
        loads=[load("North", "n", "N"), load("South", "s", "S")],
        plants=[plant("N", "Gen", "n", "N", "hydro"), plant("S", "Gen", "s", "S", "hydro")],
        hydrology={"sequences": len(falls)},
        **keys,
    )
    dispatch = {"load": [100, 100], "generation": [100, 100]}
    before, after = (np.broadcast_to(price, np.shape(falls))[:, None, None] for price in (level, level - falls))
    return make_cube(islands, dispatch | {"price": before}, dispatch | {"price": after})


@pytest.mark.parametrize(("shape", "sequences"), [("normal", 10), ("skewed", 20)])
def test_the_90_percent_interval_covers_the_true_allocation_in_85_to_95_percent_of_trials(shape, sequences):
    """Prices fall by $30 and $10 on average, so North's true allocation is 75%."""
    trials, generator = 300, np.random.default_rng(0)
    size = (trials * sequences, 2)
    noise = generator.normal(1, 0.8, size) if shape == "normal" else generator.gamma(2, 0.5, size)
    cube = price_falls(np.eye(2))  # a fall of $1 in each island; benefits are proportional to the falls
    ledger = build_ledger(cube, scan_cube(cube))
    by_sequence = noise * [30, 10] @ np.stack(ledger.benefits["clause_52"])[:, 0]
    allocator = Allocator(cube.study, ledger, peak=False)
    north = list(allocator.customers).index("North")
    covered = []
    for trial, parts in enumerate(np.split(by_sequence, trials, axis=1)):
        benefits = Benefits(*parts)
        estimate = allocator(benefits.each(lambda part: part.mean(axis=0))).allocation
        low, high = resample(
            allocator, benefits, Sample(np.zeros(sequences), sequences), 100, trial
        ).allocation.interval(estimate)
        covered.append(low[north] <= 0.75 <= high[north])
    print(f"coverage: {np.mean(covered):.1%}")
    assert 0.85 <= np.mean(covered) <= 0.95


def test_a_groups_interval_and_standard_error_match_students_t():
    falls = np.random.default_rng(1).normal([30, 10], 8, (12, 2))
    result = assess(price_falls(falls, allocation={"resamples": 4000}))
    benefit = falls[:, 0] * 100 * PV_HOURS
    north = result.groups.set_index(["region", "side"]).loc["N", "demand"]
    expected = stats.t.interval(0.9, 11, benefit.mean(), stats.sem(benefit))
    assert (north["benefit_low"], north["benefit_high"]) == approx(expected, abs=0.15 * stats.sem(benefit))
    assert result.summary["regions"]["N"]["pv_load_standard_error"] == approx(stats.sem(benefit), rel=1e-4)


def test_sequences_are_paired_so_that_what_the_cases_share_adds_no_width():
    level = np.random.default_rng(2).integers(50, 500, (8, 2))
    allocations = assess(price_falls(np.tile([30, 10], (8, 1)), level)).allocations
    assert allocations[["low", "high"]].to_numpy() == approx(np.array([[0.75, 0.75], [0.25, 0.25]]))


def test_a_group_that_just_fails_to_benefit_has_an_even_chance_and_an_interval():
    result = assess(price_falls(np.column_stack([np.full(20, 30), np.linspace(-20, 19.9, 20)])))
    south = result.allocations.set_index("customer").loc["South"]
    assert (south["allocation"], south["low"]) == (0, 0)
    assert south["high"] > 0.1
    chance = result.groups.set_index(["region", "side"])["probability_of_benefit"]
    assert (chance["N", "demand"], chance["S", "demand"]) == (1, approx(0.5, abs=0.06))
    assert result.final_groups["low"][0] < 0.9


def test_intervals_repeat_exactly_and_need_more_than_one_sequence():
    falls = np.random.default_rng(3).normal(20, 8, (5, 2))
    assert assess(price_falls(falls)).allocations.equals(assess(price_falls(falls)).allocations)
    assert list(assess(price_falls(falls[:1])).allocations) == ["customer", "allocation"]


def test_half_the_width_takes_nearly_four_times_the_sequences():
    assert sequences_needed(0.02, 50, 0.02) == 50
    assert sequences_needed(0.02, 50, 0.01) == 195  # 4 x 50 x (t of 194 / t of 49) squared = 194.3
    assert sequences_needed(0, 50, 0.01) == 2


def with_policies(cube, count):
    policy = np.arange(cube.data.sizes["sequence"]) % count + 1
    return Cube(cube.data.assign_coords(policy=("sequence", policy)), cube.study)


def test_policies_that_disagree_widen_an_interval_to_students_t_on_their_means():
    """Each policy's sequences agree exactly, so there are really only four observations."""
    by_policy = np.array([24.0, 28, 33, 35])
    cube = price_falls(np.column_stack([np.tile(by_policy, 50), np.full(200, 10)]))
    result, benefit = assess(with_policies(cube, 4)), by_policy * 100 * PV_HOURS
    north = result.groups.set_index(["region", "side"]).loc["N", "demand"]
    expected = stats.t.interval(0.9, 3, benefit.mean(), stats.sem(benefit))
    assert (north["benefit_low"], north["benefit_high"]) == approx(expected, abs=0.05 * stats.sem(benefit))
    assert result.summary["regions"]["N"]["pv_load_standard_error"] == approx(stats.sem(benefit), rel=1e-4)
    assert "water values" in result.summary["intervals"]["covers"]
    assert "water values" not in assess(cube).summary["intervals"]["covers"]


def test_screening_corrects_the_blocks_by_the_hourly_sequences():
    """Blocks give 10, 20, ... 80, with a mean of 45. The first four are 5, 7, 3 and 5 higher hourly, so it is 50."""
    blocks = np.column_stack([10.0 * np.arange(1, 9), np.full(8, 10)])
    hourly = price_falls(blocks[:4] + np.array([[5, 0], [7, 0], [3, 0], [5, 0]]))
    result = assess(hourly, screening=Cube(price_falls(blocks).data, hourly.study))
    assert result.summary["regions"]["N"]["pv_load"] == approx(50 * 100 * PV_HOURS)
    assert result.summary["allocations"] == approx({"North": 50 / 60, "South": 10 / 60})


def test_a_change_between_variants_is_known_better_than_either_allocation():
    """North's fall is 10% larger in every sequence. Another variant only has the sequences in another order."""
    falls = np.random.default_rng(4).normal([30, 10], [12, 4], (20, 2))
    base = assess_with_spread(price_falls(falls))
    larger, shuffled = (assess_with_spread(price_falls(own)) for own in (falls * [1.1, 1], falls[::-1]))
    north, south = falls.mean(axis=0)
    change = paired_changes(base, larger).loc["North"]
    assert change["change"] == approx(1.1 * north / (1.1 * north + south) - north / (north + south), abs=1e-6)
    assert change["distinct"]
    own = base.result.allocations.set_index("customer").loc["North"]
    assert own["low"] < own["allocation"] + change["change"] < own["high"]
    assert change["change_high"] - change["change_low"] < 0.1 * (own["high"] - own["low"])
    assert not paired_changes(base, shuffled)["distinct"].any()
