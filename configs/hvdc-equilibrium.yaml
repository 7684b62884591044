# The HVDC Reactive Support study, with a build plan for each case that pays for itself in the simulation (A.11 and
# A.12 of Transpower's draft record). Its inputs are public stand-ins, so the result is not the official allocation.
extends: hvdc-reactive-support.yaml
name: hvdc-equilibrium
description: The HVDC Reactive Support investment with plant that pays for itself, on public stand-ins for Transpower's inputs.
only_scenarios: [Reference]
hydrology: {sequences: 50}
dispatch: {batch_size: 13}  # as when the plans and the published figures were made
# These plans hold only for the inputs as they are shipped. If you change an input or the scenario, add
# `--set build=optimise` to find them again, which takes about a CPU-hour for each scenario.
build: hvdc-equilibrium-build.csv
build_options: {revenue: simulated, rounds: 8}
