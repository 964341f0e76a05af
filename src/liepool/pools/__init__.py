"""Operator pools: building them, certifying them, and the baselines to compare them with."""
