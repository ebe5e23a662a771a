"""What a calibration returns."""

from dataclasses import dataclass, field
from typing import Literal

from splashflow.stats.sampling import Floats

ROWS = 2000
"""The number of equally weighted draws that stand for a posterior."""


class NothingFits(Exception):
    """Too few runs succeeded to infer anything."""


@dataclass(frozen=True)
class Mode:
    """One of a posterior's separate peaks."""

    values: Floats
    share: float


@dataclass(frozen=True)
class Posterior:
    """The draws of a posterior, the best fit, and how far both can be trusted."""

    method: Literal["importance", "laplace", "abc"]
    values: Floats
    weights: Floats
    effective_draws: float
    has_enough_draws: bool
    rows: Floats
    """Equally weighted draws, in random order."""
    scales: Floats
    """For each of `rows`, the scale of each series' noise. Only unknown ones mean anything."""
    replicates: Floats
    """Sets of observations, each simulated from one draw."""
    best: Floats
    best_prediction: Floats
    """For a stochastic model, the median of the replicates."""
    modes: list[Mode]
    failed_share: float
    """The share of the runs that failed, among those that were drawn from near the posterior."""
    standard_errors: Floats | None = None
    """Those of the best fit, from the data alone. They are infinite where the data say nothing."""
    is_settled: bool = True
    """Whether the search for the best fit ended at a minimum."""
    searches: list[bool] = field(default_factory=list)
    """For each search that found a peak, whether that was the highest."""
