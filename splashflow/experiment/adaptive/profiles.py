"""Input profiles: how a model's response followed its inputs, whichever model supplied them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from splashflow.errors import InputError
from splashflow.plan.graph import response_node
from splashflow.plan.streams import Block, Plan
from splashflow.spec.digests import digest_of
from splashflow.stats.prediction import sketch, upstream_share
from splashflow.store import records
from splashflow.store.ledger import Ledger
from splashflow.store.observations import observe
from splashflow.store.statistics import Catalogue, Entry

_LEAST_INPUTS, _MOST_INPUTS, _MOST_COLUMNS = 30, 200, 16
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Profiler:
    plan: Plan
    response: str
    actor: str
    """The stochastic model that all others reach the response through."""

    @classmethod
    def of(cls, plan: Plan, response: str) -> "Profiler | None":
        ancestors = plan.graph.ancestors
        sources = ancestors[response_node(response)]
        last = [a for a in sources if ancestors[a] and ancestors[a] == sources - {a}]
        return cls(plan, response, last[0]) if last and plan.graph.nodes[last[0]].runnable else None

    def entry(
        self, reference: Block, blocks: Sequence[Block], ledger: Ledger, root: Path
    ) -> Entry | None:
        inputs, responses = self.sample(blocks, ledger, root)
        if len(inputs) < _LEAST_INPUTS:
            return None
        return Entry("profile", *self._keys(reference), len(inputs), [inputs, responses])

    def is_known(self, reference: Block, catalogue: Catalogue) -> bool:
        return bool(catalogue.read("profile", self._keys(reference)[0]))

    def shares(
        self, reference: Block, catalogue: Catalogue, inputs: list[list[float]] | None = None
    ) -> dict[str, float] | None:
        """For these inputs, or else for those that the same upstream models gave before."""
        subject, source = self._keys(reference)
        entries = catalogue.read("profile", subject)
        inputs = inputs or next((e.content[0] for e in entries if e.source == source), None)
        alike = [e.content for e in entries if inputs and len(e.content[0][0]) == len(inputs[0])]
        if not alike:
            return None
        past, responses = (np.concatenate(part) for part in zip(*alike, strict=True))
        if (share := upstream_share(past, responses, np.array(inputs))) is None:
            return None
        upstream = self.plan.graph.ancestors[self.actor]
        shares = dict.fromkeys(self.plan.graph.stochastic, _NEGLIGIBLE)
        return shares | dict.fromkeys(upstream, share / len(upstream)) | {self.actor: 1 - share}

    def sample(
        self, blocks: Sequence[Block], ledger: Ledger, root: Path
    ) -> tuple[list[list[float]], list[float]]:
        """The sketched input and the response of one replication in each cluster."""
        inputs: list[list[float]] = []
        responses: list[float] = []
        for block in blocks:
            enough = int(2 * _MOST_INPUTS / min(block.fractions.values(), default=1))
            seen = observe(
                ledger, [replace(block, count=min(block.count, enough))], [self.response]
            )
            good = np.flatnonzero(seen.ok)
            firsts = good[np.unique(seen.clusters[good], return_index=True)[1]]
            for row in firsts[: _MOST_INPUTS - len(inputs)].tolist():
                try:
                    inputs.append(self._sketch(block, block.replications[row], ledger, root))
                except InputError:
                    return [], []
                responses.append(float(seen.responses[self.response][row]))
        usable = len(set(map(len, inputs))) == 1 and inputs[0] and np.isfinite(inputs).all()
        return (inputs, responses) if usable else ([], [])

    def _sketch(self, block: Block, replication: int, ledger: Ledger, root: Path) -> list[float]:
        node = self.plan.graph.nodes[self.actor]
        assert node.runnable is not None
        columns = []
        for port in (port for port in node.runnable.action.inputs if port.name in node.inputs):
            edge = node.inputs[port.name]
            feed = block.feeds[edge.node]
            [record] = ledger.records(
                feed.stream, feed.reuse.image(range(replication, replication + 1))
            )
            table = records.decode(record, edge.port, root).table or {}
            columns += [table[name] for name in port.fields or table if name in table]
        numeric = [column.astype(float) for column in columns if column.dtype.kind in "biuf"]
        return sketch(numeric[:_MOST_COLUMNS])

    def _keys(self, reference: Block) -> tuple[str, str]:
        """The model with all that leads from it to the response, and its present inputs."""
        graph, streams = self.plan.graph, self.plan.streams
        below = [
            streams[reference.feeds[name].stream]
            for name in graph.lineage(response_node(self.response))
            if name == self.actor or self.actor in graph.ancestors[name]
        ]
        above = [streams[reference.feeds[name].stream] for name in graph.lineage(self.actor)[:-1]]
        subject, source = (
            digest_of([(s.model, s.factors) for s in part]) for part in (below, above)
        )
        return subject, source
