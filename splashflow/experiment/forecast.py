"""What a run would do, and why."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from splashflow.plan.actions import DATA
from splashflow.plan.streams import Block, Plan, Stream, demand
from splashflow.store.ledger import Ledger


@dataclass
class Forecast:
    """For one node."""

    needed: int = 0
    to_run: int = 0
    reasons: list[str] = field(default_factory=list)


def forecast(plan: Plan, blocks: Sequence[Block], ledger: Ledger) -> dict[str, Forecast]:
    forecasts: dict[str, Forecast] = defaultdict(Forecast)
    earlier = {name: ledger.recipes(name) for name in plan.graph.nodes}
    for key, needed in demand(blocks).items():
        stream, done = plan.streams[key], ledger.done(key)
        due = needed.without(done)
        entry = forecasts[stream.node]
        entry.needed += len(needed)
        entry.to_run += len(due)
        failed = sum(failure.instance in due for failure in ledger.failures(key))
        reasons = ["failed last time"] * bool(failed)
        if len(due) > failed:
            reasons += ["not run yet"] if done else _changes(stream, earlier[stream.node])
        entry.reasons = list(dict.fromkeys(entry.reasons + reasons))
    return dict(forecasts)


def _changes(stream: Stream, earlier: Sequence[Mapping[str, str]]) -> list[str]:
    """How a stream differs from the most alike of those that its node has run."""
    recipe = stream.recipe
    differences = (
        [part for part in {**recipe, **other} if recipe.get(part) != other.get(part)]
        for other in earlier
    )
    fewest = min(differences, key=len, default=[])
    parts = [part.replace(f"the data for {DATA}", "its input") for part in fewest]
    return [f"{part} changed" for part in parts] or ["not run yet"]
