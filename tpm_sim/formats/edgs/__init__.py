"""MBIE's Electricity Demand and Generation Scenarios (EDGS), 2024 edition, as tables of a study."""
