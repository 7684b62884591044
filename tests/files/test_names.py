"""Names that a spreadsheet has garbled, and suggestions for names that are not known."""

import pytest

from tests.study.studies import SMALL, refusal, write
from tpm_sim import load_study
from tpm_sim.files.text import did_you_mean, garbled, tidy

HAWKES = "Hawke\u2019s Bay"


@pytest.mark.parametrize(
    ("name", "copy"),
    [
        (HAWKES, "HawkeÕs Bay"),  # saved on a Mac, and opened on Windows
        ("Hawke's Bay", "HawkeÕs Bay"),
        (HAWKES, "Hawkeâ€™s Bay"),  # UTF-8, opened on Windows
        (HAWKES, "Hawke\u201aÄôs Bay"),  # UTF-8, opened on a Mac
        (HAWKES, "Hawke\ufffds Bay"),
        ("Ngā Awa", "NG? AWA"),
        ("Ngā Awa", "Ng?? Awa"),
        ("Ngā Awa", "Ng_ Awa"),
        ("Ngā Awa", "Nga Awa"),
        ("Ngā Awa", tidy("NgÄ\x81 Awa")),
        ("Ōtāhuhu", "?t?huhu"),
        ("Nelson-Tasman", "NelsonÐTasman"),
    ],
)
def test_a_garbled_name_is_paired_with_its_original(name, copy):
    assert list(map(set, garbled([copy, "Vector", name]))) == [{name, copy}]


def test_names_that_really_differ_are_not_paired():
    names = ["Müller", "Möller", "Tāne", "Tūne", "Ngā Awa", "Ngā Iwa", "Ngo Awa", "北京", "上海", "Unit β", "Unit δ"]
    assert garbled([*names, "Unit", "Unit 1", "Who?", "Whoa", "A-B", "A_B", "AB", "Hawke's", HAWKES[:7]]) == []


@pytest.mark.parametrize(
    ("kind", "one", "other"),
    [("customer", "Gen North", "Smelter"), ("location", "HLY", "OTA"), ("plant", "Field", "Peaker No. 2")],
)
def test_a_study_with_a_garbled_name_is_refused_with_both_spellings(tmp_path, kind, one, other):
    path = write(tmp_path, SMALL.replace(one, "Taupō").replace(other, '"Taup?"'))
    message = refusal(load_study, path)
    assert f'the {kind} "Taupō" is also written "Taup?"' in message and "study.yaml, line" in message


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("WRK_WKM1.1", "WKM_WRK1.1"),
        ("OHK_WKM1.1", None),
        ("EA Networks", None),
        ("Powerco Ltd", None),
        ("WEL Netwroks", "WEL Networks"),
        ("PowerNet", "PowerNet Ltd"),
    ],
)
def test_a_suggestion_is_a_slip_of_the_pen_and_not_another_name(typed, meant):
    known = ["TKU_WKM1.1", "WKM_WRK1.1", "WEL Networks", "PowerNet Ltd"]
    assert did_you_mean(typed, known) == (f"; did you mean {meant}?" if meant else "")
