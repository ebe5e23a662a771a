"""Three financial rates, quarter by quarter, as a correlated lognormal random walk.

usage: rates.py -p SETTINGS -seed N [-years N]

SETTINGS holds `name = value` lines. Drifts and covariances are those of the logarithm of each
rate over one quarter. The rates are printed as CSV, in percent a year.
"""

import argparse
import math
import random
import sys
from pathlib import Path

RATES = ("discount", "economic", "healthcare")


def read_settings(path: Path) -> dict[str, float]:
    lines = (line.partition("#")[0] for line in path.read_text().splitlines())
    pairs = (line.split("=") for line in lines if line.strip())
    return {name.strip(): float(value) for name, value in pairs}


def cholesky(settings: dict[str, float]) -> list[list[float]]:
    lower = [[0.0] * len(RATES) for _ in RATES]
    for i, row in enumerate(RATES):
        for j, column in enumerate(RATES[: i + 1]):
            rest = settings[f"cov_{column}_{row}"] - sum(
                lower[i][k] * lower[j][k] for k in range(j)
            )
            if i == j and rest >= 0:
                lower[i][j] = math.sqrt(rest)
            elif i == j or (rest and not lower[j][j]):
                sys.exit("the covariance matrix is not positive semi-definite")
            elif rest:
                lower[i][j] = rest / lower[j][j]
    return lower


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("-p", type=Path, required=True)
    parser.add_argument("-seed", type=int, required=True)
    parser.add_argument("-years", type=int, default=30)
    args = parser.parse_args()
    settings, rng = read_settings(args.p), random.Random(args.seed)
    lower = cholesky(settings)
    rates = [settings[f"initial_{name}"] for name in RATES]
    print("quarter", *RATES, sep=",")
    for quarter in range(1, 4 * args.years + 1):
        shocks = [rng.gauss(0, 1) for _ in RATES]
        for i, name in enumerate(RATES):
            step = sum(weight * shock for weight, shock in zip(lower[i], shocks, strict=True))
            rates[i] *= math.exp(settings[f"drift_{name}"] + step)
        print(quarter, *(f"{rate:.6f}" for rate in rates), sep=",")


if __name__ == "__main__":
    main()
