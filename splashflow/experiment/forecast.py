"""What a run would do, and why."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from splashflow.errors import NOWHERE, Problem
from splashflow.experiment import saved, staleness
from splashflow.experiment.adaptive.priors import Priors
from splashflow.experiment.adaptive.rounds import Rounds
from splashflow.experiment.origins import Origins
from splashflow.experiment.reasons import Reasons
from splashflow.experiment.replicator import saved_plan
from splashflow.experiment.results.findings import Findings, count_findings, load_findings
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block, Plan, demand
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, describe

_MOST_REPLICATIONS_READ = 1_000_000
"""Beyond this, a dry run only counts. Reading takes about 100 bytes for each replication."""
_CARRIED_OVER = (
    "an output gained fields; a run repeats only if its files are gone or its input differs"
)


@dataclass
class Forecast:
    """How many executions of one node are needed, how many must still run, and why."""

    needed: int = 0
    to_run: int = 0
    reasons: list[str] = field(default_factory=list)


def dry_run(
    project: Project, folder: Folder, workers: int, repeat: Manifest | None, rerun: Sequence[str]
) -> tuple[Findings, dict[str, Forecast]]:
    """Return what the folder already has of the experiment, and each node's forecast.

    For an experiment in rounds, that covers the rounds so far, and the next if those are done.
    Changes that may have outdated kept results are added to the project's warnings.
    """
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        revisions = staleness.revise(project, folder, ledger, rerun)
        if repeat:
            blocks, planning = saved.expand(repeat, project.plan), repeat.planning
        elif project.plan.experiment.is_adaptive:
            priors = Priors(project, folder.root)
            rounds = Rounds(project, ledger, priors, saved_plan(folder), workers)
            blocks, planning = rounds.preview(), rounds.planning
        else:
            blocks, planning = project.blocks, None
        is_large = sum(block.count for block in blocks) > _MOST_REPLICATIONS_READ
        load = count_findings if is_large and not planning else load_findings
        findings = load(describe(project, blocks, planning), ledger)
        doubts = revisions.warnings(project.plan.streams[key] for key in demand(blocks))
        project.warnings.extend(Problem(NOWHERE, doubt) for doubt in doubts)
        why, origins = Reasons(ledger, revisions), Origins(project.plan, ledger, revisions)
        return findings, forecast(project.plan, blocks, ledger, why, origins)


def forecast(
    plan: Plan, blocks: Sequence[Block], ledger: Ledger, why: Reasons, origins: Origins
) -> dict[str, Forecast]:
    """Compare what these blocks need with what the ledger has, for each node."""
    forecasts: dict[str, Forecast] = defaultdict(Forecast)
    for key, needed in demand(blocks).items():
        stream, finished = plan.streams[key], ledger.done(key)
        to_run = needed.without(finished)
        failed = sum(failure.instance in to_run for failure in ledger.failures(key))
        reasons = ["failed last time"] if failed else []
        if len(to_run) > failed:
            changes = [] if finished else why.of(stream)
            if (origin := origins.of(stream)) and not finished:
                to_run, changes = to_run.without(ledger.done(origin)), []
                reasons.append(_CARRIED_OVER)
            if to_run:
                reasons += changes or ["not run yet"]
        entry = forecasts[stream.node]
        entry.needed += len(needed)
        entry.to_run += len(to_run)
        entry.reasons = list(dict.fromkeys(entry.reasons + reasons))
    return dict(forecasts)
