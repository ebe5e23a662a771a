"""Two ordinary numpy functions, of which the first passes a table of 48 rows to the second."""

from typing import Any

import numpy as np


def rain(seed: int, wetness: float = 1.0) -> dict[str, Any]:
    """Return two days of hourly rain."""
    generator = np.random.default_rng(seed)
    return {"hour": np.arange(1, 49), "rain": generator.exponential(wetness, 48)}


def spill(weather: dict[str, Any], seed: int, capacity: float = 2.5) -> float:
    """Return the rain that a drain of uncertain capacity cannot take."""
    drained = np.random.default_rng(seed).normal(capacity, 0.1, 48)
    return float(np.maximum(weather["rain"] - drained, 0).sum())
