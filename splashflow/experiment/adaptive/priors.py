"""What is known before an experiment runs, and what it leaves in the catalogue for the next."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from splashflow.experiment.adaptive.profiles import Profiler
from splashflow.experiment.adaptive.running_stats import Sample
from splashflow.plan.graph import response_node
from splashflow.plan.loading import Project
from splashflow.plan.reuse import Numbering
from splashflow.plan.streams import Block
from splashflow.spec.digests import digest_of
from splashflow.stats import components
from splashflow.stats.prediction import Factors, regress
from splashflow.store.ledger import Ledger
from splashflow.store.observations import observe
from splashflow.store.statistics import Catalogue, Measurement

Shares = dict[str, float]

_LEAST_DF = 5
_MOST_CONDITIONS_PROFILED = 4


class Priors:
    def __init__(self, project: Project, root: Path) -> None:
        self.plan = project.plan
        self.root = root
        self.catalogue = Catalogue(root.parent)
        self._read = functools.cache(self.catalogue.read)
        self._references = {block.condition: block for block in project.blocks}
        self._response = self.plan.experiment.response
        self._profiler = Profiler.of(self.plan, self._response) if self._response else None

    def cost(self, node: str, condition: int) -> float | None:
        """Of one execution: as it was measured, by regression on the factors, or as SADL says."""
        reference = self._references[condition]
        entries = self._read("cost", self.plan.streams[reference.feeds[node].stream].model)
        if entries:
            known = [(entry.content[0], entry.content[1], entry.weight) for entry in entries]
            return regress(known, self._factors(node, reference))
        stated = self.plan.graph.nodes[node].statistics
        return stated.cost if stated else None

    def shares(self) -> tuple[Shares, str] | None:
        """Each actor's share of the variance, and where that comes from."""
        sources = {
            "the catalogue": self.measured_shares,
            "input profiles": self.profiled_shares,
            "SADL": self._stated_shares,
        }
        return next(((found, name) for name, ask in sources.items() if (found := ask())), None)

    def measured_shares(self) -> Shares | None:
        each = []
        for reference in self._references.values():
            if entries := self._read("shares", self._subject(reference)):
                wanted = self._factors(response_node(self._response or ""), reference)
                predicted = {
                    actor: regress(
                        [(e.content[0], e.content[1][actor], e.weight) for e in entries], wanted
                    )
                    for actor in self.plan.graph.stochastic
                }
                each.append(components.shares(predicted))
        return _mean(each)

    def _stated_shares(self) -> Shares | None:
        """One actor may go without, and then has the rest."""
        nodes = [self.plan.graph.nodes[actor] for actor in self.plan.graph.stochastic]
        stated = {
            node.name: node.statistics.variance_share
            for node in nodes
            if node.statistics and node.statistics.variance_share is not None
        }
        is_first = self._response == self.plan.graph.workflow.responses[0].name
        if not stated or len(stated) < len(nodes) - 1 or not is_first:
            return None
        rest = max(1 - sum(stated.values()), 0.01)
        return components.shares({node.name: stated.get(node.name, rest) for node in nodes})

    def has_profile(self) -> bool:
        profiler = self._profiler
        return bool(
            profiler and any(profiler.is_known(r, self.catalogue) for r in self._profiled())
        )

    def profiled_shares(
        self, blocks: Sequence[Block] = (), ledger: Ledger | None = None
    ) -> Shares | None:
        """With `blocks`, for the inputs that they have seen."""
        each = []
        for reference in self._profiled() if self._profiler else ():
            assert self._profiler is not None
            own = [block for block in blocks if block.condition == reference.condition]
            inputs = self._profiler.sample(own, ledger, self.root)[0] if ledger else None
            each.append(self._profiler.shares(reference, self.catalogue, inputs))
        return _mean([shares for shares in each if shares])

    def learn(self, blocks: Sequence[Block], ledger: Ledger) -> None:
        by_condition = defaultdict(list)
        entries: dict[object, Measurement | None] = {}
        for block in blocks:
            by_condition[block.condition].append(block)
            for node, feed in block.feeds.items():
                if feed.stream not in entries:
                    entries[feed.stream] = self._cost_entry(node, block, ledger)
        for no, own in by_condition.items():
            entries[no, "shares"] = self._shares_entry(self._references[no], own, ledger)
        for reference in self._profiled() if self._profiler else ():
            assert self._profiler is not None
            own = by_condition[reference.condition]
            entries[reference.condition, "profile"] = self._profiler.entry(
                reference, own, ledger, self.root
            )
        self.catalogue.write(entry for entry in entries.values() if entry)

    def _cost_entry(self, node: str, block: Block, ledger: Ledger) -> Measurement | None:
        stream = self.plan.streams[block.feeds[node].stream]
        count, seconds = ledger.cost(stream.key)
        if not seconds:
            return None
        content = [self._factors(node, block), seconds / count]
        return Measurement("cost", stream.model, stream.key, count, content)

    def _shares_entry(
        self, reference: Block, blocks: Sequence[Block], ledger: Ledger
    ) -> Measurement | None:
        """Only reuse tells the actors' variances apart."""
        nested = [block for block in blocks if len(set(block.fractions.values())) > 1]
        if not nested or self._response is None:
            return None
        sample = Sample(self.plan.experiment.confidence)
        for block in nested:
            values = observe(ledger, [block], [self._response]).responses[self._response]
            sample.add(Numbering(block.fractions, block.start), values)
        df = sample.estimate.clusters - len(nested)
        if df < _LEAST_DF or not sample.variance:
            return None
        shares = components.shares(components.fit(sample.strata, list(reference.fractions)))
        node = response_node(self._response)
        content = [self._factors(node, reference), shares]
        return Measurement(
            "shares", self._subject(reference), reference.feeds[node].stream, df, content
        )

    def _profiled(self) -> list[Block]:
        return list(self._references.values())[:_MOST_CONDITIONS_PROFILED]

    def _subject(self, reference: Block) -> str:
        """The workflow, less its parameters and its other responses."""
        nodes, own = self.plan.graph.nodes, response_node(self._response or "")
        return digest_of(
            {
                name: [self.plan.streams[reference.feeds[name].stream].model, node.inputs]
                for name, node in nodes.items()
                if node.kind != "response" or name == own
            }
        )

    def _factors(self, node: str, block: Block) -> Factors:
        """A node's own parameters, and those of everything upstream."""
        return {
            f"{name * (name != node)}/{parameter}": value
            for name in self.plan.graph.lineage(node)
            for parameter, value in self.plan.streams[block.feeds[name].stream].factors.items()
        }


def _mean(each: Sequence[Shares]) -> Shares | None:
    return (
        {actor: sum(one[actor] for one in each) / len(each) for actor in each[0]} if each else None
    )
