"""The small study that these tests change."""

import pytest

from tpm_sim.errors import InputError

SMALL = """\
name: small
horizon: {first_year: 2027, years: 1}
regions: [NI, SI]
links:
  - {name: HVDC, from: SI, to: NI, loss_coefficient: 0.0001}
cases:
  counterfactual: {links: {HVDC: {forward_mw: 100, reverse_mw: 100}}}
  factual: {links: {HVDC: {forward_mw: 200, reverse_mw: 100}}}
plants:
  - {name: Field, customer: Gen South, location: BEN, region: SI, technology: geothermal, capacity_mw: 1000}
  - {name: Peaker No. 2, customer: Gen North, location: HLY, region: NI, technology: peaker, capacity_mw: 250}
loads:
  - {customer: Lines, location: OTA, region: NI, mw: 300}
  - {customer: Lines, location: PEN, region: NI, mw: 60}
  - {customer: Smelter, location: TWI, region: SI, kind: industrial, mw: 500}
"""


def write(folder, text=SMALL, name="study.yaml"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def refusal(function, *arguments, **options):
    """Return the message of the InputError that a call must raise."""
    with pytest.raises(InputError) as refused:
        function(*arguments, **options)
    return str(refused.value)
