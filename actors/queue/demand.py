"""Calls to a help desk, hour by hour, from following every customer through a month.

usage: demand.py --customers N --seed N

Faults strike customers at random, and spread among those who share an exchange. On the last day,
customers with a fault call, mostly in the morning. Each hour's calling rate is printed as CSV.
All constants are invented.
"""

import argparse
import random

DAYS, EXCHANGE_SIZE = 30, 200
NEW_FAULT, SPREAD, MENDED = 0.002, 0.15, 0.3
CALLS_BY_HOUR = (0.16, 0.18, 0.16, 0.12, 0.10, 0.10, 0.10, 0.08)


def faults_at_one_exchange(rng: random.Random) -> int:
    faulty = [False] * EXCHANGE_SIZE
    for _ in range(DAYS):
        risk = NEW_FAULT + SPREAD * sum(faulty) / EXCHANGE_SIZE
        faulty = [rng.random() > MENDED if fault else rng.random() < risk for fault in faulty]
    return sum(faulty)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--customers", type=int, required=True)
    parser.add_argument("--seed", type=int, required=True)
    args = parser.parse_args()
    rng = random.Random(args.seed)
    faults = sum(faults_at_one_exchange(rng) for _ in range(args.customers // EXCHANGE_SIZE))
    print("hour,calls")
    for hour, share in enumerate(CALLS_BY_HOUR, 1):
        print(f"{hour},{0.05 * faults * share:.4f}")


if __name__ == "__main__":
    main()
