"""A farm that sells the year's crop, and plants for the next by the level of its reservoir."""

import random
from collections.abc import Mapping, Sequence

FULL_ORDER = 13_000  # megalitres
CROP_VALUE, PLANTING_COST = 500, 300  # dollars for a megalitre delivered, and for one ordered
PRICE_SPREAD = 0.45


def farm(seed: int, safe_level: float, water: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """Return the year's profit, and the order for next year. Below `safe_level` it plants less."""
    price = random.Random(seed).lognormvariate(-(PRICE_SPREAD**2) / 2, PRICE_SPREAD)
    profit = CROP_VALUE * price * water["delivered"][0] - PLANTING_COST * water["ordered"][0]
    return {"profit": profit, "order": FULL_ORDER * min(water["level"][0] / safe_level, 1)}
