"""Explain one customer's allocation."""

from pathlib import Path

from tpm_sim.allocation.explanation import explain_customer, find_customer
from tpm_sim.workflows.run_folder import current_allocation, run_folder


def explain(folder: str | Path, customer: str) -> str:
    """Return, step by step, a customer's allocation in a run's folder, the reason for it and its charges."""
    folder = run_folder(folder)
    result = current_allocation(folder)
    return explain_customer(result, find_customer(result, customer), folder)
