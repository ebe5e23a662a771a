"""Two products share a market, and are stocked before demand is known.

Reconstructed from Rosenbaum and Staum (2015), "Database Monte Carlo for Simulation on Demand".
"""

import numpy as np
from numpy.typing import NDArray

import splashflow

APPEAL, COST = np.array([10.0, 25.0]), np.array([6.0, 20.0])


def profit(seed: NDArray[np.int64], price_1: float, price_2: float) -> NDArray[np.float64]:
    price = np.array([price_1, price_2])
    share = np.exp(APPEAL - price) / (1 + np.exp(APPEAL - price).sum())
    margin = np.maximum(0, 1 - COST / price)
    demand = share * (100 + 400 * splashflow.uniforms(seed, 2))
    stock = np.where(margin > 0, share * (100 + 400 * margin), 0)
    return np.asarray((price * np.minimum(stock, demand) - COST * stock).sum(axis=1))
