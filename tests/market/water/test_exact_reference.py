"""Load benefits from fitted water values, against a dynamic programme that shares no code with them."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return import_module("exact_reference")


def winter(reference, weeks=12):
    """Two islands whose lakes are drawn down, so that the link's limits matter in both directions."""
    inflow_gwh = [[30, 40], [40, 80], [50, 100], [50, 140], [60, 160], [70, 200], [80, 260], [100, 380]]
    return reference.TwoLakes(
        hours=np.array([48.0, 120.0]),
        demand_mw=np.linspace(0, 60, weeks)[:, None, None] + [[4000, 3000], [2600, 2100]],
        free_mw=np.tile([[2100.0, 2300.0], [500.0, 500.0]], (weeks, 1, 1)),
        thermal=[(0, 400, 130), (0, 900, 190), (0, 200, 500)],
        hydro_mw=np.array([1200.0, 3000.0]),
        lake_gwh=np.array([300.0, 1600.0]),
        initial_gwh=np.array([200.0, 1000.0]),
        inflow_gwh=np.tile(np.array(inflow_gwh, dtype=float), (weeks, 1, 1)),
        terminal=[(100.0 * block, round(200 * 0.9**block, 2)) for block in range(1, 20)],
        guide_gwh=np.zeros((weeks, 0)),
        guide_penalty=np.zeros((weeks, 0)),
        loss_coefficient=5e-5,
    )


def test_each_islands_load_benefit_is_near_the_exact_one(reference):
    """Each is about $6.5m. The mean of these eight policies has a standard error of about $0.5m."""
    system, settings = winter(reference), ["water_values.states=128", "water_values.policies=2"]
    exact = reference.exact_benefits(system, reference.Grids(reference.STEP_GWH / 2, 0.015, 0.02))
    fitted = [reference.expected_benefits(system, [*settings, f"water_values.seed={seed}"]) for seed in range(1, 5)]
    assert (exact > 5e6).all()
    assert np.mean(fitted, axis=(0, 1)) == pytest.approx(exact, abs=1.5e6)
