"""Transpower, TPM operational review: HVDC component (2015), clause 33D and Table 1."""

import pandas as pd
import pytest

from tpm_sim.charges.hami_simi import hami, hami_periods, hami_simi_charges, simi_periods
from tpm_sim.errors import InputError

APR13, APR14 = "2013-04-01 to 2014-03-31", "2014-04-01 to 2015-03-31"
SEP14, APR15 = "2014-09-01 to 2015-08-31", "2015-04-01 to 2015-08-31"
SIMI = [f"{year}-09-01 to {year + 1}-08-31" for year in range(2015, 2022)]


@pytest.mark.parametrize(
    ("year", "for_hami", "for_simi"),
    [
        (2017, [APR13, APR14, SEP14, APR15], SIMI[:1]),
        (2018, [APR14, SEP14, APR15], SIMI[:2]),
        (2019, [SEP14, APR15], SIMI[:3]),
        (2020, [], SIMI[:4]),
        (2023, [], SIMI[2:]),
    ],
)
def test_measurement_periods(year, for_hami, for_simi):
    assert list(map(str, hami_periods(year))) == for_hami
    assert list(map(str, simi_periods(year))) == for_simi


def metering(readings):
    """Each (customer, location) injects nothing, except so many MWh in so many half hours of the days given."""
    index = pd.MultiIndex.from_product(
        [pd.date_range("2013-03-31", "2019-09-01"), range(1, 13)], names=["date", "period"]
    )
    columns = {}
    for (customer, location), days in readings.items():
        columns[customer, "South", location] = column = pd.Series(0.0, index)
        for day, (mwh, half_hours) in days.items():
            start = index.get_loc((pd.Timestamp(day), 1))
            column.iloc[start : start + half_hours] = mwh
    return pd.DataFrame(columns).rename_axis(columns=["customer", "region", "location"])


@pytest.fixture(scope="module")
def injection():
    """Lake's readings lie on the first and last days of periods, and those of 999 just outside all of them."""
    lake = {
        "2013-03-31": (999, 12),
        "2014-03-31": (200, 12),
        "2014-08-31": (150, 12),
        "2014-09-01": (60, 6),
        "2015-08-31": (40, 12),
        "2015-09-01": (500, 12),
        "2017-08-31": (100, 12),
        "2017-09-01": (0, 12),
        "2019-08-31": (200, 12),
        "2019-09-01": (999, 12),
    }
    river = {f"{year}-06-01": (100 if year > 2015 else 50, 12) for year in range(2013, 2020)}
    return metering({("Lake", "A"): lake, ("River", "B"): river})


@pytest.mark.parametrize(
    ("year", "hami_mw", "simi_mwh", "share"),
    [
        (2017, 400, 6000, 0.75 * 400 / 500 + 0.25 * 6000 / 7200),
        (2018, 300, 3600, 0.50 * 300 / 400 + 0.50 * 3600 / 4800),
        (2019, 100, 2400, 0.25 * 100 / 200 + 0.75 * 2400 / 3600),
        (2020, float("nan"), 2400, 2400 / 3600),
    ],
)
def test_each_year_of_the_transition_by_hand(injection, year, hami_mw, simi_mwh, share):
    """River's HAMI is always 100 MW and its SIMI 1,200 MWh. Lake's 100 MW in 2019 is six at 120 and six at 80."""
    table = hami_simi_charges(injection, year, 1_000_000).set_index("customer")
    assert table.loc["Lake", ["hami_mw", "simi_mwh"]].tolist() == pytest.approx([hami_mw, simi_mwh], nan_ok=True)
    assert table["charge"].tolist() == pytest.approx([share * 1e6, (1 - share) * 1e6], abs=0.01)


def test_peaks_of_different_pricing_years_are_not_pooled():
    """The point of the 2015 letter: six peaks in each of two years average half of twelve in one."""
    found = hami(metering({("Lake", "A"): {"2013-06-01": (100, 6), "2014-06-01": (100, 6)}}), hami_periods(2017))
    assert found.tolist() == [100]


def test_each_location_has_its_own_greatest_period():
    injection = metering({("Lake", "A"): {"2013-06-01": (30, 12)}, ("Lake", "B"): {"2015-06-01": (20, 12)}})
    assert hami(injection, hami_periods(2017)).to_dict() == {("Lake", "A"): 60, ("Lake", "B"): 40}


def test_a_period_that_is_not_fully_metered_is_refused(injection):
    with pytest.raises(InputError, match=r"2018-09-01 to 2019-08-31 is needed, and 1 of its days .* 2019-02-03"):
        hami_simi_charges(injection.drop(pd.Timestamp("2019-02-03"), level="date"), 2020, 1)
