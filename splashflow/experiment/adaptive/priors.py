"""What is known before an experiment runs, and what it leaves in the catalogue for the next."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from splashflow.experiment.adaptive.profiles import Profiler
from splashflow.experiment.adaptive.running_stats import ResponseKind, Sample
from splashflow.plan.graph import response_node
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block
from splashflow.spec.digests import digest_of
from splashflow.stats import components
from splashflow.stats.prediction import Factors, regress
from splashflow.store.ledger import Ledger
from splashflow.store.observations import observe
from splashflow.store.statistics import Catalogue, Measurement

Shares = dict[str, float]
"""Each stochastic actor's share of the response's variance."""

_LEAST_DF = 5
"""Shares that rest on fewer degrees of freedom are not worth keeping."""
_MOST_CONDITIONS_PROFILED = 4
_LEAST_SHARE = 0.01


class Priors:
    """Costs and shares of variance, from the catalogue and from SADL.

    `root` is the experiment's folder. A condition's *reference* is its block in the project, which
    names its streams whatever the rounds turn out to be.
    """

    def __init__(self, project: Project, root: Path) -> None:
        self.catalogue = Catalogue(root.parent)
        self._plan = project.plan
        self._root = root
        self._read = functools.cache(self.catalogue.read)
        self._references = {block.condition: block for block in project.blocks}
        self._response = self._plan.experiment.response
        if self._response and not self._plan.graph.responses[self._response].is_plain:
            # The catalogue's shares are those of a mean, and say little of another statistic.
            self._response = None
        self._profiler = Profiler.of(self._plan, self._response) if self._response else None

    def cost(self, node: str, condition: int) -> float | None:
        """Return an execution's cost: from the catalogue, regressed on the factors, or from SADL."""
        reference = self._references[condition]
        model = self._plan.streams[reference.feeds[node].stream].model
        known = []
        for measurement in self._read("cost", model):
            factors, cost = measurement.content
            known.append((factors, cost, measurement.weight))
        if known:
            return regress(known, self._factors(node, reference))
        stated = self._plan.graph.nodes[node].statistics
        return stated.cost if stated else None

    def shares(self) -> tuple[Shares, str] | None:
        """Return the shares from the best source that has them, and the name of that source."""
        sources = {
            "the catalogue": self.measured_shares,
            "input profiles": self.profiled_shares,
            "SADL": self._stated_shares,
        }
        for name, source in sources.items():
            if shares := source():
                return shares, name
        return None

    def measured_shares(self) -> Shares | None:
        """Return the shares that earlier runs of this workflow predict, averaged over conditions."""
        if self._response is None:
            return None
        by_condition = []
        for reference in self._references.values():
            measurements = self._read("shares", self._subject(reference))
            if not measurements:
                continue
            factors = self._factors(response_node(self._response or ""), reference)
            predicted = {}
            for actor in self._plan.graph.stochastic:
                known = [(m.content[0], m.content[1][actor], m.weight) for m in measurements]
                predicted[actor] = regress(known, factors)
            by_condition.append(components.shares(predicted))
        return _mean(by_condition)

    def has_profile(self) -> bool:
        """Whether the catalogue knows how the last model responds to its inputs."""
        if self._profiler is None:
            return False
        return any(self._profiler.is_known(block, self.catalogue) for block in self._profiled())

    def profiled_shares(
        self, blocks: Sequence[Block] = (), ledger: Ledger | None = None
    ) -> Shares | None:
        """Return the shares that the input profiles predict, for the inputs of `blocks` if given."""
        if self._profiler is None:
            return None
        by_condition = []
        for reference in self._profiled():
            inputs = None
            if ledger:
                sampled = [block for block in blocks if block.condition == reference.condition]
                inputs, _ = self._profiler.sample(sampled, ledger, self._root)
            if shares := self._profiler.shares(reference, self.catalogue, inputs):
                by_condition.append(shares)
        return _mean(by_condition)

    def learn(self, blocks: Sequence[Block], ledger: Ledger) -> None:
        """Add the costs, shares and input profiles that these blocks measured to the catalogue."""
        by_condition = defaultdict(list)
        costs = {}
        for block in blocks:
            by_condition[block.condition].append(block)
            for node, feed in block.feeds.items():
                if feed.stream not in costs:
                    costs[feed.stream] = self._measure_cost(node, block, ledger)
        measurements = list(costs.values())
        for no, condition_blocks in by_condition.items():
            measurements.append(self._measure_shares(no, condition_blocks, ledger))
        if self._profiler:
            for reference in self._profiled():
                sampled = by_condition[reference.condition]
                measurements.append(self._profiler.entry(reference, sampled, ledger, self._root))
        self.catalogue.write(measurement for measurement in measurements if measurement)

    def _stated_shares(self) -> Shares | None:
        """Return the shares in the SADL files. One actor may go without, and then has the rest."""
        nodes = [self._plan.graph.nodes[actor] for actor in self._plan.graph.stochastic]
        stated = {
            node.name: node.statistics.variance_share
            for node in nodes
            if node.statistics and node.statistics.variance_share is not None
        }
        is_first_response = self._response == self._plan.graph.workflow.responses[0].name
        if not stated or len(stated) < len(nodes) - 1 or not is_first_response:
            return None
        rest = max(1 - sum(stated.values()), _LEAST_SHARE)
        return components.shares({node.name: stated.get(node.name, rest) for node in nodes})

    def _measure_cost(self, node: str, block: Block, ledger: Ledger) -> Measurement | None:
        stream = self._plan.streams[block.feeds[node].stream]
        timings = [ledger.cost(key) for key in block.feeds[node].streams]
        count, seconds = timings[-1]
        if not seconds or not all(runs for runs, _ in timings):
            return None
        content = [self._factors(node, block), sum(total / runs for runs, total in timings)]
        return Measurement("cost", stream.model, stream.key, count, content)

    def _measure_shares(
        self, condition: int, blocks: Sequence[Block], ledger: Ledger
    ) -> Measurement | None:
        """Only clusters with reuse in them tell the actors' variances apart."""
        groups = {
            block.numbering.first_origin
            for block in blocks
            if block.origins or len(set(block.fractions.values())) > 1
        }
        if not groups or self._response is None:
            return None
        sample = Sample(self._plan.experiment.confidence, "t", ResponseKind())
        for block in blocks:
            if block.numbering.first_origin in groups:
                observed = observe(ledger, [block], [self._response])
                sample.add(block.numbering, observed.responses[self._response])
        df = sample.estimate.clusters - len(groups)
        if df < _LEAST_DF or not sample.variance:
            return None
        reference = self._references[condition]
        shares = components.shares(components.fit(sample.strata, list(reference.fractions)))
        node = response_node(self._response)
        content = [self._factors(node, reference), shares]
        source = reference.feeds[node].stream
        return Measurement("shares", self._subject(reference), source, df, content)

    def _profiled(self) -> list[Block]:
        return list(self._references.values())[:_MOST_CONDITIONS_PROFILED]

    def _subject(self, reference: Block) -> str:
        """Return a hash of the workflow, less its parameters and its other responses."""
        response = response_node(self._response or "")
        return digest_of(
            {
                name: [self._plan.streams[reference.feeds[name].stream].model, node.inputs]
                for name, node in self._plan.graph.nodes.items()
                if node.kind != "response" or name == response
            }
        )

    def _factors(self, node: str, block: Block) -> Factors:
        """Return a node's parameters, and those of everything upstream with their nodes' names."""
        factors = {}
        for name in self._plan.graph.lineage(node):
            prefix = "" if name == node else name
            for parameter, value in self._plan.streams[block.feeds[name].stream].factors.items():
                factors[f"{prefix}/{parameter}"] = value
        return factors


def _mean(by_condition: Sequence[Shares]) -> Shares | None:
    if not by_condition:
        return None
    return {
        actor: sum(shares[actor] for shares in by_condition) / len(by_condition)
        for actor in by_condition[0]
    }
