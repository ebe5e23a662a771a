"""Learns which of the project's files each stream's runs open, and records that in the ledger.

It also stops the experiment if a file changes under the runs that use it.
"""

from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.engine.attribution import Evidence, Verdict, judge
from splashflow.engine.batch import Batch
from splashflow.engine.file_activity import FileActivity, FileHistory
from splashflow.errors import RunError, shown
from splashflow.plan.project_tree import IGNORE_FILE, folder_of, normal_paths, runs_user_code
from splashflow.plan.streams import Plan, Stream
from splashflow.store.dependencies import UNKNOWN, Dependencies
from splashflow.store.ledger import Ledger
from splashflow.store.revisions import Revisions, listed
from splashflow.store.surroundings import LOG_SUFFIXES


@dataclass
class _StreamFiles:
    """What one stream's batches have shown in this invocation."""

    earlier: Dependencies | None
    """Its record from earlier invocations."""
    opened: set[Path] = field(default_factory=set)
    listed: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)
    is_watched: bool = True
    has_results: bool = False


class Watcher:
    """Is told when each batch begins and ends, and keeps the streams' `Dependencies` up to date.

    `sees_workers` is False if the workers may be on other machines.
    """

    def __init__(
        self, plan: Plan, ledger: Ledger, revisions: Revisions, *, sees_workers: bool
    ) -> None:
        self._plan, self._ledger, self._revisions = plan, ledger, revisions
        self._around = revisions.surroundings
        self._sees_workers = sees_workers
        self._activity: FileActivity | None = None
        self._running: dict[tuple[str, int], int] = {}
        """The tick at which each running batch began, by its stream's key and first instance."""
        self._evidence: dict[str, Evidence] = {}
        self._streams: dict[str, _StreamFiles] = {}
        self._saved: dict[str, Dependencies] = {}
        """The record that was last written for each stream."""
        self._unsaved: set[str] = set()
        """The streams whose records later evidence may have outdated."""
        self._hashes: dict[Path, str] = {}
        """The hash of each file when it was first read, or UNKNOWN if it has changed since."""
        self._steady: set[Path] = set()
        """The files that have been read, and have never been seen to change."""
        self._first_written: dict[Path, int] = {}
        """The end of the first batch in which each file was both read and written."""
        self._rewritten: set[Path] = set()
        """The files that runs themselves keep changing."""
        self._in_memory: dict[object, set[Path]] = defaultdict(set)
        """The files that functions have opened, by the function's node and by each source file."""
        self._neighbours: dict[tuple[str, tuple[Path, ...]], dict[str, str]] = {}
        self._records: dict[object, Dependencies] = {}

    def prepare(self, streams: Iterable[Stream], *, has_work: bool) -> None:
        """Get ready for a round of these streams, while no run can be taken for the reader."""
        if has_work and self._activity is None:
            files = {path for stream in self._plan.streams.values() for path in stream.files}
            self._activity = FileActivity(self._around.tree, normal_paths(tuple(files)))
        for stream in streams:
            node = self._plan.graph.nodes[stream.node]
            if stream.key in self._streams or not runs_user_code(node):
                continue
            is_recorded = stream.key in self._revisions.records
            earlier = self._revisions.record_of(stream)
            if earlier and not is_recorded:
                self._ledger.set_dependencies(stream.key, earlier)
            if not has_work:
                continue
            self._streams[stream.key] = _StreamFiles(earlier, is_watched=self._can_watch(stream))
            if node.name not in self._evidence:
                keeps_state = not node.action.has_run_folder
                self._evidence[node.name] = Evidence(folder_of(node), keeps_state)
            if (node.name, stream.files) not in self._neighbours:
                self._learn_names(stream, self._around.names(stream))
                neighbours = {} if self._can_watch(stream) else self._around.neighbours(stream)
                self._neighbours[node.name, stream.files] = neighbours

    def poll(self, looked_at: Container[Path] = ()) -> int:
        """Take in what has happened to the files, before the system's queue fills. Return the tick."""
        assert self._activity is not None
        streams = [self._plan.streams[key] for key in {key for key, _ in self._running}]
        tracked = frozenset[Path]().union(*(normal_paths(stream.files) for stream in streams))
        self._activity.poll(frozenset(stream.node for stream in streams), tracked, looked_at)
        return self._activity.tick

    def begin(self, batch: Batch) -> None:
        self._running[batch.stream.key, batch.instances.start] = self.poll()

    def end(self, batch: Batch, *, has_results: bool) -> None:
        """Record what a batch opened. Raises RunError if its results cannot be trusted."""
        stream = self._plan.streams[batch.stream.key]
        place = (stream.key, batch.instances.start)
        self.poll()
        self._check_tracked_files(stream)
        if place in self._running and stream.key in self._streams:
            files = self._streams[stream.key]
            before = self._progress_of(files)
            self._observe(stream, files, began=self._running[place])
            files.has_results |= has_results
            if files.has_results:
                self._unsaved.add(stream.key)
                if before != self._progress_of(files) or stream.key not in self._saved:
                    self._save(stream)
            self.poll(looked_at=files.opened)
        self._running.pop(place, None)

    def conclude(self) -> None:
        """Record the streams again, by all the evidence that there now is."""
        while self._unsaved:
            self._save(self._plan.streams[self._unsaved.pop()])
        if self._saved:
            self._ledger.drop_unused_dependencies()

    def forget_saved(self) -> None:
        """Note that the ledger was rolled back, and may have lost the latest records."""
        self._unsaved.update(self._saved)
        self._saved.clear()

    def remarks(self) -> list[str]:
        """Return what the user should know of the limits of what was learnt."""
        remarks = [self._activity.trouble] if self._activity and self._activity.trouble else []
        if rewritten := sorted(map(shown, filter(self._is_surely_read, self._rewritten))):
            remarks.append(
                f"runs both read and change {listed(rewritten)}, which is therefore not tracked, "
                "and may make a result depend on the runs before it\n"
                f"  if it is only a cache or a log, list it in {IGNORE_FILE} beside the workflow"
            )
        edited = [path for path, digest in self._hashes.items() if digest == UNKNOWN]
        unsettled = [p for p in edited if p not in self._rewritten and self._is_surely_read(p)]
        if unsettled:
            remarks.append(
                f"{listed(sorted(map(shown, unsettled)))} changed while the runs that read it went on, "
                "so these results may be wrong\n  the same command repeats those runs"
            )
        return remarks

    def close(self) -> None:
        if self._activity:
            self._activity.close()

    def _learn_names(self, stream: Stream, names: frozenset[str]) -> None:
        """Add to the names that a node mentions, and watch what they name outside the tree."""
        assert self._activity is not None
        known = self._evidence[stream.node].names
        if not names <= known:
            known |= names
            outside = self._around.tree.named_outside(names, self._revisions.results_folder)
            self._activity.watch_outside(outside)

    def _progress_of(self, files: _StreamFiles) -> object:
        """Return a value that changes whenever a stream's record must be written again at once."""
        of_all_streams = len(self._steady), len(self._rewritten)
        return len(files.opened), files.is_watched, files.has_results, of_all_streams

    def _is_elsewhere(self, stream: Stream) -> bool:
        runnable = self._plan.graph.nodes[stream.node].runnable
        return runnable is not None and runnable.action.host is not None

    def _can_watch(self, stream: Stream) -> bool:
        is_complete = self._activity is not None and self._activity.is_complete
        return is_complete and self._sees_workers and not self._is_elsewhere(stream)

    def _check_tracked_files(self, stream: Stream) -> None:
        assert self._activity is not None
        digests, tree = self._plan.graph.digests, self._around.tree
        if changed := digests.changed(stream.files):
            raise _changed_meanwhile(changed)
        # Even with its content back, a run may have read what it held for a while.
        restored = [*digests.rewritten(stream.files)]
        restored += filter(self._activity.was_written, normal_paths(stream.files))
        for path in restored:
            if not tree.is_ignored(path):
                raise _changed_meanwhile(path, may_be_ours=True)

    def _observe(self, stream: Stream, files: _StreamFiles, began: int) -> None:
        """Add what was opened since a batch began to the evidence, and to the stream's files."""
        assert self._activity is not None
        histories = {} if self._is_elsewhere(stream) else self._activity.opened_since(began)
        evidence, opened = self._evidence[stream.node], {}
        for path in self._around.untracked(stream, histories):
            history = histories[path]
            if history.is_folder:
                files.listed.add(path)
            elif history.written > began and (history.read <= began or self._is_temporary(path)):
                # A log or a temporary file. It is noted only so that it is not taken for new input.
                if path.name in evidence.names:
                    files.written.add(path)
            else:
                opened[path] = [c for c, tick in history.companies.items() if tick > began]
        evidence.add_batch(opened)
        for path in opened:
            if path.name in evidence.names or not evidence.company[path].is_tracked:
                self._follow_content(stream, path, histories[path], began)
        if named := [p for p in opened if p not in files.opened and p.name in evidence.names]:
            labels = [self._around.label(stream.node, path) for path in named]
            evidence.names |= self._around.names(stream, labels)
        files.opened.update(opened)
        if evidence.keeps_state:
            # A module, or a cache in it, serves every stream of every function that imports it.
            for holder in (stream.node, *stream.files):
                self._in_memory[holder].update(opened)
                files.opened |= self._in_memory[holder]
        if self._activity.overflowed > began or not self._can_watch(stream):
            files.is_watched = False
            if not self._neighbours[stream.node, stream.files]:
                neighbours = self._around.neighbours(stream, may_open=False)
                self._neighbours[stream.node, stream.files] = neighbours

    def _is_temporary(self, path: Path) -> bool:
        assert self._activity is not None
        return not self._activity.existed_at_start(path) and not path.exists()

    def _follow_content(self, stream: Stream, path: Path, history: FileHistory, began: int) -> None:
        """Note the hash of a file that a batch read, and act on any change to it."""
        assert self._activity is not None
        is_written = history.written > began
        if is_written and self._is_written_by_runs(stream, path, history, began):
            self._rewritten.add(path)
        if path in self._rewritten:
            return
        if is_written:
            self._first_written.setdefault(path, self._activity.tick)
        digest = UNKNOWN if history.was_overwritten(began) else self._around.digest(path)
        first_digest = self._hashes.get(path) or self._recorded_hash(stream, path) or digest
        if digest != first_digest and path in self._steady and self._is_surely_read(path):
            raise _changed_meanwhile(path, may_be_ours=True)
        if first_digest is not None:
            self._hashes[path] = first_digest if digest == first_digest else UNKNOWN
        if digest == first_digest != UNKNOWN and path not in self._first_written:
            self._steady.add(path)
        else:
            self._steady.discard(path)

    def _is_surely_read(self, path: Path) -> bool:
        return any(
            evidence.surely_reads(path) and judge(node, path, self._evidence) is Verdict.READ
            for node, evidence in self._evidence.items()
            if path in evidence.sightings
        )

    def _recorded_hash(self, stream: Stream, path: Path) -> str | None:
        earlier = self._streams[stream.key].earlier
        return earlier.read.get(self._around.label(stream.node, path)) if earlier else None

    def _is_written_by_runs(
        self, stream: Stream, path: Path, history: FileHistory, began: int
    ) -> bool:
        """Return whether a file that changed under a batch keeps being changed by the runs.

        Once may be someone's edit, or a program that the first run builds.
        """
        label = self._around.label(stream.node, path)
        for record in (self._streams[stream.key].earlier, self._revisions.replaced.get(stream.key)):
            if record and (label in record.rewritten or record.read.get(label) == UNKNOWN):
                return True
        is_overwritten = history.was_overwritten(began)
        if label in self._revisions.causes.get(stream.key, ()) and not is_overwritten:
            return True  # its change caused this rerun, which now makes it anew before reading it
        assert self._activity is not None
        if not self._activity.existed_at_start(path):
            return is_overwritten or path in self._hashes
        has_changed_before = self._first_written.get(path, began + 1) <= began
        return has_changed_before and self._evidence[stream.node].surely_reads(path)

    def _save(self, stream: Stream) -> None:
        files = self._streams[stream.key]
        earlier = files.earlier or Dependencies()
        read = dict(earlier.read)
        neighbours = {} if files.is_watched else self._neighbours[stream.node, stream.files]
        doubtful = {}
        rewritten = set(earlier.rewritten)
        unread = [self._around.label(stream.node, path) for path in files.written]
        for path in files.opened:
            label, verdict = self._around.label(stream.node, path), self._verdict(stream, path)
            if path in self._rewritten:
                rewritten.add(label)
            elif verdict is Verdict.READ:
                read[label] = self._hashes[path]
            elif verdict is Verdict.DOUBTFUL:
                doubtful[label] = self._hashes[path]
        doubtful |= {label: digest for label, digest in neighbours.items() if label not in read}
        doubtful |= earlier.doubtful
        folders = {self._around.label(stream.node, path) for path in files.listed}
        record = Dependencies(
            read={label: digest for label, digest in read.items() if label not in rewritten},
            doubtful={name: digest for name, digest in doubtful.items() if name not in rewritten},
            rewritten=sorted(rewritten),
            listed=sorted({*earlier.listed, *folders}),
            unread=sorted(unread),
            is_watched=files.is_watched and earlier.is_watched,
        )
        alike = (stream.node, stream.files, record.digest, files.earlier and earlier.digest)
        if alike not in self._records:
            self._records[alike] = self._around.completed(stream, record, files.earlier)
        if self._saved.get(stream.key) is not self._records[alike]:
            self._saved[stream.key] = self._revisions.records[stream.key] = self._records[alike]
            self._ledger.set_dependencies(stream.key, self._records[alike])

    def _verdict(self, stream: Stream, path: Path) -> Verdict:
        if path not in self._hashes:
            return Verdict.NOT_READ
        verdict = judge(stream.node, path, self._evidence)
        was_edited = self._hashes[path] == UNKNOWN
        if verdict is Verdict.READ and was_edited:
            # An editor opens and saves files too, and must not cost a long experiment its results.
            is_sure = self._evidence[stream.node].surely_reads(path)
            if not is_sure:
                return Verdict.NOT_READ if path.suffix in LOG_SUFFIXES else Verdict.DOUBTFUL
        return verdict


def _changed_meanwhile(path: Path, may_be_ours: bool = False) -> RunError:
    remedy = "run the same command again, to use the file as it is now"
    if may_be_ours:
        remedy += f"\n  if the model itself writes it, list it in {IGNORE_FILE} beside the workflow"
    return RunError(
        f"{shown(path)} changed while the experiment was running, so it has stopped\n  {remedy}"
    )
