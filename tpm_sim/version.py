"""The release number, and the number of the numerical method."""

__version__ = "0.2.0"

METHOD = 10
"""Raised by any change that moves a simulated number, so that results from before it are never used beside new ones.
``tests/release/test_method.py`` fails until it is. Cubes that do not state theirs have method 1."""
