import numpy as np
import pytest
from pytest import approx

from tests.benefits.cubes import CONSTRAINED, HOURS, RELIEVED, TWO_ISLANDS, plant, two_islands
from tpm_sim.allocation.assess import assess
from tpm_sim.errors import InputError

BY_QUANTITY = {"Gen South": 700 / 1060, "North Lines": 300 / 1060, "North Mill": 60 / 1060}
BY_PRICE = {"North Lines": 5 / 6, "North Mill": 1 / 6}
NO_DEFICIT = CONSTRAINED | {"deficit": 0, "generation": [600, 261]}


def periods(*cases):
    """Return a case whose periods are these."""
    width = {name: max(np.size(case[name]) for case in cases) for name in CONSTRAINED}
    return {name: np.array([np.broadcast_to(case[name], width[name]) for case in cases]) for name in CONSTRAINED}


def test_most_benefit_in_deficit_selects_clause_52():
    """North load gains 144,000 an hour in deficit, against 132,900 for all groups once LCE is counted."""
    summary = assess(two_islands(method="auto")).summary
    assert summary["method"]["used"] == "clause_52"
    assert summary["method"]["deficit_share"] == approx(144_000 / 132_900)
    assert "52(1)(b)(i) " in summary["method"]["reason"]
    assert summary["allocations"] == approx(BY_PRICE)


def test_under_half_in_deficit_leaves_the_default_clause_51():
    """There is deficit for 40% of the year. Outside it, LCE falls by 22,200 an hour just the same."""
    cube = two_islands(periods(CONSTRAINED, NO_DEFICIT), hours=(0.4 * HOURS, 0.6 * HOURS), method="auto")
    summary = assess(cube).summary
    assert summary["method"]["deficit_share"] == approx(0.4 * 144_000 / 132_900)
    assert summary["method"]["used"] == "clause_51"
    assert summary["allocations"] == approx(BY_QUANTITY)


@pytest.mark.parametrize(("new_mw", "clause"), [(400, "clause_51"), (300, "clause_52")])
def test_most_supply_benefit_to_new_plant_selects_clause_51_whatever_the_deficit(new_mw, clause):
    """South Island plant gains $30 on each of its 700 MW, of which ``new_mw`` is new."""
    before = CONSTRAINED | {"generation": [600 - new_mw, 250, new_mw]}
    after = RELIEVED | {"generation": [700 - new_mw, 164, new_mw], "price": [200, 50]}
    plants = [*TWO_ISLANDS["plants"], plant("Farm", None, None, "SI", "wind", new=True)]
    cube = two_islands(
        before, after, plants=plants, method="auto", lce_shares=[TWO_ISLANDS["lce_shares"][0] | {"share": 1}]
    )
    method = assess(cube).summary["method"]
    assert (method["new_plant_share"], method["used"]) == (approx(new_mw / 700), clause)


def test_clause_52_is_selected_when_only_prices_show_a_beneficiary():
    free = NO_DEFICIT | {"binding": 0}
    method = assess(two_islands(free, free | {"price": [500, 20]}, method="auto")).summary["method"]
    assert method["used"] == "clause_52"
    assert "52(1)(b)(ii) requires" in method["reason"]


def test_the_user_overrides_the_tests_and_sees_both_clauses():
    result = assess(two_islands(method="clause_51"))
    assert (result.summary["method"]["used"], result.summary["method"]["indicated"]) == ("clause_51", "clause_52")
    assert result.summary["method"]["allocation_moved"] == approx(700 / 1060)
    both = result.clause_allocations.set_index("customer")
    assert both["clause_51"].to_dict() == approx(BY_QUANTITY)
    assert both["clause_52"].to_dict() == approx(BY_PRICE | {"Gen South": 0})


@pytest.mark.parametrize(("value", "expected"), [(103e6, "high"), (30e6, "low"), (None, None)])
def test_an_investment_is_high_value_above_the_threshold(value, expected):
    assert assess(two_islands(allocation={"investment_value": value})).summary["classification"]["value"] == expected


def binding_for(share, **keys):
    """Return the allocation when the link binds for part of the year, and North Lines is at 100 MW otherwise."""
    slack = {"price": [200, 20], "load": [100, 60, 500], "generation": [550, 110], "flow_sent": 50, "flow_received": 50}
    slack |= {"deficit": 0, "binding": 0}
    cases = periods(CONSTRAINED, slack), periods(RELIEVED, slack)
    return assess(two_islands(*cases, hours=(share * HOURS, (1 - share) * HOURS), **keys))


@pytest.mark.parametrize(
    ("share", "keys", "timing", "ira"),
    [
        (0.2, {"method": "auto"}, "non-peak", 140 * 8.76),
        (0.01, {"method": "auto"}, "peak", 300),
        (0.01, {}, "peak", 102 * 8.76),
        (0.01, {"allocation": {"ira": "auto"}}, "peak", 300),
        (0.2, {"allocation": {"ira": "peak"}}, "non-peak", 300),
    ],
)
def test_how_often_the_constraint_binds_selects_the_ira(share, keys, timing, ira):
    result = binding_for(share, **keys)
    kind = result.summary["classification"]
    assert (kind["timing"], kind["binding_share"]) == (timing, approx(share))
    assert result.benefits.set_index("customer")["ira"]["North Lines"] == approx(ira)


def test_peak_iras_come_from_the_study_and_may_not_be_missing():
    row = {"customer": "North Lines", "location": "OTA", "offtake_gwh": 900}
    given = binding_for(0.01, method="auto", iras=[row | {"peak_offtake_mw": 290}])
    assert given.summary["allocations"]["North Lines"] == approx(290 / 350)
    with pytest.raises(InputError, match=r"no peak_offtake_mw .* allocation.ira=energy"):
        binding_for(0.01, method="auto", iras=[row])
