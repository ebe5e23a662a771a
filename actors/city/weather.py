"""Two weeks of summer temperatures in degrees Fahrenheit, every three hours, for three zones.

usage: weather.py SEED WARMING_F

A heat spell is common to all zones, and the coast stays cooler. All constants are invented.
"""

import math
import random
import sys
from datetime import datetime, timedelta

START, STEPS = datetime(2026, 7, 1), 14 * 8
USUAL = {"coast": 72.0, "plain": 80.0, "hills": 76.0}

rng, warming, spell = random.Random(int(sys.argv[1])), float(sys.argv[2]), 0.0
print("time,zone,temperature")
for step in range(STEPS + 1):
    spell = 0.95 * spell + rng.gauss(0, 1.5)
    moment = START + timedelta(hours=3 * step)
    daily = 9 * math.sin(2 * math.pi * (moment.hour - 9) / 24)
    for zone, usual in USUAL.items():
        print(
            f"{moment.isoformat()},{zone},{usual + warming + spell + daily + rng.gauss(0, 1):.1f}"
        )
