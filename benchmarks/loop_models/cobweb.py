"""Run a loop of two functions that cost next to nothing. Arguments: periods, replications, folder."""

import sys

import splashflow


def farm(price: float, seed: int) -> float:
    return price + seed % 5


def market(supply: float) -> float:
    return 30 - supply / 2


if __name__ == "__main__":
    periods, replications, out = sys.argv[1:]
    flow = splashflow.Workflow("cobweb")
    flow.function(farm)
    flow.function(market, deterministic=True)
    flow.loop("season", ["farm", "market"], periods=int(periods))
    flow.link("farm", "market")
    flow.link("market", "farm", lag=1, initial=8)
    flow.response("price", "market", reduce="mean")
    splashflow.run(flow, replications=int(replications), workers=1, out=out)
