"""Fixed costs in place of measured ones, so that no plan depends on the machine's speed."""

from splashflow.engine.batch import Outcome
from splashflow.engine.pool import LocalPool

# In seconds. Sums of powers of two are exact, however the executions fall into batches.
COSTLY, CHEAP = 2**-5, 2**-13

MODULES_THAT_PLAN_BY_THE_CLOCK = (
    "splashflow.experiment.adaptive.rounds",
    "splashflow.experiment.request",
    "splashflow.studies.selection.observations",
)


class SimulatedClock:
    """A stand-in for the module `time`. Its time passes only by the costs of executions."""

    def __init__(self):
        self.seconds = 0.0

    def monotonic(self):
        return self.seconds


def fix_costs(monkeypatch, **costs):
    """Make each execution of an actor count as the given seconds, and any other as CHEAP.

    A cost may also be a function of the actor's factors. The models still run in real workers.
    Plans, budgets, batch sizes and the catalogue then see only these costs. This holds for runs
    that this process coordinates, on the local back end.
    """
    clock = SimulatedClock()
    collect = LocalPool.collect

    def collect_at_fixed_costs(pool, timeout):
        collected = collect(pool, timeout)
        for batch, outcome in collected:
            if isinstance(outcome, Outcome):
                cost = costs.get(batch.stream.node, CHEAP)
                if callable(cost):
                    cost = cost(batch.stream.factors)
                outcome.seconds = [cost] * len(outcome.seconds)
                clock.seconds += sum(outcome.seconds)
        return collected

    monkeypatch.setattr(LocalPool, "collect", collect_at_fixed_costs)
    for module in MODULES_THAT_PLAN_BY_THE_CLOCK:
        monkeypatch.setattr(f"{module}.time", clock)
