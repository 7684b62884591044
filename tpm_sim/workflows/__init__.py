"""Whole jobs, from files to files. Each is one command and one function of the public API."""
