# A short version of the HVDC Reactive Support study: one scenario, 20 inflow sequences and two late years.
extends: new-zealand
name: quick
description: The HVDC Reactive Support investment in 2040 and 2041, on public stand-ins for Transpower's inputs.
horizon: {first_year: 2040, years: 2}
only_scenarios: [Reference]
hydrology: {sequences: 20}
cases:
  counterfactual: {links: {HVDC: {forward_mw: 1071, reverse_mw: 762}}}
  factual: {links: {HVDC: {forward_mw: 1200, reverse_mw: 850}}}
