"""Limits on input, each well above any real study. ``docs/tables.md`` lists them."""

MB = 1_000_000

TABLE_BYTES = 500 * MB  # also after unpacking
TABLE_COLUMNS = 20_000
SHEET_CELLS = 20_000_000
TABLE_ROWS = 500_000  # of a table that is read row by row

YAML_BYTES = 10 * MB
YAML_DEPTH = 30
YAML_VALUES = 1_000_000  # with every alias written out
EXTENDS_DEPTH = 10

PROBLEMS_PER_TABLE = 100

LARGEST_NUMBER = 1e15

HORIZON_YEARS = 100
TRANCHES_PER_LINK = 1_000  # in each direction
WEEKLY_LPS = 500_000_000
SETTINGS = {
    "hydrology.sequences": 10_000,
    "dispatch.batch_size": 1_000,
    "water_values.states": 4_096,
    "water_values.openings": 200,
}
ROWS = {
    "scenarios": 200,
    "regions": 1_000,
    "links": 2_000,
    "plants": 20_000,
    "build": 20_000,
    "build_options.candidates": 20_000,
    "loads": 20_000,
    "deficit": 2_000,
    "reservoirs": 100,
    "hydro_stations": 200,
    "river_arcs": 200,
}
