"""Sensitivity analysis by effects, Morris screening or Sobol indices: `splashflow sensitivity`."""
