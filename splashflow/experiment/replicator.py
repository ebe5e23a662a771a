"""Run replications of an experiment, and keep its folder in step with them."""

import contextlib
import functools
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace

from splashflow.engine.backends import Computing
from splashflow.engine.coordinator import Activity, Coordinator, Progress
from splashflow.engine.watching import Watcher
from splashflow.errors import InputError, RunError, shown
from splashflow.experiment import staleness
from splashflow.experiment.carrying import Carrier
from splashflow.experiment.reasons import Reasons, differing_parts
from splashflow.experiment.rereading import corrected_datasets, misread_outputs
from splashflow.experiment.results.findings import Findings, load_findings
from splashflow.experiment.results.tabulation import tabulate
from splashflow.mapping.corrections import is_correction
from splashflow.plan.key_parts import MAPPING, RESPONSE
from splashflow.plan.loading import Project
from splashflow.plan.outline import outline
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import Block, demand
from splashflow.store import provenance
from splashflow.store.folder import OUTLINE, PLAN, TABLES, Folder, stream_folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, Planning, describe, read_manifest
from splashflow.store.revisions import Revisions

_WHY_TABLES_CHANGE = (
    "this folder's tables were made with t intervals, which are too narrow for a skewed response, "
    "and with no floor on executions under a precision; they are now in history/, and no finished "
    "run is repeated on that account (--interval t gives the earlier intervals)"
)


class Incomplete(RunError):
    """A run has failed, and a study's answer would not hold without it."""

    def __init__(
        self, message: str = "a run has failed, and an answer that left it out could be wrong"
    ) -> None:
        super().__init__(message)


class Replicator:
    """Runs blocks of replications for an experiment or a study, in a folder that it has locked.

    Whatever the ledger already has is not run again, so its users resume and run in parallel with
    no code of their own for that. They call `add` or `grow` as often as they like, and then
    `conclude`.
    """

    def __init__(
        self,
        project: Project,
        folder: Folder,
        coordinator: Coordinator,
        revisions: Revisions,
        say: Callable[[str], None],
    ) -> None:
        self.project = project
        self.folder = folder
        self.say = say
        """Shows the user a line at once, if progress is being shown."""
        self.blocks: list[Block] = []
        """The replications that make up the experiment so far."""
        self.planning: Planning | None = None
        self.saved = saved_plan(folder)
        """The plan that was in the folder at the start."""
        self.continues = False
        """Whether the folder's plan is this experiment's, so that adding to it replaces nothing."""
        self.findings: Findings | None = None
        """What `summarise` or `conclude` last returned."""
        self._coordinator = coordinator
        self._revisions = revisions
        self._reasons = Reasons(coordinator.ledger, revisions)
        self._carrier = Carrier(coordinator, revisions)
        self._used: dict[str, None] = {}
        """The keys of all the streams that have been needed so far."""
        self._doubts: list[str] = []
        is_from_before_skew = self.saved is not None and self.saved.interval is None
        if (
            is_from_before_skew
            and self._has_tables()
            and project.plan.experiment.interval == "skew"
        ):
            self.activity.remarks.append(_WHY_TABLES_CHANGE)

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
        """Add these replications to the experiment, save its plan, and run them."""
        self.blocks += blocks
        plan_files = self._plan_files()
        if not self.folder.holds(plan_files) and not self._replaces_nothing():
            self.folder.archive()
        self.folder.write(plan_files | self._outline_file)
        self.continues = True
        self.execute(demand(blocks))

    def announce(self, blocks: Sequence[Block]) -> None:
        """Make these the experiment's blocks, without running them.

        This is for a study whose blocks grow. If the folder holds finished results, their plan
        stays until the study concludes, since the study may only be repeating them.
        """
        self.blocks = list(blocks)
        if self._has_tables():
            self.folder.superseded.touch()
        else:
            self.folder.write(self._plan_files() | self._outline_file)

    def grow(self, blocks: Sequence[Block]) -> bool:
        """Run these in place of the blocks so far. Return whether all of them succeeded."""
        self.announce(blocks)
        needed = demand(blocks)
        self.execute(needed)
        return not any(ranges.without(self.ledger.done(key)) for key, ranges in needed.items())

    def execute(self, needed: Mapping[str, Ranges], *, explain: bool = True) -> None:
        """Run these instances of these streams, without making them part of the experiment.

        `explain` says why actors run again, and what may be outdated. That takes time for every
        stream so far, so a study with many rounds leaves it to its first, and to `conclude`.
        """
        self._carrier.carry(needed)
        if explain:
            self._note_corrections(needed)
            self._explain([key for key in needed if key not in self._used])
        self._used |= dict.fromkeys(needed)
        self._coordinator.run(needed)
        if explain:
            self._remark_on_doubts()

    @contextlib.contextmanager
    def showing(self, convert: Callable[[Progress], Progress]) -> Iterator[None]:
        """Show progress as `convert` restates it, for runs that are only a part of the work."""
        watch = self._coordinator.watch
        self._coordinator.watch = lambda progress: watch(convert(progress))
        try:
            yield
        finally:
            self._coordinator.watch = watch

    def _explain(self, keys: Sequence[str]) -> None:
        """Say why any actors that have earlier results must run these streams anew."""
        plan, reasons = self.project.plan, self.activity.reasons
        told = set(reasons)
        for stream in map(plan.streams.__getitem__, keys):
            if plan.graph.nodes[stream.node].runnable is None or self.ledger.done(stream.key):
                continue
            if new := self._reasons.of(stream):
                reasons[stream.node] = list(dict.fromkeys([*reasons.get(stream.node, []), *new]))
        for node in reasons:
            if node not in told:
                self.say(f"{node} runs again: {'; '.join(reasons[node])}")

    def _remark_on_doubts(self) -> None:
        """Bring up to date the remarks on what may have outdated the results."""
        streams = map(self.project.plan.streams.__getitem__, self._used)
        others = [remark for remark in self.activity.remarks if remark not in self._doubts]
        self._doubts = [*self._revisions.warnings(streams), *self._coordinator.watcher.remarks()]
        self.activity.remarks[:] = [*others, *self._doubts]

    def _note_corrections(self, keys: Iterable[str]) -> None:
        """Tell the user of each stream that runs only because its stored results need correcting."""
        for stream in (self.project.plan.streams[key] for key in keys):
            corrections = list(filter(is_correction, stream.recipe))
            if not corrections or self.ledger.done(stream.key):
                continue
            for earlier in self.ledger.recipes(stream.node):
                added = [part for part in corrections if part not in earlier]
                remark = (
                    f"{stream.node} and what depends on it ran again, "
                    f"because {' and '.join(added)} has been corrected"
                )
                is_cause = added and set(differing_parts(stream.recipe, earlier)) <= {
                    *added,
                    MAPPING,
                    RESPONSE,
                }
                if is_cause and remark not in self.activity.remarks:
                    self.activity.remarks.append(remark)

    def stop_watching(self) -> None:
        """Say that no more will run. The system is slow to end a watch, and can do so meanwhile."""
        self._coordinator.watcher.close()

    def summarise(self) -> Findings:
        """Return the estimates from the blocks so far. Nothing is written."""
        manifest = describe(self.project, self.blocks, self.planning)
        findings = load_findings(manifest, self.ledger)
        self.findings = replace(findings, was_cancelled=self.activity.failed_fast)
        return self.findings

    def conclude(self, further: Callable[[Findings], dict[str, bytes]] | None = None) -> Findings:
        """Write the tables, and return the estimates. Tables that they replace go to history/.

        `further` makes more tables from the estimates.
        """
        self._remark_on_doubts()
        findings = self.summarise()
        condition_files, links = provenance.condition_files(self.project.plan, self.blocks)
        tables = tabulate(findings) | (further(findings) if further else {})
        outdated = any((self.folder.root / name).exists() for name in TABLES if name not in tables)
        if outdated or not self.folder.holds(condition_files | tables):
            self.folder.archive()
        if not self._has_tables():
            self.folder.retire_report()
        self.folder.write(self._plan_files() | self._outline_file | condition_files | tables)
        self.folder.superseded.unlink(missing_ok=True)
        self.folder.link(links)
        if self._coordinator.computing.keep != "none":
            self._note_deleted_runs(findings)
        self._note_misread_tables()
        return findings

    def _note_misread_tables(self) -> None:
        """Tell the user of tables that an earlier version read otherwise than this one does."""
        plan, activity = self.project.plan, self.activity
        remarks = misread_outputs(plan.graph, self.blocks, self.ledger, self.folder.root)
        for name, reason in corrected_datasets(plan, self.blocks, self.ledger).items():
            if activity.executed[name]:
                remarks.append(reason)
        activity.remarks += [remark for remark in remarks if remark not in activity.remarks]

    def _note_deleted_runs(self, findings: Findings) -> None:
        """Tell the user of programs whose results were reused although their files are gone."""
        for name, node in self.project.plan.graph.nodes.items():
            count = findings.counts[name].done
            if not (node.runnable and node.action.has_run_folder) or not count:
                continue
            folders = {stream_folder(name, block.feeds[name].stream) for block in self.blocks}
            if not any((self.folder.root / folder).exists() for folder in folders):
                note = "runs whose files are gone were read from the ledger"
                self.activity.notes[name, note] = count

    def _has_tables(self) -> bool:
        return (self.folder.root / TABLES[0]).exists()

    def _replaces_nothing(self) -> bool:
        """Whether a new plan file may overwrite the folder's, with no copy kept in history/."""
        if not self.continues:
            return False
        same_blocks = self.saved is not None and self.saved.blocks == self.blocks
        return same_blocks or not self._has_tables()

    @functools.cached_property
    def _outline_file(self) -> dict[str, bytes]:
        """This is kept apart from the plan, since a new description replaces no result."""
        workflow_outline = outline(self.project.plan.graph, self.project.stated)
        return {OUTLINE: json.dumps(asdict(workflow_outline), indent=1).encode()}

    def _plan_files(self) -> dict[str, bytes]:
        plan = self.project.plan
        in_rounds = plan.experiment.is_adaptive or any(block.start for block in self.blocks)
        listed_blocks = () if in_rounds else self.blocks
        return {
            PLAN: describe(self.project, self.blocks, self.planning).to_json().encode(),
            "experiment.eml": provenance.experiment_eml(plan, self.folder.root, listed_blocks),
        }


def saved_plan(folder: Folder) -> Manifest | None:
    """Return the folder's plan, or None if it has none that can be read."""
    try:
        return read_manifest(folder.root / PLAN)
    except InputError:
        return None


@contextlib.contextmanager
def replicating(
    project: Project,
    folder: Folder,
    computing: Computing,
    watch: Callable[[Progress], None],
    say: Callable[[str], None] = lambda line: None,
) -> Iterator[Replicator]:
    """Lock the folder, start the workers, and yield a Replicator.

    `watch` is told of progress, and `say` of why actors run again.
    """
    actions = {name: node.action for name, node in project.plan.graph.nodes.items()}
    try:
        with folder.locked(), contextlib.closing(Ledger(folder.ledger, write=True)) as ledger:
            revisions = staleness.revise(project, folder, ledger, computing.actors_to_rerun)
            sees_workers = computing.scheduler is None
            watcher = Watcher(project.plan, ledger, revisions, sees_workers=sees_workers)
            backend = computing.start(folder.root, actions)
            try:
                ledger.set_reruns(revisions.reruns)
                coordinator = Coordinator(
                    project.plan, folder.root, ledger, backend, watcher, watch, computing
                )
                yield Replicator(project, folder, coordinator, revisions, say)
            finally:
                watcher.close()
                backend.stop()
    except (OSError, sqlite3.Error) as error:
        raise RunError(
            f"cannot write to {shown(folder.root)}: {error}\n"
            "  if the disk is full, free some space; the same command then resumes"
        ) from error
