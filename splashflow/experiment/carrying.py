"""Carries finished runs over to the streams that declare further fields of their outputs.

The program's kept files are read afresh, and a model below it keeps each run whose inputs turn out to
be the same. Whatever cannot be carried over is simply left to run. `origins.py` pairs the streams.
"""

import contextlib
import os
import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence

from splashflow.engine.coordinator import Coordinator
from splashflow.errors import InputError
from splashflow.experiment.origins import Origins, feed_of
from splashflow.experiment.rereading import are_equal
from splashflow.plan import key_parts
from splashflow.plan.ranges import Ranges
from splashflow.plan.streams import Stream
from splashflow.spec.digests import digest_path
from splashflow.spec.sadl import Port
from splashflow.store import records
from splashflow.store.folder import make_fresh, run_folder
from splashflow.store.ledger import Ledger
from splashflow.store.records import Output
from splashflow.store.revisions import Revisions
from splashflow.tables import files
from splashflow.tables.table import Table

_NOTE = "runs were kept, as an output has only gained fields"


class Carrier:
    """Fills the ledger's new streams from their origins."""

    def __init__(self, coordinator: Coordinator, revisions: Revisions) -> None:
        self._coordinator, self._revisions = coordinator, revisions
        self._plan, self._ledger = coordinator.plan, coordinator.ledger
        self._root = coordinator.root
        self._origins = Origins(self._plan, self._ledger, revisions)

    def carry(self, needed: Mapping[str, Ranges]) -> None:
        """Record those of the needed executions that earlier ones can stand for."""
        if not self._origins.recipes:
            return
        streams_by_node = defaultdict(list)
        for key in needed:
            streams_by_node[self._plan.streams[key].node].append(self._plan.streams[key])
        for name in self._plan.graph.nodes:
            jobs = []
            for stream in streams_by_node[name]:
                missing = needed[stream.key].without(self._ledger.done(stream.key))
                if missing and (origin := self._origins.of(stream)):
                    jobs.append((stream, origin, missing))
            if not jobs:
                continue
            # Its inputs must be there to be compared.
            upstream = self._plan.graph.lineage(name)[:-1]
            keys = [stream.key for node in upstream for stream in streams_by_node[node]]
            self._coordinator.run({key: needed[key] for key in keys})
            for stream, origin, missing in jobs:
                self._carry_stream(stream, origin, missing)

    def _carry_stream(self, stream: Stream, origin: str, missing: Ranges) -> None:
        ledger = self._ledger
        runs, seconds = ledger.cost(origin)
        ledger.register(stream.key, stream.node, stream.recipe)
        for span in missing:
            for first, chunk in list(ledger.chunks(origin, span)):
                instances = range(first, first + len(chunk))
                carried = {}
                for instance in self._with_same_inputs(stream, origin, instances):
                    # The run that is made in its place reports any real fault.
                    with contextlib.suppress(InputError):
                        record = chunk[instance - first]
                        carried[instance] = self._carried(stream, origin, instance, record)
                for part in Ranges(range(instance, instance + 1) for instance in carried):
                    rows = [carried[instance] for instance in part]
                    ledger.add(stream.key, part.start, rows, seconds / runs * len(part))
                if not carried:
                    continue
                if dependencies := self._revisions.records.get(origin):
                    self._revisions.records[stream.key] = dependencies
                    ledger.set_dependencies(stream.key, dependencies)
                self._coordinator.activity.notes[stream.node, _NOTE] += len(carried)
                ledger.commit()

    def _with_same_inputs(self, stream: Stream, origin: str, instances: range) -> Sequence[int]:
        """Return the instances that would get just the inputs that the origin's got."""
        node = self._plan.graph.nodes[stream.node]
        assert node.runnable is not None
        ports = {port.name: port for port in node.runnable.action.inputs}
        remaining: Sequence[int] = instances
        for name, feed in stream.feeds.items():
            stated = self._origins.recipes[origin][key_parts.DATA_PREFIX + name]
            earlier_key, earlier_port, earlier_form = feed_of(stated)
            edge, span = node.inputs[name], feed.reuse.image(instances)
            earlier = _by_instance(self._ledger, earlier_key, span)
            unchanged = set()
            for number, record in _by_instance(self._ledger, feed.stream, span).items():
                if number not in earlier or (edge.form == "bytes") != (earlier_form == "bytes"):
                    continue
                with contextlib.suppress(InputError):
                    given = records.decode(record, edge.port, self._root)
                    was_given = records.decode(earlier[number], earlier_port, self._root)
                    if edge.form == "bytes":
                        is_same = given.digest is not None and given.digest == was_given.digest
                    else:
                        port = ports[name]
                        is_same = are_equal(_taken(given, port), _taken(was_given, port))
                    if is_same:
                        unchanged.add(number)
            remaining = [instance for instance in remaining if feed.reuse(instance) in unchanged]
        return remaining

    def _carried(self, stream: Stream, origin: str, instance: int, record: bytes) -> bytes:
        """Return an earlier run's record for the new stream, and give that the run's files.

        Raises InputError if an output cannot be read as it is now described.
        """
        node = self._plan.graph.nodes[stream.node]
        assert node.runnable is not None
        if not node.action.has_run_folder:
            return record
        before, after = (run_folder(node.name, key, instance) for key in (origin, stream.key))
        outputs = {}
        for port in node.runnable.action.outputs:
            output = records.decode(record, port.name, self._root)
            part = key_parts.OUTPUT_PREFIX + port.name
            if stream.recipe[part] != self._origins.recipes[origin][part]:
                output = self._read_again(output, port)
            if output.file:
                output = output._replace(file=output.file.replace(before, after, 1))
            outputs[port.name] = output
        if (self._root / before).exists():
            # Each stream has its own folder, so that `clean` can remove the origin's.
            make_fresh(self._root / after)
            shutil.copytree(
                self._root / before,
                self._root / after,
                symlinks=True,
                copy_function=_link_or_copy,
                dirs_exist_ok=True,
            )
        return records.encode(outputs, self._root)

    def _read_again(self, output: Output, port: Port) -> Output:
        path = self._root / (output.file or "")
        if not path.is_file() or digest_path(path) != output.digest:
            raise records.lost(path)
        parsed = files.read_table(path, port)
        notes = {f"in {port.name}, {note}": 1 for note in parsed.notes}
        return Output(parsed.table, output.file, output.digest, parsed.plain, notes)


def _by_instance(ledger: Ledger, key: str, span: range) -> dict[int, bytes]:
    chunks = ledger.chunks(key, span)
    return {number: record for first, chunk in chunks for number, record in enumerate(chunk, first)}


def _taken(output: Output, port: Port) -> Table:
    """Return the fields of a table that an input takes. One that names none of them takes all."""
    table = output.table or {}
    return {name: column for name, column in table.items() if name in port.fields} or table


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # Some file systems have no hard links.
        shutil.copy2(source, target)
