"""Estimation of a steady-state mean: `splashflow steady`."""
