# The study in Transpower's draft record for the HVDC Reactive Support investment (February 2026), on the bundled
# system. Its inputs are public stand-ins for Transpower's, so the result is not the official allocation.
extends: new-zealand  # five EDGS 2024 scenarios, equally weighted (paragraph 33)
name: hvdc-reactive-support
description: The HVDC Reactive Support investment from 2027 to 2046, on public stand-ins for Transpower's inputs.
horizon: {first_year: 2027, years: 20}  # paragraph 51
discount: {rate: 0.07, base_year: 2026}
hydrology: {sequences: 50}  # paragraph 34
dispatch: {batch_size: 13}  # four batches, which keep a large cluster busy
cases:
  counterfactual: {links: {HVDC: {forward_mw: 1071, reverse_mw: 762}}}  # paragraph 23
  factual: {links: {HVDC: {forward_mw: 1200, reverse_mw: 850}}}  # paragraph 21
