"""Twenty years of daily rain on a catchment of many hillslopes, and the river flow that it makes.

Each hillslope has a soil that fills with rain, dries in summer, and spills into the groundwater,
which drains to the river. The constants are invented.
"""

import math
import random
import sys
from datetime import date, timedelta
from pathlib import Path

FIRST_DAY, LAST_DAY = date(2001, 1, 1), date(2020, 12, 31)
HILLSLOPES = 400
CUBIC_METRES_FOR_A_MILLIMETRE = 40_000  # The catchment covers 40 square kilometres.
WET_AFTER_DRY, WET_AFTER_WET = 0.25, 0.55
MEAN_RAIN = 6.5  # millimetres on a wet day
DRAINED_IN_A_DAY = 0.05

rng = random.Random(int(sys.argv[1]))
capacities = [20 + 160 * (number + 0.5) / HILLSLOPES for number in range(HILLSLOPES)]
soils = [capacity / 2 for capacity in capacities]
groundwater, is_wet = 10.0, False
with Path("river.csv").open("w") as out:
    out.write("day,flow\n")
    for number in range((LAST_DAY - FIRST_DAY).days + 1):
        day = FIRST_DAY + timedelta(number)
        is_wet = rng.random() < (WET_AFTER_WET if is_wet else WET_AFTER_DRY)
        storm = rng.expovariate(1 / MEAN_RAIN) if is_wet else 0.0
        drying = 2 - 1.6 * math.cos(math.tau * day.timetuple().tm_yday / 365)
        for slope, capacity in enumerate(capacities):
            rain = storm * rng.uniform(0.5, 1.5) if is_wet else 0.0
            soil = soils[slope] * (1 - drying / capacity) + rain
            soils[slope] = min(soil, capacity)
            groundwater += (soil - soils[slope]) / HILLSLOPES
        runoff = groundwater * DRAINED_IN_A_DAY
        groundwater -= runoff
        out.write(f"{day},{runoff * CUBIC_METRES_FOR_A_MILLIMETRE:.0f}\n")
