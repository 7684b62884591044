# The HVDC study under another name. It takes costs as Transpower's draft record (2026) does: the bundled system has
# Table 6 in its own 2023 dollars, and only fuel and carbon are deducted (paragraph 72).
extends: hvdc-reactive-support.yaml
name: hvdc-record-costs
