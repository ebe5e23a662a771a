"""Put inputs where a model expects them. It always gets copies, so it cannot harm the cache."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from splashflow.errors import invalid
from splashflow.plan.actions import FileValue, Model, Values
from splashflow.plan.graph import Edge
from splashflow.plan.models import as_table
from splashflow.plan.streams import parameter_row
from splashflow.spec.digests import digest_bytes, digest_path, files_in
from splashflow.spec.sadl import Port
from splashflow.store.records import Output, lost
from splashflow.tables.files import render_table
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform, is_missing, rows


class Input(NamedTuple):
    edge: Edge
    output: Output


def table_for(port: Port, given: Input) -> Table:
    table = conform(given.output.table or {}, port)
    check_table(table, port, whole=True)
    return table


def with_upstream(model: Model, values: Values, inputs: Mapping[str, Input]) -> Values:
    """The parameters, with those that an upstream row gives."""
    merged = dict(values)
    for port in model.inputs:
        if port.data_type != "dataset" and port.name in inputs:
            own = values.get(port.name, {})
            fed = tuple(field for field in port.attributes if field.name not in own)
            table = conform(
                inputs[port.name].output.table or {}, port.model_copy(update={"attributes": fed})
            )
            if rows(table) != 1:
                message = f'the parameters "{port.name}" need one row, and got {rows(table)}'
                raise invalid(message, "link an output that has a single row")
            _refuse_missing(table, port)
            merged[port.name] = {**own, **{name: c[0].item() for name, c in table.items()}}
            parameter_row(merged[port.name], port)
    return merged


def stage_dataset(port: Port, given: Input, to: Path, root: Path) -> None:
    output, form = given.output, given.edge.form
    if form == "bytes":
        stage_file(output, to, root)
        return
    table = table_for(port, given)
    if form == "same" and output.plain and (content := _unchanged(output, root)) is not None:
        write(to, content)
    else:
        _refuse_missing(table, port)
        write(to, render_table(table, as_table(port)))


def stage_file(output: Output, to: Path, root: Path) -> None:
    source = root / (output.file or "")
    if source.exists():
        copy(source, to)
    if not to.exists() or digest_path(to) != output.digest:
        raise lost(source)


def _unchanged(output: Output, root: Path) -> bytes | None:
    try:
        content = (root / (output.file or "")).read_bytes()
    except FileNotFoundError:
        return None
    return content if digest_bytes(content) == output.digest else None


def _refuse_missing(table: Table, port: Port) -> None:
    """Many programs read an empty cell as zero."""
    for name, field in port.fields.items():
        if name in table and field.missing_value is None and is_missing(table[name]).any():
            raise invalid(
                f'"{name}" of the input "{port.name}" has missing values',
                'give it the missing_value="..." that the model understands, or fill them upstream',
            )


def stage_values(named: Mapping[str, Any], folder: Path) -> None:
    for value in named.values():
        if isinstance(value, FileValue):
            copy(value.path, folder / str(value))


def write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except FileNotFoundError:
        path.parent.mkdir(parents=True)
        path.write_bytes(content)


def copy(source: Path, to: Path) -> None:
    if source.is_dir():
        to.mkdir(parents=True, exist_ok=True)
        for file in files_in(source):
            copy(file, to / file.relative_to(source))
        return
    to.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, to)
    if source.stat().st_mode & 0o100:
        to.chmod(0o755)
