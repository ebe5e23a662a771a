"""One day at a help desk, as a queue with several agents, in SimPy. Times are in minutes."""

import random
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def one_day(
    arrivals: Mapping[str, Sequence[float]], agents: int, handling: float, seed: int
) -> dict[str, float]:
    """`arrivals` gives the calls per minute in each half hour."""
    rng, world = random.Random(seed), simpy.Environment()
    desk = simpy.Resource(world, agents)
    waits: list[float] = []

    def call(length: float) -> Process:
        arrived = world.now
        with desk.request() as turn:
            yield turn
            waits.append(world.now - arrived)
            yield world.timeout(length)

    def callers() -> Process:
        for end, rate in zip(arrivals["minute"], arrivals["rate"], strict=True):
            while rate and world.now + (gap := rng.expovariate(rate)) < end:
                yield world.timeout(gap)
                world.process(call(rng.expovariate(1 / handling)))
            yield world.timeout(end - world.now)

    world.process(callers())
    world.run()
    return {"mean_wait": sum(waits) / max(len(waits), 1), "calls": len(waits)}
