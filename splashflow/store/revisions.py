"""Decides which stored results still hold, by what was learnt while they were made.

A stream's key cannot hold the files that its runs turn out to open, so those are kept beside it. When
one of them changes, the stream gets a new *revision*: a number in its recipe, and so another key. Its
descendants' keys follow, earlier outputs stay where they are, and undoing the change finds them again.
`--rerun` likewise puts a count into the recipes of all an actor's streams.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from splashflow.errors import invalid, shown, suggest
from splashflow.plan import key_parts
from splashflow.plan.graph import Graph
from splashflow.plan.nesting import is_within
from splashflow.plan.project_tree import IGNORE_FILE, runs_user_code
from splashflow.plan.streams import Stream, stream_key
from splashflow.store.dependencies import UNKNOWN, Dependencies
from splashflow.store.folder import PLAN, Folder, run_folder
from splashflow.store.ledger import Ledger
from splashflow.store.surroundings import Surroundings

_MOST_NAMES_SHOWN = 5


class Revisions:
    """The revisions of a graph's streams in one results folder.

    `rerun` names the nodes that are to run afresh, whatever the folder has.
    """

    def __init__(
        self, graph: Graph, folder: Folder, ledger: Ledger, rerun: Iterable[str] = ()
    ) -> None:
        self.surroundings = Surroundings(graph)
        self.results_folder = folder.root
        self.reruns = Counter(ledger.reruns()) + Counter(rerun)
        """How often each node has been told to run afresh, this time included."""
        self.records = ledger.dependencies()
        """What is known of each stream that has results, by its key."""
        self.causes: dict[str, list[str]] = {}
        """The changed files that led to each new revision, by its key."""
        self.replaced: dict[str, Dependencies] = {}
        """The record of the revision before each new one, by the new one's key."""
        self._graph, self._folder, self._ledger = graph, folder, ledger
        self._registered = set(ledger.streams())
        self._changes: dict[tuple[str, str], list[str]] = {}
        self._doubts: dict[object, list[tuple[str, str]]] = {}
        self._legacy: dict[object, Dependencies] = {}
        plan_file = folder.root / PLAN
        self._planned_at = plan_file.stat().st_mtime_ns if plan_file.exists() else None

    def parts(self, node: str, recipe: Mapping[str, str]) -> dict[str, str]:
        """Return what to add to a recipe, so that it names results that still hold, or none."""
        if not runs_user_code(self._graph.nodes[node]):
            return {}
        forced = {key_parts.RERUNS: str(self.reruns[node])} if self.reruns[node] else {}
        revisions = []
        for number in itertools.count():
            parts = forced | ({key_parts.REVISION: str(number)} if number else {})
            key = stream_key(node, {**recipe, **parts})
            if key not in self._registered:
                break
            revisions.append((key, parts))
        for stored_key, stored_parts in reversed(revisions):
            if stored_key in self.records and not self.changed_files(node, stored_key):
                return stored_parts
        if revisions and revisions[-1][0] not in self.records:
            key, parts = revisions.pop()  # it has no results, or has them from before any watching
        if revisions and revisions[-1][0] in self.records:
            last_key, _ = revisions[-1]
            self.causes[key] = self.changed_files(node, last_key)
            self.replaced[key] = self.records[last_key]
        return parts

    def changed_files(self, node: str, key: str) -> list[str]:
        """Return the files that a stream's runs read, and that are now different."""
        if (record := self.records.get(key)) is None:
            return []
        if (node, record.digest) not in self._changes:
            labels = self.surroundings.changed(node, record.read.items())
            self._changes[node, record.digest] = labels
        return self._changes[node, record.digest]

    def record_of(self, stream: Stream) -> Dependencies | None:
        """Return what is known of a stream's dependencies, or None if it has no results."""
        is_unrecorded = stream.key in self._registered and stream.key not in self.records
        has_user_code = runs_user_code(self._graph.nodes[stream.node])
        if is_unrecorded and has_user_code and (done := self._ledger.done(stream.key)):
            self.records[stream.key] = self._from_time_stamps(stream, next(iter(done)).start)
        return self.records.get(stream.key)

    def _from_time_stamps(self, stream: Stream, instance: int) -> Dependencies:
        """Return a record for results that were stored before runs were watched.

        A neighbour that is younger than they are has changed, and its earlier content is unknown.
        """
        first_run = self._folder.root / run_folder(stream.node, stream.key, instance)
        times = [first_run.stat().st_mtime_ns] if first_run.exists() else []
        ran_at = min(times, default=self._planned_at)
        alike = (stream.node, stream.files)
        if alike not in self._legacy:
            record = Dependencies(doubtful=self.surroundings.neighbours(stream), is_watched=False)
            self._legacy[alike] = self.surroundings.completed(stream, record, None)
        record = self._legacy[alike]
        paths = {label: self.surroundings.path(stream.node, label) for label in record.doubtful}
        younger = [n for n, path in paths.items() if ran_at and path.stat().st_mtime_ns > ran_at]
        if not younger:
            return record
        return replace(record, doubtful={**record.doubtful, **dict.fromkeys(younger, UNKNOWN)})

    def warnings(self, streams: Iterable[Stream]) -> list[str]:
        """Return a warning for each change that may have outdated these streams' results."""
        grouped: dict[tuple[str, str], dict[str, None]] = {}
        for stream in streams:
            if record := self.record_of(stream):
                alike = (stream.node, stream.files, record.digest)
                if alike not in self._doubts:
                    self._doubts[alike] = self._doubts_about(stream, record)
                for template, name in self._doubts[alike]:
                    grouped.setdefault((stream.node, template), {})[name] = None
        return [
            f"{node}: " + template.format(names=listed(list(names)), node=node)
            for (node, template), names in grouped.items()
        ]

    def _doubts_about(self, stream: Stream, record: Dependencies) -> list[tuple[str, str]]:
        """Return the text of a warning, and the name to put in it, for each doubtful change."""
        around, node = self.surroundings, stream.node
        changed = around.changed(node, record.doubtful.items())
        known = {*record.unread, *record.doubtful, *record.rewritten}
        new = [label for label in around.wanted_files(stream, record) if label not in known]
        gone = around.gone(node, record.present)
        before, now = record.variables, around.variables(stream, record)
        variables = [name for name in {**before, **now} if before.get(name) != now.get(name)]
        template = _UNSURE if record.is_watched else _UNWATCHED
        return [
            *((template, shown(around.path(node, label))) for label in changed),
            *((_APPEARED, shown(around.path(node, label))) for label in new),
            *((_GONE, shown(around.path(node, label))) for label in gone),
            *((_VARIABLE, name) for name in variables),
        ]


_FILE_REMEDY = (
    "\n  if that matters to it, run with --rerun {node}, and list the file with <depends>"
    f"\n  if not, list the file in {IGNORE_FILE} beside the workflow"
)
_UNWATCHED = "its kept runs were not watched, and {names} changed since" + _FILE_REMEDY
_UNSURE = "its kept runs may have read {names}, which changed meanwhile or since" + _FILE_REMEDY
_APPEARED = "its kept runs may have looked for {names}, which appeared since" + _FILE_REMEDY
_GONE = "its kept runs may have looked for {names}, which disappeared since" + _FILE_REMEDY
_VARIABLE = (
    "its files mention the environment variable {names}, which changed since its kept runs"
    "\n  if that matters to it, run with --rerun {node}, or set the variable with <env>"
)


def listed(names: Sequence[str]) -> str:
    """Return the first few names as text, and the number of the rest."""
    text = ", ".join(names[:_MOST_NAMES_SHOWN])
    more = len(names) - _MOST_NAMES_SHOWN
    return f"{text} and {more:,} more" if more > 0 else text


def nodes_to_rerun(graph: Graph, names: Iterable[str]) -> list[str]:
    """Return the nodes that `--rerun` names.

    A nested workflow stands for all of its models, and a model in a loop for the whole loop.
    """
    runnable = {
        part.name: name
        for name, node in graph.nodes.items()
        for part in (node, *node.parts)
        if runs_user_code(part)
    }
    nodes = []
    for name in names:
        matches = [node for known, node in runnable.items() if is_within(known, name)]
        if not matches:
            raise invalid(f'there is no model "{name}" to rerun', suggest(name, runnable))
        nodes += matches
    return list(dict.fromkeys(nodes))
