"""The Zarr store of simulation results: layout, writing, opening and completeness."""
