# The HVDC Reactive Support study with a build plan for each case, as in paragraph 34 of Transpower's draft record.
# Its inputs are public stand-ins, so the result is not the official allocation.
extends: hvdc-reactive-support.yaml
name: hvdc-equilibrium
description: The HVDC Reactive Support investment with a build plan for each case, on public stand-ins for Transpower's inputs.
only_scenarios: [Reference]
build: optimise
build_options: {separate_plans: true}
