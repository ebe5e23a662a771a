"""How many replications a point needs in the search, and how many confirm the answer."""

import math
from collections.abc import Sequence

from splashflow.plan.experiment import Experiment
from splashflow.plan.graph import Graph
from splashflow.stats.rare import executions_to_see
from splashflow.stats.statistic import trials_to_bound
from splashflow.studies.optimize.question import Goal

_LEAST_CLUSTERS = 30
_LEAST_SCRAMBLES = 16
_EVENTS_AT_A_LIMIT = 20
"""A probability's verdict needs enough replications to expect so many events at its limit."""
_FOR_A_STATISTIC = {"sd": 5, "ratio": 5}
_IN_A_TAIL = 2


def least_replications(goals: Sequence[Goal], graph: Graph) -> int:
    """Return the fewest replications from which a point's statistics can be estimated at all."""
    counts = [1]
    for goal in goals:
        statistic = graph.responses[goal.response].statistic
        if not graph.is_random(goal.response):
            continue
        if statistic.level is None:
            counts.append(_FOR_A_STATISTIC.get(statistic.kind, 1))
        else:
            counts.append(round(_IN_A_TAIL / min(statistic.level, 1 - statistic.level)))
    return max(counts)


def confirming_replications(
    goals: Sequence[Goal], graph: Graph, experiment: Experiment, runs: int
) -> int:
    """Return how many fresh replications each point of the answer gets, in whole clusters."""
    replications = runs // 10
    clusters = _LEAST_SCRAMBLES if experiment.scramble_points else _LEAST_CLUSTERS
    independent = [_LEAST_CLUSTERS]
    if experiment.goal.rarest is not None:
        independent.append(executions_to_see(experiment.goal.rarest, experiment.confidence))
    for goal in goals:
        statistic = graph.responses[goal.response].statistic
        if not graph.is_random(goal.response):
            continue
        if statistic.level is not None:
            independent.append(trials_to_bound(statistic.level, experiment.confidence))
        if statistic.kind == "probability" and goal.limit is not None:
            wanted = math.ceil(_EVENTS_AT_A_LIMIT / min(goal.limit, 1 - goal.limit) - 1e-9)
            has_front = sum(other.limit is None for other in goals) == 2
            replications = max(replications, min(wanted, runs // 4 if has_front else runs))
    if experiment.scramble_points:
        replications = max(replications, *independent)  # each point of a scramble is a new run
    else:
        clusters = max(independent)
    size = round(1 / next(iter(experiment.fractions.values()), 1))
    return size * max(math.ceil(replications / size), clusters)
