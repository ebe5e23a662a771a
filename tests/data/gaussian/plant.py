"""Print gain * level + normal noise as a one-row table."""

import argparse
import csv
import random
from pathlib import Path


def first_row(path: str) -> dict[str, float]:
    with Path(path).open(newline="") as file:
        return {name: float(value) for name, value in next(csv.DictReader(file)).items()}


parser = argparse.ArgumentParser()
parser.add_argument("--seed", type=int, required=True)
rng = random.Random(parser.parse_args().seed)
settings, level = first_row("settings.csv"), first_row("in/level.csv")["level"]
print("output")
print(rng.gauss(settings["gain"] * level, settings["noise"]))
