"""What a square pond, four feet deep, costs to build. The prices are invented."""

import math

OUTLET, LAND_PER_FT2, DIGGING_PER_FT3, FENCE_PER_FT = 15_000, 3.0, 0.6, 25.0
DEPTH = 4


def estimate(area: float) -> dict[str, float]:
    earthworks = area * (LAND_PER_FT2 + DEPTH * DIGGING_PER_FT3)
    return {"cost": OUTLET + earthworks + 4 * math.sqrt(area) * FENCE_PER_FT}
