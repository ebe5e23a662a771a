"""The mean number of people in each of four districts, day by day for two weeks.

usage: visitors.py SEED

People leave the centre for the beach at weekends. All constants are invented.
"""

import random
import sys

PEOPLE = {
    "beach": (20_000, 1.8),
    "centre": (90_000, 0.7),
    "north": (50_000, 1),
    "east": (40_000, 1),
}

rng = random.Random(int(sys.argv[1]))
print("day district people")
for day in range(1, 15):
    for district, (usual, weekend) in PEOPLE.items():
        factor = weekend if day % 7 in (4, 5) else 1
        print(day, district, round(usual * factor * rng.lognormvariate(0, 0.05)))
