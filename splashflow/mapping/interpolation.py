"""Interpolate values between known times. Each row of an array is one series."""

import numpy as np

from splashflow.errors import invalid
from splashflow.tables.series import Floats
from splashflow.tables.table import Column


def interpolate(known: Floats, values: Column, at: Floats, method: str) -> Column:
    """Return the values at the times `at`, given `values` at the sorted times `known`."""
    before = np.maximum(np.searchsorted(known, at, side="right") - 1, 0)
    if method == "previous" or len(known) == 1:
        return values[:, before]
    if method == "nearest":
        midpoints = (known[1:] + known[:-1]) / 2
        return values[:, np.searchsorted(midpoints, at)]
    if method == "linear":
        left = np.minimum(before, len(known) - 2)
        share = (at - known[left]) / (known[left + 1] - known[left])
        between = values[:, left] + share * (values[:, left + 1] - values[:, left])
    else:
        between = _spline(known - known[0], values, at - known[0], method)
    # A known value is given back exactly, also beside a missing one.
    return np.where(known[before] == at, values[:, before], between)


def _spline(known: Floats, values: Column, at: Floats, method: str) -> Column:
    """Interpolate with a monotone cubic, or with a natural cubic spline."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    if not np.isfinite(values).all():
        raise invalid(
            "a curve cannot pass through missing values", 'use missing="interpolate" on the link'
        )
    if method == "monotone":
        with np.errstate(all="ignore"):
            return np.asarray(PchipInterpolator(known, values, axis=1)(at))
    return np.asarray(CubicSpline(known, values, axis=1, bc_type="natural")(at))
