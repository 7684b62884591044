"""Which sequences the scenarios meet."""

import numpy as np

from tests.ensemble.support import lake_study
from tpm_sim.market.system import build_system

TWO = [{"name": "high"}, {"name": "low"}]


def inflows(scenario, case="factual", **changes):
    return build_system(lake_study(scenarios=TWO, **changes), scenario, case).inflows.year(range(1, 401), 1)


def test_scenarios_share_their_sequences_by_default():
    assert np.array_equal(inflows("high"), inflows("low"))


def test_independent_draws_differ_between_scenarios_and_not_between_cases():
    apart = {"hydrology__scenario_draws": "independent"}
    high, low = inflows("high", **apart), inflows("low", **apart)
    assert abs(np.corrcoef(high.sum(axis=(1, 2)), low.sum(axis=(1, 2)))[0, 1]) < 3 / np.sqrt(len(high))
    assert np.array_equal(high, inflows("high", "counterfactual", **apart))
    assert np.array_equal(low, inflows("low", only_scenarios=["low"], **apart))
    assert not np.array_equal(low, inflows("low", seed=2, **apart))


def test_water_values_serve_any_draw_of_the_inflows():
    first, second = (build_system(lake_study(seed=seed, water_values__seed=1), "base", "factual") for seed in (1, 2))
    assert first.fingerprint != second.fingerprint
    assert first.training_fingerprint == second.training_fingerprint
    assert first.training_fingerprint != build_system(lake_study(seed=2), "base", "factual").training_fingerprint
