"""Infer a model's parameters from observations. docs/calibration.md gives the methods.

Start with `deterministic` and `stochastic`, which each return a `Posterior`.

Throughout, `values` are parameters in their own units, with a row for each point. A *score* is the
standard normal variate that has the same quantile as a value has under its prior. A *prediction*
is a run's output for each observation, and is all NaN if the run failed.
"""
