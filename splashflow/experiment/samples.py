"""Sample data for a mapping: one run of an actor and of all that feeds it, with default parameters."""

import contextlib
from pathlib import Path

from splashflow.engine.backends import Computing
from splashflow.errors import Problems
from splashflow.experiment.replicator import replicating
from splashflow.experiment.results.findings import Findings
from splashflow.plan.actions import Load
from splashflow.plan.loading import Project, documents, load
from splashflow.plan.nesting import owner
from splashflow.plan.settings import Overrides
from splashflow.plan.wiring import Endpoint
from splashflow.spec.workflow import Workflow
from splashflow.store import records
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger
from splashflow.tables.table import Table

SAMPLES = Path("results", ".samples")


def run_sample(file: Path, actors: list[str]) -> tuple[Findings, Folder]:
    workflow, _ = documents(file, None, Problems())
    project = _upstream(workflow, actors)
    folder = Folder(project.folder(SAMPLES))
    with replicating(
        project, folder, Computing("local", None, None, "all"), lambda _: None
    ) as runner:
        runner.add(project.blocks)
        return runner.conclude(), folder


def sample(workflow: Workflow, source: Endpoint) -> Table | None:
    """None if it has yet to be made, or is from before a change."""
    project = _upstream(workflow, [source.actor])
    action = project.plan.graph.nodes[source.actor].action
    if isinstance(action, Load):
        return action.parsed.table if action.parsed else {}
    folder = Folder(project.folder(SAMPLES))
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        kept = ledger.records(project.blocks[0].feeds[source.actor].stream, range(1, 2))
    return (records.decode(kept[0], source.port, folder.root).table or {}) if kept else None


def _upstream(workflow: Workflow, actors: list[str]) -> Project:
    needed = list(map(owner, actors))
    for name in needed:
        sources = {owner(link.source) for link in workflow.links if owner(link.target) == name}
        needed += sorted(sources - set(needed))
    parts = {
        "members": tuple(member for member in workflow.members if member.name in needed),
        "links": tuple(link for link in workflow.links if owner(link.target) in needed),
        "responses": (),
        "eml": None,
    }
    return load(workflow.model_copy(update=parts), None, Overrides(replications=1))
