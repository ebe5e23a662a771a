"""Estimates and tables, computed from a stored plan and its ledger."""
