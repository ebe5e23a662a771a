"""Sample data for a mapping: one run of an actor and of all that feeds it, with default parameters."""

import contextlib
from pathlib import Path

from splashflow.engine.backends import Computing
from splashflow.errors import Problems
from splashflow.experiment import staleness
from splashflow.experiment.replicator import replicating
from splashflow.experiment.results.findings import Findings
from splashflow.plan.loading import Project, load, read_documents, safe_name
from splashflow.plan.nesting import initial_output, top_level_actor
from splashflow.plan.settings import Overrides
from splashflow.plan.wiring import Endpoint
from splashflow.spec.workflow import Workflow
from splashflow.store import records
from splashflow.store.folder import Folder, run_folder
from splashflow.store.ledger import Ledger
from splashflow.tables.table import Table

SAMPLES = Path("results", ".samples")


def run_sample(file: Path, actors: list[str]) -> tuple[Findings, Folder]:
    """Run these actors of a workflow once. Return the findings, and the folder of the samples."""
    workflow, _ = read_documents(file, None, Problems())
    project = _load_upstream(workflow, actors)
    folder = Folder(project.folder(SAMPLES))
    computing = Computing("local", None, None, "all")
    with replicating(project, folder, computing, lambda _: None) as replicator:
        replicator.add(project.blocks)
        return replicator.conclude(), folder


def read_sample(workflow: Workflow, source: Endpoint) -> Table | None:
    """Return an output's sample, or None if none has been made since the workflow last changed."""
    project = _load_upstream(workflow, [source.actor])
    stored_in = source.actor if source.actor in project.plan.graph.wiring.actors else source.node
    action = project.plan.graph.nodes[stored_in].action
    if action.stored_table is not None:
        return action.stored_table
    folder, _, stored = _first_execution(project, stored_in)
    if not stored:
        return None
    return records.decode(stored[0], source.port, folder.root).table or {}


def sample_folder(workflow: Workflow, actor: str) -> Path | None:
    """Return the folder in which an actor's sample ran, even if it failed, or None if it has none."""
    project = _load_upstream(workflow, [actor])
    loop = project.plan.graph.wiring.loops.of_actor.get(actor)
    folder, stream, _ = _first_execution(project, loop or actor)
    path = folder.root / run_folder(loop or actor, stream, 1)
    if loop:  # only the last period before a checkpoint keeps its folder
        return max(path.glob(f"period-*/{safe_name(actor)}"), default=None)
    return path if path.is_dir() else None


def _first_execution(project: Project, node: str) -> tuple[Folder, str, list[bytes]]:
    """Return the samples' folder, a node's stream, and the record of its first run if there is one."""
    folder = Folder(project.folder(SAMPLES))
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        staleness.revise(project, folder, ledger, rerun=())
        stream = project.blocks[0].feeds[node].stream
        return folder, stream, ledger.records(stream, range(1, 2))


def _load_upstream(workflow: Workflow, actors: list[str]) -> Project:
    """Load one replication of the part of a workflow that these actors depend on."""
    needed = [top_level_actor(actor) for actor in actors]
    loops = {member.name: member.loop for member in workflow.members if member.loop}
    for name in needed:  # the list grows as it is walked
        links = [link for link in workflow.links if top_level_actor(link.target) == name]
        named = [text for link in links for text in (link.source, initial_output(link)) if text]
        sources = set(map(top_level_actor, named))
        loop = loops.get(name, name)
        sources |= {member for member in loops if loops[member] == loop}
        needed += sorted(sources - set(needed))
    parts = {
        "members": tuple(member for member in workflow.members if member.name in needed),
        "links": tuple(link for link in workflow.links if top_level_actor(link.target) in needed),
        "loops": tuple(loop for loop in workflow.loops if loop.name in map(loops.get, needed)),
        "responses": (),
        "series": (),
        "eml": None,
    }
    return load(workflow.model_copy(update=parts), None, Overrides(replications=1))
