"""The electricity that a city draws, from each substation's people and temperature.

It reads load.csv, with a row for each substation and six hours, and prints the city's peak and
its energy. Cooling starts at 22 degrees Celsius. All constants are invented.
"""

import csv
from collections import defaultdict
from pathlib import Path

BASE_KW, COOLING_KW, COMFORT, HOURS = 0.5, 0.06, 22.0, 6

city: dict[str, float] = defaultdict(float)
with Path("load.csv").open(newline="") as file:
    for row in csv.DictReader(file):
        each = BASE_KW + COOLING_KW * max(float(row["celsius"]) - COMFORT, 0)
        city[row["hour"]] += float(row["customers"]) * each / 1000
print(f"Peak load: {max(city.values()):.3f} MW\nEnergy: {HOURS * sum(city.values()):.1f} MWh")
