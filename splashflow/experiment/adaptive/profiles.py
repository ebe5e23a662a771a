"""Input profiles: how a model's response followed its inputs, whichever model supplied them.

A profile holds a sketch of each of some past inputs, and the response that each led to. It predicts
the shares of the variance when the same model is fed by other upstream models. See docs/methods.md.
"""

from collections.abc import Callable, Sequence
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
from splashflow.store.statistics import Catalogue, Measurement

_LEAST_INPUTS = 30
_MOST_INPUTS = 200
_MOST_COLUMNS = 16
_NEGLIGIBLE_SHARE = 1e-3

RecordReader = Callable[[str, int], bytes]
"""Returns a record, given its stream's key and its instance."""


@dataclass(frozen=True)
class Profiler:
    """Makes and uses the input profile of the last stochastic model before a response.

    In its methods, `reference` is a block of the condition in question.
    """

    plan: Plan
    response: str
    actor: str
    """The stochastic model that all others reach the response through."""

    @classmethod
    def of(cls, plan: Plan, response: str) -> "Profiler | None":
        """Return a profiler, if one stochastic model lies downstream of all the others."""
        ancestors = plan.graph.ancestors
        sources = ancestors[response_node(response)]
        for actor in sources:
            if ancestors[actor] and ancestors[actor] == sources - {actor}:
                return cls(plan, response, actor) if plan.graph.nodes[actor].runnable else None
        return None

    def entry(
        self, reference: Block, blocks: Sequence[Block], ledger: Ledger, root: Path
    ) -> Measurement | None:
        """Return the profile of these blocks for the catalogue, or None if inputs are too few."""
        inputs, responses = self.sample(blocks, ledger, root)
        if len(inputs) < _LEAST_INPUTS:
            return None
        subject, source = self._keys(reference)
        return Measurement("profile", subject, source, len(inputs), [inputs, responses])

    def is_known(self, reference: Block, catalogue: Catalogue) -> bool:
        """Return whether the catalogue has a profile of the model, from any inputs."""
        subject, _ = self._keys(reference)
        return bool(catalogue.read("profile", subject))

    def shares(
        self, reference: Block, catalogue: Catalogue, inputs: list[list[float]] | None = None
    ) -> dict[str, float] | None:
        """Predict each stochastic actor's share of the variance, or return None if no profile can.

        Without sketched `inputs`, it takes those that the same upstream models gave before.
        """
        subject, source = self._keys(reference)
        entries = catalogue.read("profile", subject)
        if not inputs:
            inputs = next((entry.content[0] for entry in entries if entry.source == source), None)
        if not inputs:
            return None
        past_inputs, past_responses = [], []
        for entry in entries:
            sketches, responses = entry.content
            if len(sketches[0]) == len(inputs[0]):
                past_inputs += sketches
                past_responses += responses
        if not past_inputs:
            return None
        share = upstream_share(np.array(past_inputs), np.array(past_responses), np.array(inputs))
        if share is None:
            return None
        upstream = self.plan.graph.ancestors[self.actor]
        shares = dict.fromkeys(self.plan.graph.stochastic, _NEGLIGIBLE_SHARE)
        shares |= dict.fromkeys(upstream, share / len(upstream))
        shares[self.actor] = 1 - share
        return shares

    def sample(
        self, blocks: Sequence[Block], ledger: Ledger, root: Path
    ) -> tuple[list[list[float]], list[float]]:
        """Return the sketched input and the response of one replication in each cluster.

        Both lists are empty if an input can no longer be read, or if the sketches do not compare.
        """
        inputs: list[list[float]] = []
        responses: list[float] = []
        record_of = _record_reader(ledger)
        # A block with origins only adds replications to clusters that an earlier one began.
        for block in (block for block in blocks if not block.origins):
            # These replications hold twice the clusters that are wanted, in case some failed.
            enough = int(2 * _MOST_INPUTS / min(block.fractions.values(), default=1))
            beginning = replace(block, count=min(block.count, enough))
            observations = observe(ledger, [beginning], [self.response])
            succeeded = np.flatnonzero(observations.ok)
            _, first_in_cluster = np.unique(observations.clusters[succeeded], return_index=True)
            for row in succeeded[first_in_cluster][: _MOST_INPUTS - len(inputs)].tolist():
                try:
                    inputs.append(self._sketch(block, block.replications[row], record_of, root))
                except InputError:
                    return [], []
                responses.append(float(observations.responses[self.response][row]))
        lengths = set(map(len, inputs))
        if len(lengths) != 1 or 0 in lengths or not np.isfinite(inputs).all():
            return [], []
        return inputs, responses

    def _sketch(
        self, block: Block, replication: int, record_of: RecordReader, root: Path
    ) -> list[float]:
        """Reduce the numeric data that the model received in a replication to a few numbers."""
        node = self.plan.graph.nodes[self.actor]
        assert node.runnable is not None
        columns = []
        for port in node.runnable.action.inputs:
            if port.name not in node.inputs:
                continue
            edge = node.inputs[port.name]
            feed = block.feeds[edge.node]
            record = record_of(feed.stream, feed.reuse(replication))
            table = records.decode(record, edge.port, root).table or {}
            names = port.fields or table
            columns += [table[name] for name in names if name in table]
        numeric = [column.astype(float) for column in columns if column.dtype.kind in "biuf"]
        return sketch(numeric[:_MOST_COLUMNS])

    def _keys(self, reference: Block) -> tuple[str, str]:
        """Return the catalogue's keys for the profile: its subject and its source.

        The subject is the model, with all that leads from it to the response. The source is all
        that lies upstream of the model.
        """
        graph = self.plan.graph
        downstream = [
            name
            for name in graph.lineage(response_node(self.response))
            if name == self.actor or self.actor in graph.ancestors[name]
        ]
        upstream = graph.lineage(self.actor)[:-1]
        return self._digest(downstream, reference), self._digest(upstream, reference)

    def _digest(self, nodes: Sequence[str], reference: Block) -> str:
        streams = [self.plan.streams[reference.feeds[name].stream] for name in nodes]
        return digest_of([(stream.model, stream.factors) for stream in streams])


def _record_reader(ledger: Ledger) -> RecordReader:
    """Return a reader that keeps the records which follow, as a whole row is read for each."""
    latest: dict[str, tuple[int, list[bytes]]] = {}

    def record_of(key: str, instance: int) -> bytes:
        first, chunk = latest.get(key, (0, []))
        if not 0 <= instance - first < len(chunk):
            span = range(instance, instance + _MOST_INPUTS)
            first, chunk = latest[key] = next(ledger.chunks(key, span))
        return chunk[instance - first]

    return record_of
