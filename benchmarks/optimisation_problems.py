"""Noisy problems whose true means are known, for benchmarks/optimisation.py. All are minimised.

The method was developed on the first six. `tandem` and `levees` were fixed before anything ran on them.
"""

import functools
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.uniforms import uniforms

Floats = NDArray[np.float64]
Seeds = NDArray[np.int64]
Outputs = dict[str, Any]


@dataclass(frozen=True)
class Problem:
    """A model with the response `cost`, and if it has a limit, the response `other`."""

    factors: Mapping[str, Sequence[Any]]
    """Each factor's range, or its levels if they are text."""
    simulate: Callable[[list[Any], Seeds], Outputs]
    """Gives each response in one replication for each seed."""
    truth: Callable[[list[Any]], Outputs]
    optimum: float
    limit: float | None = None
    price: float = 0
    """What a unit beyond the limit adds to the gap. It is twice the limit's shadow price."""
    is_logarithmic: bool = False
    is_probability: bool = False

    def __call__(self, seed: Seeds, **factors: Any) -> Outputs:
        return self.simulate([factors[name] for name in self.factors], seed)

    def excess(self, point: list[Any]) -> float:
        return 0 if self.limit is None else max(float(self.truth(point)["other"]) - self.limit, 0)

    def gap(self, point: list[Any]) -> float:
        return float(self.truth(point)["cost"]) - self.optimum + self.price * self.excess(point)


def box(*ranges: Sequence[float]) -> dict[str, list[float]]:
    return {f"x{i}": [float(low), float(high)] for i, (low, high) in enumerate(ranges, 1)}


def normals(seeds: Seeds, count: int) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(uniforms(seeds, count)))


DEMANDS = np.arange(120)
POISSON = np.exp(-25) * np.cumprod(np.r_[1, 25 / DEMANDS[1:]])


def inventory(point: list[Any], seeds: Seeds) -> Outputs:
    """Order up to `low + extra` whenever the stock is at `low` or below."""
    low, extra = point
    demands = np.searchsorted(np.cumsum(POISSON), uniforms(seeds, 130))
    stock, cost = np.full(len(seeds), low + extra), np.zeros(len(seeds))
    for period, demand in enumerate(demands.T):
        order = np.where(stock <= low, low + extra - stock, 0)
        stock = stock + order - demand
        if period >= 100:
            cost += np.where(order > 0, 32 + 3 * order, 0) + np.maximum(stock, -5 * stock)
    return {"cost": cost / 30}


def inventory_truth(point: list[Any]) -> Outputs:
    """The renewal formula. `visits[j]` is how many periods of a cycle begin with j units sold."""
    low, extra = point
    visits = np.zeros(extra)
    for sold in range(extra):
        visits[sold] = ((sold == 0) + visits[:sold] @ POISSON[sold:0:-1]) / (1 - POISSON[0])
    left = (low + extra - np.arange(extra))[:, None] - DEMANDS
    return {"cost": 75 + (32 + visits @ np.maximum(left, -5 * left) @ POISSON) / visits.sum()}


ARCS = [12, 13, 23, 24, 26, 36, 45, 47, 56, 58, 69, 78, 89]


def network_cost(point: list[Any], shares: Floats) -> Floats:
    """The longest path through SimOpt's activity network, plus the cost of short activities."""
    reached = np.zeros((10, len(shares)))
    for arc, times in zip(ARCS, (-np.log(shares) * point).T, strict=True):
        reached[arc % 10] = np.maximum(reached[arc % 10], reached[arc // 10] + times)
    return np.asarray(reached[9] + np.sum(1 / np.array(point)))


@functools.cache
def sobol_points() -> Floats:
    from scipy.stats import qmc

    return np.maximum(qmc.Sobol(len(ARCS), rng=0).random(32768), 1e-12)


HEIGHTS = np.array([1, 1.2, 3, 3.2])
STEEPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann_truth(point: list[Any]) -> Outputs:
    return {"cost": -HEIGHTS @ np.exp(-np.sum(STEEPNESS * (point - CENTRES) ** 2, axis=1))}


def hartmann(point: list[Any], seeds: Seeds) -> Outputs:
    """Each point has noise of its own, so common seeds are of no help."""
    own_seeds = seeds ^ zlib.crc32(np.array(point).tobytes())
    return {"cost": hartmann_truth(point)["cost"] + 0.5 * normals(own_seeds, 1)[:, 0]}


def rosen(point: list[Any], seeds: Seeds) -> Outputs:
    x, scales = np.array(point), 1 + 0.1 * normals(seeds, 3)
    terms = 100 * (x[1:] - scales * x[:-1] ** 2) ** 2 + (scales * x[:-1] - 1) ** 2
    return {"cost": terms.sum(axis=1)}


def rosen_truth(point: list[Any]) -> Outputs:
    x, following = np.array(point[:-1]), np.array(point[1:])
    return {"cost": np.sum(100 * (following - x**2) ** 2 + x**4 + (x - 1) ** 2 + 0.01 * x**2)}


PRICES, MEANS = np.array([4, 3, 2, 1]), np.array([10, 20, 40, 80])


def stock(point: list[Any], seeds: Seeds) -> Outputs:
    """Four goods, with the shortage and the cost of what is left over as means of 10 periods."""
    short = -np.log(uniforms(seeds, 40).reshape(-1, 10, 4)) * MEANS - point
    return {
        "cost": np.full(len(seeds), float(PRICES @ point)),
        "other": np.maximum(short, 0).sum(axis=2).mean(axis=1),
        "waste": (np.maximum(-short, 0) * PRICES).sum(axis=2).mean(axis=1),
    }


def stock_truth(point: list[Any]) -> Outputs:
    short = MEANS * np.exp(-np.array(point) / MEANS)
    return {"cost": PRICES @ point, "other": short.sum(), "waste": PRICES @ (point - MEANS + short)}


MACHINES = {"a": (1.8, 3.5), "b": (1, 1.6), "c": (3, 5), "d": (1.4, 3)}
"""The rate and the price of each type."""


def plant_terms(point: list[Any]) -> tuple[float, float]:
    """Return the cost of the machines, and Erlang's chance that a job finds them all busy."""
    kind, count, speed = point
    rate, price = MACHINES[kind]
    load, busy = 6 / (rate * speed), 1.0
    for machines in range(1, count + 1):
        busy = load * busy / (machines + load * busy)
    return count * (price + speed**2), busy


def plant(point: list[Any], seeds: Seeds) -> Outputs:
    cost, busy = plant_terms(point)
    return {"cost": cost + 80 * (uniforms(seeds, 50) < busy).mean(axis=1)}


def plant_truth(point: list[Any]) -> Outputs:
    cost, busy = plant_terms(point)
    return {"cost": cost + 80 * busy}


SPARE_PRICES, WAIT_PRICES = np.array([9, 1, 4, 0.25, 2, 0.5]), np.array([1, 4, 0.25, 9, 2, 12.5])


def tandem(point: list[Any], seeds: Seeds) -> Outputs:
    """Buy spare capacity for six M/M/1 stations. One job's time at each is exponential."""
    times = -np.log(uniforms(seeds, 6)) / point
    return {"cost": SPARE_PRICES @ point + (times * WAIT_PRICES).sum(axis=1)}


def tandem_truth(point: list[Any]) -> Outputs:
    return {"cost": SPARE_PRICES @ point + np.sum(WAIT_PRICES / point)}


WALL_PRICES, MODES, WIDTHS = np.array([[5, 2, 9], [2, 3, 1], [0.5, 0.8, 0.3]])


def levees(point: list[Any], seeds: Seeds) -> Outputs:
    """Three walls hold back rivers whose highest levels have Gumbel distributions."""
    levels = MODES - WIDTHS * np.log(-np.log(uniforms(seeds, 3)))
    cost = np.full(len(seeds), float(WALL_PRICES @ point))
    return {"cost": cost, "other": (levels > point).any(axis=1).astype(float)}


def levees_truth(point: list[Any]) -> Outputs:
    hazard = np.exp((MODES - point) / WIDTHS).sum()
    return {"cost": WALL_PRICES @ point, "other": -np.expm1(-hazard)}


# At the optimum each wall's share of the hazard is in proportion to its price times its width.
HAZARD, WALL_WEIGHTS = -np.log(0.9), WALL_PRICES * WIDTHS
BEST_WALLS = MODES - WIDTHS * np.log(HAZARD * WALL_WEIGHTS / WALL_WEIGHTS.sum())

PROBLEMS = {
    "inventory": Problem({"low": [0, 80], "extra": [1, 100]}, inventory, inventory_truth, 111.078),
    "san": Problem(
        box(*[(0.1, 5)] * len(ARCS)),
        lambda point, seeds: {"cost": network_cost(point, uniforms(seeds, len(ARCS)))},
        lambda point: {"cost": network_cost(point, sobol_points()).mean()},
        18.052,
    ),
    "hartmann": Problem(box(*[(0, 1)] * 6), hartmann, hartmann_truth, -3.32237),
    "rosen": Problem(box(*[(-2, 3)] * 4), rosen, rosen_truth, 1.1292),
    "stock": Problem(
        box(*[(0, 4 * mean) for mean in MEANS]), stock, stock_truth, 384.646, limit=30, price=17.33
    ),
    "plant": Problem(
        {"kind": list(MACHINES), "count": [1, 15], "speed": [0.5, 3.0]}, plant, plant_truth, 29.288
    ),
    "tandem": Problem(
        box(*[(0.05, 50)] * 6),
        tandem,
        tandem_truth,
        float(2 * np.sqrt(SPARE_PRICES * WAIT_PRICES).sum()),
        is_logarithmic=True,
    ),
    "levees": Problem(
        box((1, 7), (2, 11), (0, 4)),
        levees,
        levees_truth,
        float(WALL_PRICES @ BEST_WALLS),
        limit=0.1,
        price=float(2 * WALL_WEIGHTS.sum() / (0.9 * HAZARD)),
        is_probability=True,
    ),
}
FURTHER = ("tandem", "levees")
