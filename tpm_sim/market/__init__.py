"""The market model: the weekly LP, inflows, water values, simulation and build plans."""
