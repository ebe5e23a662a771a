"""What a trial run shows of a model: its arguments, ports and fields."""

import os
import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.spec.checks import STREAM_FILES
from splashflow.spec.decoding import decode
from splashflow.spec.sadl import Attribute, Data, Env, Format, Layout, Port
from splashflow.tables.cells import format_column
from splashflow.tables.files import render_table
from splashflow.tables.inference import NUMBER, identifier, infer
from splashflow.tables.table import Table, is_missing, rows
from splashflow.wizard.trial import Trial

_KEPT_NUMBER = rf"(?!0\d){NUMBER}"
"""Not a code such as 007."""
_SETTING = re.compile(
    rf"""(?P<lead>["']?(?P<name>[^\W\d][\w.-]*)["']?[ \t]*(?::=|<-|[=:])[ \t]*)(?P<number>{_KEPT_NUMBER})"""
    r"(?=[ \t]*(?:$|[\r;/}#!]|,(?![ \t]*[\d.+-]))|[ \t]+[^\W\d][\w.-]*[ \t]*[=:])",
    re.MULTILINE,
)
_LARGEST_TEMPLATE = 1 << 20


@dataclass
class Draft:
    folder: Path
    """Where the SADL will be, which its paths are relative to."""
    name: str
    command: str = ""
    env: tuple[Env, ...] = ()
    inputs: list[Port] = field(default_factory=list)
    outputs: list[Port] = field(default_factory=list)
    stored: dict[str, Path] = field(default_factory=dict)
    """The sample that feeds each dataset port."""
    templates: dict[str, bytes] = field(default_factory=dict)
    series: set[str] = field(default_factory=set)
    """The outputs that have several rows."""
    warnings: list[str] = field(default_factory=list)

    @property
    def parameters(self) -> list[Attribute]:
        return [f for port in self.inputs if port.data_type != "dataset" for f in port.attributes]

    @property
    def measures(self) -> list[tuple[Port, Attribute]]:
        """The output fields that could be responses."""
        return [
            (port, attribute)
            for port in self.outputs
            for attribute in port.attributes
            if attribute.numeric
            and attribute.name.lower() != "seed"
            and not (port.time and attribute.name in (port.time.field, *port.time.by))
        ]

    def relative(self, path: Path) -> str:
        return os.path.relpath(path, self.folder)


def draft(trial: Trial, name: str, folder: Path) -> Draft:
    made = Draft(folder, name, warnings=trial.warnings)
    if trial.python_path:
        made.env = (Env(name="PYTHONPATH", value=f"EXEC_DIR/{made.relative(trial.python_path)}"),)
    _add_command(made, trial.words)
    for place, sample in trial.inputs.items():
        _add_input(made, place, sample)
    guesses = {
        place: infer(path) if path.is_file() else None for place, path in trial.outputs.items()
    }
    chatter = guesses.get(STREAM_FILES["stdout"])
    in_files = any(guess for place, guess in guesses.items() if place != STREAM_FILES["stdout"])
    if (chatter is None or chatter[0].format.type == "text") and (in_files or chatter is None):
        guesses.pop(STREAM_FILES["stdout"], None)
    for place, guess in guesses.items():
        made.outputs.append(_port(place, guess[0] if guess else Layout(), made.outputs))
        if guess and rows(guess[1]) != 1:
            made.series.add(made.outputs[-1].name)
    return made


def _add_command(made: Draft, words: list[str | Path]) -> None:
    """Each number becomes a parameter, named after the flag before it."""
    written: list[str] = []
    fields: list[Attribute] = []
    for previous, word in zip(["", *map(str, words)], words, strict=False):
        if isinstance(word, Path):
            written.append(f"EXEC_DIR/{made.relative(word)}".replace("@", "@@"))
        elif written and (
            found := re.fullmatch(rf"((?:--?)?[^\W\d][\w.-]*=)?({_KEPT_NUMBER})", word)
        ):
            flag = found[1] or (previous if re.fullmatch(r"--?[^\W\d][\w-]*", previous) else "")
            name = unused(identifier(flag or f"arg{len(fields) + 1}"), [f.name for f in fields])
            fields.append(_parameter(name, found[2]))
            written.append(f"{found[1] or ''}@{name}")
        else:
            # Through EXEC_DIR, a file that a shell's script names is watched for changes.
            here = f"EXEC_DIR/{made.relative(Path.cwd())}/".replace("/./", "/")
            written.append(word.replace("@", "@@").replace(f"{Path.cwd()}/", here))
    made.command = shlex.join(written)
    if fields:
        made.inputs.append(Port(name="options", data_type="command_line", attributes=tuple(fields)))


def _parameter(name: str, text: str) -> Attribute:
    """A version such as 3.10 stays text, and reaches the model as it was written."""
    if re.fullmatch(r"\d+\.\d*[1-9]0+", text) and re.search("ver|release", name):
        return Attribute(name=name, datatype="string", default=text)
    whole = re.fullmatch(r"[+-]?\d+", text)
    return Attribute(name=name, datatype="integer" if whole else "double", default=text)


def _add_input(made: Draft, place: str, sample: Path) -> None:
    """A table is described only if we would write it as the model knows it."""
    layout, table = (infer(sample) if sample.is_file() else None) or (Layout(), {})
    is_table = layout.format.type in ("csv", "whitespace", "parquet") and _same_header(
        layout, table, sample
    )
    is_table = is_table and not any(is_missing(column).any() for column in table.values())
    if is_table and rows(table) == 1:
        fields = (
            _with_default(f, format_column(table[f.name])[0], sample) for f in layout.attributes
        )
        layout = Layout(data_type="parameters", data=layout.data, attributes=tuple(fields))
    elif not is_table:
        layout = _template(made, place, sample) or Layout()
    made.inputs.append(_port(place, layout, made.inputs))
    if layout.data_type == "dataset":
        made.stored[made.inputs[-1].name] = sample


def _with_default(attribute: Attribute, text: str, sample: Path) -> Attribute:
    """A number that the sample writes with no point may be read as an integer."""
    whole = text.removesuffix(".0")
    cells = re.split(r"[\s,;|]+", sample.read_bytes().decode(errors="replace"))
    if attribute.datatype == "double" and whole != text and whole in cells:
        return _parameter(attribute.name, whole)
    return attribute.model_copy(update={"default": text})


def _same_header(layout: Layout, table: Table, sample: Path) -> bool:
    if layout.format.type == "parquet":
        return True
    ours, theirs = (
        decode(raw)[0].strip().splitlines()
        for raw in (render_table(table, layout), sample.read_bytes())
    )
    return len(ours) == len(theirs) and (
        layout.format.header is False or ours[0].split() == theirs[0].replace('"', "").split()
    )


def _template(made: Draft, place: str, sample: Path) -> Layout | None:
    """Settings such as `rate = 0.5` become placeholders, and the rest stays as it is."""
    if not sample.is_file() or sample.stat().st_size > _LARGEST_TEMPLATE:
        return None
    try:
        text, encoding = decode(sample.read_bytes())
    except InputError:
        return None
    fields: list[Attribute] = []

    def placeholder(found: re.Match[str]) -> str:
        before = found.string[: found.start()].rpartition("\n")[2]
        if re.search(r"^\s*[;%]|[#!]|//|<\?", before):
            return found[0]
        name = unused(identifier(found["name"]), [f.name for f in (*made.parameters, *fields)])
        fields.append(_parameter(name, found["number"]))
        return f"{found['lead']}@{name}"

    template = _SETTING.sub(placeholder, text.replace("@", "@@"))
    if not fields or "\0" in text:
        return None
    uri = unused(f"{made.name}.{Path(place).name}", made.templates) + ".template"
    made.templates[uri] = template.encode(encoding)
    data = Data(format=Format(type="template", uri=uri))
    return Layout(data_type="parameters", data=data, attributes=tuple(fields))


def _port(place: str, layout: Layout, others: list[Port]) -> Port:
    stream = next((stream for stream, name in STREAM_FILES.items() if name == place), None)
    name = unused(stream or identifier(Path(place).stem), [port.name for port in others])
    where: Any = {"stream": stream} if stream else {"filepath": place}
    return Port(name=name, data_type=layout.data_type, **where, **layout.parts())


def unused(name: str, taken: Collection[str]) -> str:
    return next(
        n for n in (name, *(f"{name}_{i}" for i in range(2, len(taken) + 3))) if n not in taken
    )
