# The study that `tpm-sim run` takes when it is given none: the Reference scenario, 20 inflow sequences, 2040 and 2041.
# Any key added here replaces the bundled one.
extends: quick
