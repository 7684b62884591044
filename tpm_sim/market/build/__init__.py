"""Least-cost build plans (Transpower, HVDC Reactive Support draft record, A.7 to A.14)."""

from tpm_sim.market.build.plan import BuildPlan, build_table, plan_build

__all__ = ["BuildPlan", "build_table", "plan_build"]
