"""Waiting times in a single-server queue with exponential arrivals and service, starting empty."""

import numpy as np
from numpy.typing import NDArray


def delays(
    seed: int, arrival_rate: float, service_rate: float, customers: int
) -> dict[str, NDArray[np.generic]]:
    services, gaps = np.random.default_rng(seed).exponential(size=(customers - 1, 2)).T
    # By Lindley's recursion, a wait is the height of this walk above its lowest point so far.
    walk = np.concatenate([[0], np.cumsum(services / service_rate - gaps / arrival_rate)])
    return {"customer": np.arange(1, customers + 1), "wait": walk - np.minimum.accumulate(walk)}
