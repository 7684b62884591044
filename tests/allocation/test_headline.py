"""Every headline says what it rests on, and gives no firm share where the run cannot tell who benefits."""

import re

import numpy as np
import pandas as pd
from pytest import approx

import tpm_sim
from tests.allocation.test_intervals import price_falls
from tests.benefits.cubes import allocation_of, two_islands
from tests.report.runs import Page, save
from tpm_sim.report.customers import Customers

COST = {
    "investment": {"value": 60e6, "commissioned": "2026-07-01", "life_years": 3},
    "finance": {"wacc": 0.07, "attributed_opex_ratio": 1},
}


def falls(north, south=(10, 11, 9, 10, 11, 9)):
    return np.column_stack([north, south[: len(north)]])


def answer(result, name):
    return " ".join(Customers(result).sentences(name))


def headlines(cli, folder):
    allocated = cli("allocate", folder)[1]
    connected = cli("connect", folder, "--location", "n", "--year", 2027, "--load", 10)[1]
    tpm_sim.write_report(folder)
    texts = allocated, tpm_sim.explain(folder, "North"), connected, Page(folder / "report.html").text
    return [" ".join(text.split()) for text in texts]


def test_firm_shares_come_after_what_they_rest_on(cli, tmp_path):
    for text in headlines(cli, save(price_falls(falls([30, 31, 29, 30, 31, 29]), **COST), tmp_path)):
        said = "not Transpower's official allocation. It rests on 2027, 1 scenario (scenario 0) and 6 hydro sequences."
        assert text.index(said) < re.search(r"\d\.\d\d%", text).start()
        assert "told from zero" not in text


def test_a_benefit_that_cannot_be_told_from_zero_is_said_in_place_of_shares(cli, tmp_path):
    """North's mean fall of $10 has a standard error of $14, and would give it 50%."""
    folder = save(price_falls(falls([50, -30, 40, -20, 30, -10]), **COST), tmp_path)
    allocated, explained, connected, page = texts = headlines(cli, folder)
    for text in texts:
        assert re.search(r"no firm shares?, because the benefits? of N non-industrial load.{0,9} cannot be told", text)
    for headline in (allocated, explained.partition("1. Its modelled")[0], page.partition("The market was simul")[0]):
        assert "50.00%" not in headline
        assert "0.00% to " in headline
    assert "could be from 0.00% to " in connected
    assert pd.read_csv(folder / "allocations.csv", index_col="customer")["allocation"]["North"] == approx(0.5)


def test_a_small_group_in_doubt_leaves_the_others_firm():
    result = allocation_of(price_falls(falls([0.5, -0.9, 0.4, -0.6, 0.3, -0.3])))
    assert result.summary["doubt"] == {"groups": ["N hydro", "N non-industrial load"], "decisive": False}
    assert "South pays 99.01%" in answer(result, "South")
    assert "gives North no firm share" in answer(result, "North")


def test_three_noisy_losses_are_not_called_a_certain_zero():
    noisy, steady = (allocation_of(price_falls(falls(north))) for north in ([-1, -40, -3], [-20, -21, -19]))
    assert "More sequences are needed to say whether it pays" in answer(noisy, "North")
    assert "pays nothing" in answer(steady, "North")


def test_a_named_clause_is_given_beside_the_one_that_the_tests_give(cli, tmp_path):
    printed = " ".join(cli("allocate", save(two_islands(method="clause_51"), tmp_path))[1].split())
    assert "The study names clause 51; the tests alone would give clause 52." in printed
