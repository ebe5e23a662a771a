"""What a run would do, and why."""

import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from splashflow.experiment import saved
from splashflow.experiment.adaptive.priors import Priors
from splashflow.experiment.adaptive.rounds import Rounds
from splashflow.experiment.replicator import saved_plan
from splashflow.experiment.results.findings import Findings, count_findings, load_findings
from splashflow.plan import key_parts
from splashflow.plan.actions import DATA
from splashflow.plan.loading import Project
from splashflow.plan.streams import Block, Plan, Stream, demand
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, describe

_MOST_REPLICATIONS_READ = 1_000_000
"""Beyond this, a dry run only counts. Reading takes about 100 bytes for each replication."""


@dataclass
class Forecast:
    """How many executions of one node are needed, how many must still run, and why."""

    needed: int = 0
    to_run: int = 0
    reasons: list[str] = field(default_factory=list)


def dry_run(
    project: Project, folder: Folder, workers: int, repeat: Manifest | None
) -> tuple[Findings, dict[str, Forecast]]:
    """Return what the folder already has of the experiment, and each node's forecast.

    For an experiment in rounds, that covers the rounds so far, and the next if those are done.
    """
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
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
        return findings, forecast(project.plan, blocks, ledger)


def forecast(plan: Plan, blocks: Sequence[Block], ledger: Ledger) -> dict[str, Forecast]:
    """Compare what these blocks need with what the ledger has, for each node."""
    forecasts: dict[str, Forecast] = defaultdict(Forecast)
    earlier_recipes = {name: ledger.recipes(name) for name in plan.graph.nodes}
    for key, needed in demand(blocks).items():
        stream, finished = plan.streams[key], ledger.done(key)
        to_run = needed.without(finished)
        failed = sum(failure.instance in to_run for failure in ledger.failures(key))
        reasons = ["failed last time"] if failed else []
        if len(to_run) > failed:
            changes = [] if finished else _changes(stream, earlier_recipes[stream.node])
            reasons += changes or ["not run yet"]
        entry = forecasts[stream.node]
        entry.needed += len(needed)
        entry.to_run += len(to_run)
        entry.reasons = list(dict.fromkeys(entry.reasons + reasons))
    return dict(forecasts)


def _changes(stream: Stream, earlier_recipes: Sequence[Mapping[str, str]]) -> list[str]:
    """Say how a stream differs from the most alike of those that its node has run."""
    differences = [saved.differing_parts(stream.recipe, recipe) for recipe in earlier_recipes]
    fewest = min(differences, key=len, default=[])
    only_input = key_parts.DATA_PREFIX + DATA
    return [f"{part.replace(only_input, 'its input')} changed" for part in fewest]
