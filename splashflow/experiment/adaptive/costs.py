"""What each node costs: as measured in this experiment, or else as known beforehand."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from splashflow.experiment.adaptive.priors import Priors
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block, demand
from splashflow.store.ledger import Ledger

_BOOKKEEPING_SECONDS = 5e-6
"""The coordinator's part of an execution, which the workers' clocks do not see."""


class CostBook:
    """Conditions that share a node's executions share an account, which is its plain stream."""

    def __init__(self, project: Project, ledger: Ledger, priors: Priors) -> None:
        self._graph = project.plan.graph
        self._ledger = ledger
        self._priors = priors
        self._references = {block.condition: block for block in project.blocks}
        self._streams: dict[str, set[str]] = defaultdict(set)
        self.open(project.blocks)

    def open(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            for node, feed in block.feeds.items():
                self._streams[self._references[block.condition].feeds[node].stream].add(feed.stream)

    def accounts(self, conditions: Iterable[int]) -> dict[str, dict[str, float]] | None:
        """The cost of an execution, by node and account. None while some model's is unknown."""
        costs: dict[str, dict[str, float]] = {node: {} for node in self._graph.nodes}
        for no in conditions:
            for node, feed in self._references[no].feeds.items():
                if feed.stream not in costs[node]:
                    cost = self._measured(feed.stream) or self._priors.cost(node, no)
                    repeats = self._graph.nodes[node].stochastic or self._graph.ancestors[node]
                    if cost is None and repeats and self._graph.nodes[node].runnable:
                        return None
                    costs[node][feed.stream] = (cost or 0) + _BOOKKEEPING_SECONDS
        return costs

    def total(self) -> float:
        """All the seconds that the ledger has for these accounts."""
        return sum(self._ledger.cost(key)[1] for keys in self._streams.values() for key in keys)

    def of_plain_runs(self, counts: Mapping[int, float]) -> float | None:
        """What these numbers of plain replications of each condition would cost."""
        costs = self.accounts(counts)
        needed: dict[tuple[str, str], float] = defaultdict(float)
        for no, count in counts.items():
            for node, feed in self._references[no].feeds.items():
                repeats = self._graph.nodes[node].stochastic or self._graph.ancestors[node]
                needed[node, feed.stream] = max(needed[node, feed.stream], count if repeats else 1)
        if costs is None:
            return None
        return sum(costs[node][key] * count for (node, key), count in needed.items())

    def of_executions(self, blocks: Iterable[Block]) -> float:
        blocks = list(blocks)
        costs = self.accounts({block.condition for block in blocks}) or {}
        each = {
            feed.stream: costs[node][self._references[block.condition].feeds[node].stream]
            for block in blocks
            for node, feed in block.feeds.items()
            if costs
        }
        return sum(each.get(key, 0) * len(needed) for key, needed in demand(blocks).items())

    def _measured(self, account: str) -> float | None:
        measures = [self._ledger.cost(key) for key in sorted(self._streams[account])]
        count = sum(count for count, _ in measures)
        return sum(seconds for _, seconds in measures) / count if count else None
