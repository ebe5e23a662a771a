"""The profit of a wellness programme, from following each of its members year by year.

usage: payer.py -o POPULATION -p PARAMETERS -f RATES -r SEED

The provider is paid a fixed amount for each member, or a share of the treatment costs that it
averts, or a mix. The more its pay rests on outcomes, the more it spends on each member, and the
more of the possible risk reduction it achieves. All constants are invented, for illustration.
The present values are written to outcome.csv.
"""

import argparse
import csv
import math
import random
from dataclasses import dataclass
from pathlib import Path

YEARLY_TREATMENT = {"heart": 14_000.0, "diabetes": 9_000.0}
RISK_GROWTH = {"heart": 0.06, "diabetes": 0.03}
BASE_DELIVERY, OUTCOME_DELIVERY = 250.0, 700.0
LEAVING = 0.02


@dataclass
class Member:
    age: int
    risks: dict[str, float]


@dataclass
class Year:
    """What a dollar of today's prices, paid in this year, is worth today."""

    general: float
    medical: float


def read(path: Path) -> list[dict[str, float]]:
    with path.open(newline="") as file:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


def price_path(rates: list[dict[str, float]]) -> list[Year]:
    years, general, medical = [], 1.0, 1.0
    for rate in rates:
        general *= (1 + rate["inflation"]) / (1 + rate["cost_of_capital"])
        medical *= (1 + rate["medical_inflation"]) / (1 + rate["cost_of_capital"])
        years.append(Year(general, medical))
    return years


def follow(
    member: Member, plan: dict[str, float], years: list[Year], rng: random.Random
) -> tuple[float, float]:
    """One member's revenue and cost. The same luck decides each illness with and without help."""
    mix = plan["payment_mix"]
    effort = 0.5 + 0.5 * math.sqrt(mix)
    ill, ill_without_help = set[str](), set[str]()
    revenue = cost = 0.0
    enrolled = True
    for elapsed, year in enumerate(years):
        # Drawn every year whatever happens, so that two plans with one seed see the same lives.
        leaves, luck = rng.random() < LEAVING, {name: rng.random() for name in member.risks}
        enrolled = enrolled and not leaves and member.age + elapsed < plan["terminal_age"]
        if not enrolled:
            continue
        for name, risk in member.risks.items():
            chance = risk * math.exp(RISK_GROWTH[name] * elapsed)
            if luck[name] < chance:
                ill_without_help.add(name)
            if luck[name] < chance * (1 - effort * plan[f"{name}_risk_reduction"]):
                ill.add(name)
        averted = sum(YEARLY_TREATMENT[name] for name in ill_without_help - ill)
        revenue += (1 - mix) * plan["capitation"] * year.general + mix * averted * year.medical
        cost += (BASE_DELIVERY + OUTCOME_DELIVERY * mix**2) * year.general
    return revenue, cost


def main() -> None:
    parser = argparse.ArgumentParser()
    for flag in ("-o", "-p", "-f"):
        parser.add_argument(flag, type=Path, required=True)
    parser.add_argument("-r", type=int, required=True)
    args = parser.parse_args()
    [plan], years, rng = read(args.p), price_path(read(args.f)), random.Random(args.r)
    revenue = cost = 0.0
    for group in read(args.o):
        member = Member(int(group["age"]), {name: group[f"{name}_risk"] for name in RISK_GROWTH})
        for _ in range(int(group["members"])):
            earned, spent = follow(member, plan, years, rng)
            revenue, cost = revenue + earned, cost + spent
    outcome = f"revenue,cost,profit\n{revenue:.2f},{cost:.2f},{revenue - cost:.2f}\n"
    Path("outcome.csv").write_text(outcome)


if __name__ == "__main__":
    main()
