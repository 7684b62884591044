"""The typed schema of a study. A `Row` is one line of a table, written inline or in a file."""
