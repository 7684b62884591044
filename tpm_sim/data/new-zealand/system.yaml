# Written by `tpm-sim bundle`. docs/new-zealand-system.md gives the method and every assumption.
# Derived from public data of the Electricity Authority (EMI metering, lake storage, JADE inputs, the Hydrological
# Modelling Dataset and the 2020 TPM impacts model), MBIE (Electricity Demand and Generation Scenarios 2024), EECA (the
# TIMES-NZ plant list) and Transpower (its generation connection queue).
# In hydrology_history.csv, 2023 and 2024 are estimates for Wānaka, Cobb, Coleridge, Mangahao, Matahina, Moawhango and
# Rotoaira. The modelled_solar profiles are made from metered days, most of them from other years.
# Money is in 2023 dollars, so deficit and the price cap are Table 6 of Transpower's HVDC Reactive Support draft record
# (2026) raised by 13.7%.
# build.csv is a plan for each scenario, to 2050, in which new plant pays for itself (docs/build-plans.md).
# `build: mbie` takes MBIE's schedules in its place.
name: new-zealand
description: New Zealand's two islands, from public data. These are stand-ins for Transpower's own inputs.
horizon:
  first_year: 2027
  years: 20
discount:
  rate: 0.07
  base_year: 2026
regions:
- NI
- SI
links:
- name: HVDC
  from: SI
  to: NI
  forward_mw: 1200
  reverse_mw: 850
  loss_coefficient: 4.9e-05
hydrology:
  sequences: 50
  weather_link: wind_NI
  statistics: hydrology_statistics.csv
  factors: hydrology_factors.csv
  history: hydrology_history.csv
  responses: hydrology_responses.csv
dispatch:
  commitment: false
build_options:
  rounds: 7
  sequences: 60
  candidates: candidates.csv
deficit:
- share: 0.05
  cost_per_mwh: 682
- share: 0.05
  cost_per_mwh: 910
- share: 0.05
  cost_per_mwh: 2275
- cost_per_mwh: 11374
allocation:
  price_cap_per_mwh: 682
plants: plants.csv
outages: outages.csv
fuels: fuels.csv
loads: loads.csv
profiles: profiles.csv.gz
hydro_stations: hydro_stations.csv
reservoirs: reservoirs.csv
reservoir_limits: reservoir_limits.csv
contingent_storage: contingent_storage.csv
river_arcs: river_arcs.csv
reservoir_groups: reservoir_groups.csv
storage_guides: storage_guides.csv
iras: iras.csv
lce_shares: lce_shares.csv
scenarios: scenarios.csv
growth: growth.csv
fuel_prices: fuel_prices.csv
carbon_prices: carbon_prices.csv
build: build.csv
