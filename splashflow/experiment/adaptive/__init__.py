"""Experiments that run in rounds, each planned from the results of those before it."""
