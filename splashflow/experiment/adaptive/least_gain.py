"""The gain below which caching is not used. Reports quote it, and need not import the planner."""

LEAST_GAIN = 1.05
"""Reuse must promise this much over plain replication."""
