"""Print gain * level + normal noise as a one-row table.

usage: plant.py --seed N

The tests start it hundreds of times, so it imports as little as it can.
"""

import random
import sys


def first_row(path: str) -> dict[str, float]:
    with open(path) as file:  # noqa: PTH123
        names, values = (file.readline().strip().split(",") for _ in range(2))
    return {name: float(value) for name, value in zip(names, values, strict=True)}


options = dict(zip(sys.argv[1::2], sys.argv[2::2], strict=True))
rng = random.Random(int(options["--seed"]))
settings, level = first_row("settings.csv"), first_row("in/level.csv")["level"]
print("output")
print(rng.gauss(settings["gain"] * level, settings["noise"]))
