# The study that `tpm-sim run` takes when it is given none: 2027 to 2046 in five scenarios, on few inflow sequences.
# Any key added here replaces the bundled one.
extends: quick
