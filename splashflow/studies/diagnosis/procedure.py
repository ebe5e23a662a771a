"""Test whether each model uses its seed, and only its seed.

One replication is run as usual. Each model then runs again on the very same inputs: once with the
same seed, and if it is stochastic with other seeds too.
"""

import uuid
from dataclasses import replace
from fractions import Fraction

from splashflow.experiment.replicator import Replicator
from splashflow.experiment.request import Request
from splashflow.plan.graph import Node
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import ONCE, Numbering
from splashflow.plan.streams import Feed, Stream, demand
from splashflow.report.study import Report
from splashflow.store import records
from splashflow.studies.diagnosis import checks, loops
from splashflow.studies.diagnosis.checks import Finding, Outputs
from splashflow.studies.diagnosis.report import Diagnosis, report


class Diagnose:
    """The procedure behind `splashflow diagnose`. `runs` is how many seeds each model is given."""

    def __init__(self, request: Request, runs: int) -> None:
        self.project = request.load(replications=1, sampling="random", scramble_points=None)
        self.folder = request.folder(self.project, "diagnose")
        self._runs = runs

    def run(self, replicator: Replicator) -> Report:
        plan = self.project.plan
        plain = Numbering(dict.fromkeys(plan.experiment.fractions, Fraction(1)))
        [block] = plan.blocks(plain, {plan.experiment.conditions[0]: 1})
        models = {name: node for name, node in plan.graph.nodes.items() if node.runnable}
        # Of a loop, it is the first segment that is tested.
        streams = {name: plan.streams[block.feeds[name].streams[0]] for name in models}
        trials = {name: _trial(stream) for name, stream in streams.items()}
        counts = {name: self._count(node, trials[name]) for name, node in models.items()}
        members = loops.stochastic_members(models.values())
        for member, loop in members:
            trials[member.name] = loops.with_seeds_of(member.name, _trial(streams[loop]))
            counts[member.name] = self._count(member, trials[member.name])
        needed = demand([block])
        for name, trial in trials.items():
            plan.streams[trial.key] = trial
            needed[trial.key] = Ranges([range(1, counts[name] + 1)])
        replicator.execute(needed)

        diagnosis = Diagnosis()
        for key in needed:
            diagnosis.failures += replicator.ledger.failures(key)
        means = {}
        for name, node in models.items():
            first = self._outputs(replicator, streams[name].key).get(1)
            repeats = self._outputs(replicator, trials[name].key)
            diagnosis.runs[name] = len(repeats) + 1 if first else len(repeats)
            if first is None or 1 not in repeats:
                remedy = "mend the failure, in it or upstream"
                diagnosis.findings += [Finding(name, "untested", "it could not be tested", remedy)]
                continue
            if node.body:
                diagnosis.findings += loops.check_repeatable(node, first, repeats[1])
                continue
            diagnosis.findings += checks.check_repeatable(node, first, repeats[1])
            diagnosis.findings += checks.check_seed_use(node, repeats, trials[name])
            means[name] = checks.field_means(repeats, self._runs)
        for member, _ in members:
            trial = trials[member.name]
            repeats = loops.runs_of(member.name, self._outputs(replicator, trial.key), trial)
            diagnosis.runs[member.name] = len(repeats)
            if 1 in repeats:
                diagnosis.findings += checks.check_seed_use(member, repeats, trial)
                means[member.name] = checks.field_means(repeats, self._runs)
        diagnosis.findings += checks.check_independence(means)
        return report(diagnosis, self.folder)

    def _count(self, node: Node, trial: Stream) -> int:
        """Return how many seeds a model is tried with. In a loop, its members are tried in turn."""
        if node.body or not node.has_own_noise:
            return 1
        return min([self._runs, *(seeds.count for seeds in trial.seeds.values())])

    def _outputs(self, replicator: Replicator, stream: str) -> dict[int, Outputs]:
        """Return the outputs of each of a stream's instances that succeeded."""
        outputs = {}
        for first, chunk in replicator.ledger.chunks(stream, range(1, self._runs + 1)):
            for instance, record in enumerate(chunk, first):
                ports = records.ports(record)
                outputs[instance] = {p: records.decode(record, p, self.folder) for p in ports}
        return outputs


def _trial(stream: Stream) -> Stream:
    """Return the same model and seeds on its first inputs and draws, under a new key to run afresh."""
    feeds = {port: Feed(feed.stream, ONCE) for port, feed in stream.feeds.items()}
    values = {port: dict(parameters) for port, parameters in stream.values.items()}
    if stream.draws:
        for (port, name), [value] in stream.draws.values(range(1, 2)).items():
            values[port][name] = value
    return replace(stream, key=uuid.uuid4().hex, feeds=feeds, values=values, draws=None)
