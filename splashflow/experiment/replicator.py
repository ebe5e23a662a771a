"""The one verb that studies share: add these replications to these conditions."""

import contextlib
import functools
import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict

from splashflow.engine.backends import Computing
from splashflow.engine.coordinator import Activity, Coordinator, Progress
from splashflow.errors import InputError, RunError, shown
from splashflow.experiment.results.findings import Findings, find
from splashflow.experiment.results.tabulation import tabulate
from splashflow.plan.actions import Program
from splashflow.plan.loading import Project
from splashflow.plan.outline import outline
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import Block, demand
from splashflow.store import provenance
from splashflow.store.folder import OUTLINE, PLAN, TABLES, Folder, stream_folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, Planning, describe, read_manifest


class Replicator:
    def __init__(self, project: Project, folder: Folder, coordinator: Coordinator) -> None:
        self.project = project
        self.folder = folder
        self.blocks: list[Block] = []
        self.planning: Planning | None = None
        self.saved = saved_plan(folder)
        self.continues = False
        """The saved plan is this experiment's own, so adding to it replaces nothing."""
        self._coordinator = coordinator

    @property
    def ledger(self) -> Ledger:
        return self._coordinator.ledger

    @property
    def workers(self) -> int:
        return self._coordinator.backend.size

    @property
    def activity(self) -> Activity:
        return self._coordinator.activity

    def add(self, blocks: Sequence[Block]) -> None:
        self.blocks += blocks
        if not self.folder.holds(plans := self._plans()) and not self._only_adds():
            self.folder.archive()
        self.folder.write(plans | self._outline)
        self.continues = True
        self.execute(demand(blocks))

    def announce(self, blocks: Sequence[Block]) -> None:
        """For a study whose blocks grow: say what they are so far, unless its results stand."""
        self.blocks = list(blocks)
        if not (self.folder.root / TABLES[0]).exists():
            self.folder.write(self._plans() | self._outline)
        else:
            self.folder.superseded.touch()

    def grow(self, blocks: Sequence[Block]) -> bool:
        """Run these in place of the blocks so far. True if all of them succeed."""
        self.announce(blocks)
        self.execute(needed := demand(blocks))
        return not any(ranges.without(self.ledger.done(key)) for key, ranges in needed.items())

    def execute(self, needed: Mapping[str, Ranges]) -> None:
        """Bring about executions that belong to no replication."""
        self._coordinator.run(needed)

    def _only_adds(self) -> bool:
        if not self.continues:
            return False
        same_rounds = self.saved is not None and self.saved.blocks == self.blocks
        return same_rounds or not (self.folder.root / TABLES[0]).exists()

    def conclude(self) -> Findings:
        """Write the tables. Any that they replace go to history/."""
        findings = find(
            describe(self.project, self.blocks, self.planning), self._coordinator.ledger
        )
        files, links = provenance.condition_files(self.project.plan, self.blocks)
        tables = tabulate(findings)
        outdated = any((self.folder.root / name).exists() for name in TABLES if name not in tables)
        if outdated or not self.folder.holds(files | tables):
            self.folder.archive()
        if not (self.folder.root / TABLES[0]).exists():
            self.folder.retire_report()
        self.folder.write(self._plans() | self._outline | files | tables)
        self.folder.superseded.unlink(missing_ok=True)
        self.folder.link(links)
        for name, node in self.project.plan.graph.nodes.items():
            places = {stream_folder(name, block.feeds[name].stream) for block in self.blocks}
            gone = not any((self.folder.root / place).exists() for place in places)
            gone = gone and self._coordinator.keep != "none"
            if gone and isinstance(node.action, Program) and (kept := findings.counts[name].done):
                self.activity.notes[name, "runs whose files are gone were read from the ledger"] = (
                    kept
                )
        return findings

    @functools.cached_property
    def _outline(self) -> dict[str, bytes]:
        """Apart from the plan, since a new description replaces no result."""
        whole = outline(self.project.plan.graph, self.project.stated)
        return {OUTLINE: json.dumps(asdict(whole), indent=1).encode()}

    def _plans(self) -> dict[str, bytes]:
        rounds = self.project.plan.experiment.is_adaptive or any(b.start for b in self.blocks)
        return {
            PLAN: describe(self.project, self.blocks, self.planning).to_json().encode(),
            "experiment.eml": provenance.experiment_eml(
                self.project.plan, self.folder.root, () if rounds else self.blocks
            ),
        }


def saved_plan(folder: Folder) -> Manifest | None:
    """One that cannot be read is as good as none. It goes to history/ like any other."""
    with contextlib.suppress(InputError):
        return read_manifest(folder.root / PLAN)
    return None


@contextlib.contextmanager
def replicating(
    project: Project, folder: Folder, computing: Computing, watch: Callable[[Progress], None]
) -> Iterator[Replicator]:
    actions = {name: node.action for name, node in project.plan.graph.nodes.items()}
    try:
        with folder.locked(), contextlib.closing(Ledger(folder.ledger, write=True)) as ledger:
            backend = computing.start(folder.root, actions)
            try:
                coordinator = Coordinator(
                    project.plan, folder.root, ledger, backend, watch, computing.keep
                )
                yield Replicator(project, folder, coordinator)
            finally:
                backend.stop()
    except (OSError, sqlite3.Error) as error:
        raise RunError(
            f"cannot write to {shown(folder.root)}: {error}\n"
            "  if the disk is full, free some space; the same command then resumes"
        ) from error
