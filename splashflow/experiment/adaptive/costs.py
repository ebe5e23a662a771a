"""What each node costs: as measured in this experiment, or else as known beforehand."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from splashflow.experiment.adaptive.priors import Priors
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block, demand
from splashflow.store.ledger import Ledger

_BOOKKEEPING_SECONDS = 5e-6
"""The coordinator's part of an execution, which the workers' clocks do not see."""


class CostBook:
    """The mean cost of an execution of each node, in each condition.

    A node has another stream for each way of reusing its inputs, but all of them cost the same. So
    their times are pooled in one *account*, which is named after the node's stream in the project's
    own blocks. Conditions that share a node's executions share its account. A loop's cost is that
    of all its segments.
    """

    def __init__(self, project: Project, ledger: Ledger, priors: Priors) -> None:
        self._graph = project.plan.graph
        self._ledger = ledger
        self._priors = priors
        self._references = {block.condition: block for block in project.blocks}
        self._streams_in_account: dict[str, set[str]] = defaultdict(set)
        self.open(project.blocks)

    def open(self, blocks: Iterable[Block]) -> None:
        """Count the streams of these blocks towards their accounts."""
        for block in blocks:
            for node, feed in block.feeds.items():
                self._streams_in_account[self._account(node, block.condition)].update(feed.streams)

    def accounts(self, conditions: Iterable[int]) -> dict[str, dict[str, float]] | None:
        """Return an execution's cost by node and account, or None while a model's is unknown."""
        costs: dict[str, dict[str, float]] = {node: {} for node in self._graph.nodes}
        for no in conditions:
            for node in self._references[no].feeds:
                account = self._account(node, no)
                if account in costs[node]:
                    continue
                segments = len(self._references[no].feeds[node].streams)
                measured = self._measured(account)
                cost = measured * segments if measured else self._priors.cost(node, no)
                if cost is None and self._is_repeated(node) and self._graph.nodes[node].runnable:
                    return None
                costs[node][account] = (cost or 0) + _BOOKKEEPING_SECONDS
        return costs

    def total(self) -> float:
        """Return all the seconds that the ledger has for these accounts."""
        keys = [key for streams in self._streams_in_account.values() for key in streams]
        return sum(self._ledger.cost(key)[1] for key in keys)

    def of_plain_runs(self, counts: Mapping[int, float]) -> float | None:
        """Return what these numbers of plain replications of each condition would cost."""
        costs = self.accounts(counts)
        if costs is None:
            return None
        executions: dict[tuple[str, str], float] = defaultdict(float)
        for no, count in counts.items():
            for node in self._references[no].feeds:
                place = node, self._account(node, no)
                executions[place] = max(executions[place], count if self._is_repeated(node) else 1)
        return sum(costs[node][account] * count for (node, account), count in executions.items())

    def of_executions(self, blocks: Sequence[Block]) -> float:
        """Return what the executions that these blocks need cost, or 0 if that is not known."""
        costs = self.accounts({block.condition for block in blocks})
        if costs is None:
            return 0.0
        by_stream = {
            feed.stream: costs[node][self._account(node, block.condition)]
            for block in blocks
            for node, feed in block.feeds.items()
        }
        needed = demand(blocks)
        return sum(cost * len(needed[key]) for key, cost in by_stream.items())

    def _account(self, node: str, condition: int) -> str:
        return self._references[condition].feeds[node].stream

    def _is_repeated(self, node: str) -> bool:
        """Whether the node runs again in each plain replication."""
        return bool(self._graph.nodes[node].stochastic or self._graph.ancestors[node])

    def _measured(self, account: str) -> float | None:
        timings = [self._ledger.cost(key) for key in sorted(self._streams_in_account[account])]
        executions = sum(count for count, _ in timings)
        return sum(seconds for _, seconds in timings) / executions if executions else None
