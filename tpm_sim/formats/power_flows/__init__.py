"""Solved power flows in files: vSPD's results as published, or plain bus and branch tables."""
