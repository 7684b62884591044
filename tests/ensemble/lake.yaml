# One lake in the south and gas in the north: small, but with water values and storage to carry between years.
name: lake
method: clause_52
horizon: {first_year: 2027, first_week: 49, weeks: 60}  # 4, 52 and 4 weeks of three calendar years
regions: [NI, SI]
links: [{name: HVDC, from: SI, to: NI, loss_coefficient: 0.0001}]
cases:
  counterfactual: {links: {HVDC: {forward_mw: 100, reverse_mw: 100}}}
  factual: {links: {HVDC: {forward_mw: 200, reverse_mw: 100}}}
reservoirs: [{name: Manapōuri, region: SI, max_mm3: 2000, initial_mm3: 1000}]
hydro_stations:
  - {name: Manapōuri station, customer: Gen South, location: MAN, region: SI, head: Manapōuri, tail: SEA, capacity_mw: 800, specific_power_mw_per_cumec: 1.5}
plants:
  - {name: Base, customer: Gen North, location: HLY, region: NI, technology: thermal, capacity_mw: 200, fuel_cost_per_mwh: 80}
  - {name: Peaker, customer: Gen North, location: HLY, region: NI, technology: peaker, capacity_mw: 300, fuel_cost_per_mwh: 200}
loads:
  - {customer: North Lines, location: OTA, region: NI, mw: 360}
  - {customer: South Smelter, location: TWI, region: SI, kind: industrial, mw: 400}
dispatch: {resolution: blocks, blocks: 2, batch_size: 5}
terminal_water_values: [{stored_gwh: 400, value_per_mwh: 150}, {stored_gwh: 900, value_per_mwh: 50}]
water_values: {states: 16, policies: 1, openings: 2, segment_years: 2}
