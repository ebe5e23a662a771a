"""Test whether each model uses its seed, and only its seed.

One replication is run as usual. Each model then runs again on the very same inputs: once with the
same seed, and if it is stochastic with other seeds too.
"""

import uuid
from dataclasses import replace
from fractions import Fraction

from splashflow.experiment.replicator import Replicator
from splashflow.experiment.request import Request
from splashflow.plan.ranges import Ranges
from splashflow.plan.reuse import ONCE, Numbering
from splashflow.plan.streams import Feed, Stream, demand
from splashflow.report.study import Report
from splashflow.store import records
from splashflow.studies.diagnosis import checks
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
        trials = {name: _trial(plan.streams[block.feeds[name].stream]) for name in models}
        needed = demand([block])
        for name, trial in trials.items():
            plan.streams[trial.key] = trial
            count = 1
            if models[name].has_own_noise:
                count = min([self._runs, *(seeds.count for seeds in trial.seeds.values())])
            needed[trial.key] = Ranges([range(1, count + 1)])
        replicator.execute(needed)

        diagnosis = Diagnosis()
        for key in needed:
            diagnosis.failures += replicator.ledger.failures(key)
        means = {}
        for name, node in models.items():
            first = self._outputs(replicator, block.feeds[name].stream).get(1)
            repeats = self._outputs(replicator, trials[name].key)
            diagnosis.runs[name] = len(repeats) + 1 if first else len(repeats)
            if first is None or 1 not in repeats:
                remedy = "mend the failure, in it or upstream"
                diagnosis.findings += [Finding(name, "untested", "it could not be tested", remedy)]
                continue
            diagnosis.findings += checks.check_repeatable(node, first, repeats[1])
            diagnosis.findings += checks.check_seed_use(node, repeats, trials[name])
            means[name] = checks.field_means(repeats, self._runs)
        diagnosis.findings += checks.check_independence(means)
        return report(diagnosis, self.folder)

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
