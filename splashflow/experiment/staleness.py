"""Brings what a folder knows of changed dependencies into an experiment's plan."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from splashflow.errors import shown
from splashflow.plan import key_parts
from splashflow.plan.loading import Project
from splashflow.store.folder import Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest
from splashflow.store.revisions import Revisions, nodes_to_rerun

FOLDER_PARTS = (key_parts.REVISION, key_parts.RERUNS)
"""The parts of a recipe that mean something only in the folder that it was run in."""


def revise(project: Project, folder: Folder, ledger: Ledger, rerun: Sequence[str]) -> Revisions:
    """Give the project's streams, and all that are planned later, their revisions in a folder.

    `rerun` names the actors that are to run afresh.
    """
    plan = project.plan
    revisions = Revisions(plan.graph, folder, ledger, nodes_to_rerun(plan.graph, rerun))
    if plan.use_revisions(revisions.parts) and project.blocks:
        conditions = {condition.no: condition for condition in plan.experiment.conditions}
        counts = {conditions[block.condition]: block.count for block in project.blocks}
        project.blocks[:] = plan.blocks(project.blocks[0].numbering, counts)
    return revisions


def changed_files(project: Project, saved: Manifest, root: Path) -> list[str]:
    """Return the files that a plan's runs in the folder `root` read, and that have changed since."""
    folder, graph = Folder(root), project.plan.graph
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        revisions = Revisions(graph, folder, ledger)
    paths = {
        revisions.surroundings.path(node, label)
        for key, node in saved.stream_nodes().items()
        if node in graph.nodes
        for label in revisions.changed_files(node, key)
    }
    return sorted(map(shown, paths))
