"""What an experiment has found so far, from its plan and its ledger alone."""

import functools
from collections import defaultdict
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.graph import response_node
from splashflow.plan.reuse import ONCE
from splashflow.plan.streams import Block, demand
from splashflow.stats.interval import Estimate, of_scrambles
from splashflow.stats.statistic import is_defined
from splashflow.store.folder import run_folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Level, Manifest
from splashflow.store.observations import Observations, observe, unobserved
from splashflow.store.records import Failure


@dataclass(frozen=True)
class ConditionFindings:
    """One condition's replications, and the estimate of each response from them."""

    no: int
    factors: dict[str, Level]
    blocks: list[Block]
    observations: Observations
    estimates: dict[str, Estimate]
    """Of each response's statistic. `Estimate.mean` holds it, even where it is not a mean."""

    @property
    def replications(self) -> int:
        return len(self.observations.ok)

    @property
    def missing(self) -> int:
        return self.replications - int(self.observations.ok.sum())

    @functools.cached_property
    def successful_clusters(self) -> int:
        """How many clusters have a replication that succeeded."""
        return int(np.count_nonzero(np.bincount(self.observations.clusters[self.observations.ok])))

    def undefined(self, response: str) -> int:
        """Return in how many replications that succeeded a response has no value."""
        observed = self.observations
        return int(np.sum(observed.ok & ~is_defined(observed.sample(response))))

    def plain_mean(self, response: str) -> float | None:
        """Return the mean of a response's values, whatever its statistic. A ratio's is the ratio."""
        definition = self.observations.definitions.get(response)
        if definition is None or definition.statistic.kind in ("mean", "ratio"):
            return self.estimates[response].mean
        values = self.observations.responses[response]
        return float(np.nanmean(values)) if is_defined(values).any() else None

    def execution(self, node: str, replication: int) -> tuple[str, range]:
        """Return the stream and the instance of a node that a replication, counted from 1, uses."""
        for block in self.blocks:
            if replication <= block.count:
                break
            replication -= block.count
        feed = block.feeds[node]
        return feed.stream, feed.reuse.image(block.replications[replication - 1 : replication])


@dataclass(frozen=True)
class Count:
    """How many of one node's executions are needed, done and failed."""

    needed: int = 0
    done: int = 0
    failed: int = 0


@dataclass(frozen=True)
class Findings:
    """The results of a whole experiment, which may be unfinished."""

    manifest: Manifest
    conditions: list[ConditionFindings]
    counts: dict[str, Count]
    failures: list[Failure]
    was_cancelled: bool = False
    """Whether `--fail-fast` stopped the run, so that what is missing has not all failed."""

    @functools.cached_property
    def fractions(self) -> dict[str, float]:
        """Each stochastic actor's fraction, in the round that best stands for the experiment."""
        fractions = self.manifest.node_fractions()
        actors = sorted(self.manifest.blocks[0].fractions, key=fractions.__getitem__)
        return {actor: fractions[actor] for actor in actors}

    def cancelled(self, condition: ConditionFindings) -> NDArray[np.bool_]:
        """Return, for each replication, whether it is missing only because the run was cancelled."""
        if not self.was_cancelled:
            return np.zeros(condition.replications, dtype=bool)
        has_failed = []
        for block in condition.blocks:
            in_block = np.zeros(block.count, dtype=bool)
            for failure in self.failures:
                feed = block.feeds[failure.actor]
                folders = (run_folder(failure.actor, key, failure.instance) for key in feed.streams)
                if any(map(PurePath(failure.folder).is_relative_to, folders)):
                    in_block |= feed.reuse.of_all(block.replications) == failure.instance
            has_failed.append(in_block)
        is_settled: NDArray[np.bool_] = condition.observations.ok | np.concatenate(has_failed)
        return ~is_settled

    def is_random(self, response: str) -> bool:
        """Whether the response depends on a stochastic actor."""
        return _is_random(self.manifest, response)

    @property
    def missing(self) -> int:
        return sum(condition.missing for condition in self.conditions)

    @property
    def replications(self) -> int:
        return sum(condition.replications for condition in self.conditions)


def load_findings(manifest: Manifest, ledger: Ledger) -> Findings:
    """Read the responses of a plan's replications from the ledger, and estimate their means."""
    blocks = _blocks_by_condition(manifest)
    conditions = []
    for no, factors in manifest.conditions.items():
        observed = observe(ledger, blocks[no], manifest.responses, manifest.definitions)
        estimates = {name: _estimate(manifest, observed, name) for name in manifest.responses}
        conditions.append(ConditionFindings(no, factors, blocks[no], observed, estimates))
    counts, failures = _count_executions(manifest, ledger)
    return Findings(manifest, conditions, counts, failures)


def count_findings(manifest: Manifest, ledger: Ledger) -> Findings:
    """Return findings with only the counts of executions. They take no memory for a replication."""
    conditions = []
    blocks = _blocks_by_condition(manifest)
    for no, count in manifest.replications().items():
        unread = unobserved(count, manifest.responses)
        conditions.append(ConditionFindings(no, manifest.conditions[no], blocks[no], unread, {}))
    return Findings(manifest, conditions, *_count_executions(manifest, ledger))


def _blocks_by_condition(manifest: Manifest) -> dict[int, list[Block]]:
    blocks = defaultdict(list)
    for block in sorted(manifest.blocks, key=lambda block: block.start):
        blocks[block.condition].append(block)
    return blocks


def _is_random(manifest: Manifest, response: str) -> bool:
    feeds = manifest.blocks[0].feeds
    measured = manifest.definition(response).measured or [response]
    return any(feeds[response_node(name)].reuse != ONCE for name in measured)


def _estimate(manifest: Manifest, observed: Observations, response: str) -> Estimate:
    definition = manifest.definition(response)
    sample, skew = observed.sample(response), manifest.interval == "skew"
    if not _is_random(manifest, response):
        return definition.statistic.exact(sample, observed.clusters, manifest.confidence)
    estimate = definition.statistic.estimate(
        sample, observed.clusters, manifest.confidence, skew, has_unit=bool(definition.unit)
    )
    return of_scrambles(estimate, manifest.confidence) if manifest.scramble_points else estimate


def _count_executions(manifest: Manifest, ledger: Ledger) -> tuple[dict[str, Count], list[Failure]]:
    nodes = manifest.stream_nodes()
    counts = dict.fromkeys(manifest.nodes, Count())
    failures = []
    for key, needed in demand(manifest.blocks).items():
        failed = [failure for failure in ledger.failures(key) if failure.instance in needed]
        finished = len(needed) - len(needed.without(ledger.done(key)))
        so_far = counts[nodes[key]]
        counts[nodes[key]] = Count(
            so_far.needed + len(needed), so_far.done + finished, so_far.failed + len(failed)
        )
        failures += failed
    return counts, failures
