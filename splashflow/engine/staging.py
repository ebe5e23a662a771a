"""Put inputs where a model expects them. It always gets copies, so it cannot harm the cache."""

import os
import shutil
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from splashflow.engine.batch import Batch
from splashflow.errors import invalid
from splashflow.plan.actions import FileValue, Model, Values
from splashflow.plan.feeds import Edge
from splashflow.plan.runnable import as_table, parameter_row
from splashflow.spec.digests import digest_bytes, digest_path, files_in
from splashflow.spec.sadl import Port
from splashflow.store.records import Output, decode_entry, lost, parse
from splashflow.tables import large
from splashflow.tables.files import render_table
from splashflow.tables.pieces import LargeTable
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform, is_missing, rows

_BYTES_AT_ONCE = 1 << 16
_FILE_MODE = 0o666
"""What `open` would give a new file, before the umask."""


class Input(NamedTuple):
    """An upstream execution's output, and the edge by which it arrives."""

    edge: Edge
    output: Output


class InputReader:
    """Decodes the inputs of a batch's instances. A record that several share is decoded once."""

    def __init__(self, batch: Batch, root: Path) -> None:
        self._batch = batch
        self._root = root
        self._latest: dict[str, tuple[bytes, Input]] = {}

    def __call__(self, instance: int) -> dict[str, Input]:
        """Return an instance's inputs, by port."""
        inputs = {}
        parsed, by_port = None, {}
        for port, supply in self._batch.supplies.items():
            upstream = self._batch.stream.feeds[port].reuse(instance)
            record = supply.records[upstream - supply.first]
            latest_record, given = self._latest.get(port, (None, None))
            if given is None or latest_record is not record:
                if record is not parsed:  # A loop takes many ports of one record.
                    parsed, by_port = record, parse(record)
                given = Input(supply.edge, decode_entry(by_port[supply.edge.port], self._root))
                self._latest[port] = (record, given)
            inputs[port] = given
        return inputs


def table_for(port: Port, given: Input) -> Table:
    """Return an input's table as the port describes it, and check it against that description."""
    table = conform(given.output.table or {}, port)
    check_table(table, port, complete=True)
    return table


def with_upstream(model: Model, values: Values, inputs: Mapping[str, Input]) -> Values:
    """Return the parameters, completed with those that upstream outputs give."""
    merged = dict(values)
    for port in model.inputs:
        if port.data_type != "dataset" and port.name in inputs:
            planned = values.get(port.name, {})
            merged[port.name] = {**planned, **_fed_parameters(port, planned, inputs[port.name])}
            parameter_row(merged[port.name], port)  # checks the port's constraints
    return merged


def _fed_parameters(port: Port, planned: Mapping[str, Any], given: Input) -> dict[str, Any]:
    """Return the parameters that the plan leaves open, from an upstream table of one row."""
    open_fields = tuple(field for field in port.attributes if field.name not in planned)
    columns = given.output.table or {}
    if len(open_fields) == 1 and list(columns) == [given.edge.port]:
        # A function returned a bare value, which has its port's name.
        columns = {open_fields[0].name: columns[given.edge.port]}
    absent = [field.name for field in open_fields if field.name not in columns]
    if absent and len(absent) < len(open_fields):
        present = next(field.name for field in open_fields if field.name in columns)
        raise invalid(
            f'{given.edge.node} is linked to all of these parameters, but gave no "{absent[0]}"',
            f'to feed only one, link to it by name, as in "ACTOR.{present}"',
        )
    table = conform(columns, port.model_copy(update={"attributes": open_fields}))
    if rows(table) != 1:
        message = f'the parameters "{port.name}" need one row, and got {rows(table)}'
        raise invalid(message, "link an output that has a single row")
    _refuse_missing(table, port)
    return {name: column[0].item() for name, column in table.items()}


def stage_dataset(port: Port, given: Input, to: str, root: Path) -> None:
    """Write an input's file: the upstream file itself if that will do, or else the table."""
    output, form = given.output, given.edge.form
    if form == "bytes":
        stage_file(output, Path(to), root)
        return
    if isinstance(output.table, LargeTable) and large.is_simple(port):
        _stage_large(output.table, port, Path(to))
        return
    table = table_for(port, given)
    content = None
    if form == "same" and output.plain:
        content = _content_if_unchanged(output, root)
    if content is None:
        _refuse_missing(table, port)
        content = render_table(table, as_table(port))
    write(to, content)


def _stage_large(given: LargeTable, port: Port, to: Path) -> None:
    """Check and write a table a piece at a time."""
    from splashflow.tables import large_checks, large_writing

    table = large_checks.conformed(given.pieces(), port, complete=True)
    assert isinstance(table, LargeTable)
    for piece in table.tables():
        _refuse_missing(piece, port)
    to.parent.mkdir(parents=True, exist_ok=True)
    large_writing.write(table, port, to)


def stage_file(output: Output, to: Path, root: Path) -> None:
    """Copy an output's file, which must still be as its run left it."""
    source = root / (output.file or "")
    if source.exists():
        copy(source, to)
    if not to.exists() or digest_path(to) != output.digest:
        raise lost(source)


def _content_if_unchanged(output: Output, root: Path) -> bytes | None:
    try:
        content = read(f"{root}/{output.file}")
    except FileNotFoundError:
        return None
    return content if digest_bytes(content) == output.digest else None


def _refuse_missing(table: Table, port: Port) -> None:
    """Refuse missing values with no code for them, as many programs read an empty cell as zero."""
    for name, field in port.fields.items():
        if name in table and field.missing_value is None and is_missing(table[name]).any():
            raise invalid(
                f'"{name}" of the input "{port.name}" has missing values',
                'give it the missing_value="..." that the model understands, or fill them upstream',
            )


def stage_values(parameters: Mapping[str, Any], folder: Path) -> None:
    """Copy the files that parameters name into a folder."""
    for value in parameters.values():
        if isinstance(value, FileValue):
            copy(value.path, folder / str(value))


def read(path: str) -> bytes:
    """Return a file's bytes."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        parts = []
        while part := os.read(descriptor, _BYTES_AT_ONCE):
            parts.append(part)
    finally:
        os.close(descriptor)
    return b"".join(parts)


def write(path: str, content: bytes) -> None:
    """Write a file, and make its folder if that is missing."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
    try:
        descriptor = os.open(path, flags, _FILE_MODE)
    except FileNotFoundError:
        Path(path).parent.mkdir(parents=True)
        descriptor = os.open(path, flags, _FILE_MODE)
    try:
        written = 0
        while written < len(content):
            written += os.write(descriptor, memoryview(content)[written:])
    finally:
        os.close(descriptor)


def copy(source: Path, to: Path) -> None:
    """Copy a file or a folder. The copy is writable, and executable if the source is."""
    if source.is_dir():
        to.mkdir(parents=True, exist_ok=True)
        for file in files_in(source):
            copy(file, to / file.relative_to(source))
        return
    to.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, to)
    if source.stat().st_mode & stat.S_IXUSR:
        to.chmod(0o755)
