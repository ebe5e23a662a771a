"""Values between known ones. Each row of an array is one series."""

import numpy as np

from splashflow.errors import invalid
from splashflow.tables.series import Floats
from splashflow.tables.table import Column


def interpolate(known: Floats, values: Column, at: Floats, method: str) -> Column:
    before = np.maximum(np.searchsorted(known, at, side="right") - 1, 0)
    if method == "previous" or len(known) == 1:
        return values[:, before]
    if method == "nearest":
        return values[:, np.searchsorted((known[1:] + known[:-1]) / 2, at)]
    if method == "linear":
        left = np.minimum(before, len(known) - 2)
        share = (at - known[left]) / (known[left + 1] - known[left])
        between = values[:, left] + share * (values[:, left + 1] - values[:, left])
    else:
        between = _curve(known - known[0], values, at - known[0], method)
    # A known value is given back exactly, also beside a missing one.
    return np.where(known[before] == at, values[:, before], between)


def _curve(known: Floats, values: Column, at: Floats, method: str) -> Column:
    from scipy.interpolate import CubicSpline, PchipInterpolator

    if not np.isfinite(values).all():
        raise invalid("a curve cannot pass through missing values", 'use missing="interpolate"')
    if method == "monotone":
        with np.errstate(all="ignore"):
            return np.asarray(PchipInterpolator(known, values, axis=1)(at))
    return np.asarray(CubicSpline(known, values, axis=1, bc_type="natural")(at))
