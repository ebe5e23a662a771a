"""Work out a model's arguments, ports and fields from a trial run.

A file's place is its path relative to the folder that the model runs in.
"""

import os
import re
import shlex
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.spec.checks import PIPE_FILES
from splashflow.spec.decoding import decode
from splashflow.spec.rules import Unit
from splashflow.spec.sadl import Attribute, Data, Env, Fmu, Format, Layout, Port
from splashflow.tables.cells import format_column
from splashflow.tables.files import render_table
from splashflow.tables.inference import infer, infer_report
from splashflow.tables.inference.words import NUMBER, describes_the_run, identifier, unique_name
from splashflow.tables.table import Column, Table, is_missing, rows
from splashflow.wizard.output_names import general_place
from splashflow.wizard.trial import Trial

_PLAIN_NUMBER = rf"(?!0\d){NUMBER}"
"""A number, but not a code such as 007."""
_SETTING = re.compile(
    # A name, perhaps in quotes, and then :=, <-, = or a colon.
    r"""(?P<lead>["']?(?P<name>[^\W\d][\w.-]*)["']?[ \t]*(?::=|<-|[=:])[ \t]*)"""
    rf"(?P<number>{_PLAIN_NUMBER})"
    # The number must be the whole value. What follows is the line's end, a terminator, a comment,
    # a comma that leads to no further number, or the next setting.
    r"(?=[ \t]*(?:$|[\r;/}#!]|,(?![ \t]*[\d.+-]))|[ \t]+[^\W\d][\w.-]*[ \t]*[=:])",
    re.MULTILINE,
)
"""A numeric setting in a configuration file, such as `rate = 0.5`."""
_COMMENT_START = re.compile(r"^\s*[;%]|[#!]|//|<\?")
"""What makes the rest of a line a comment, or an XML declaration."""
_ARGUMENT = re.compile(r"(?P<flag>(?:--?)?[^\W\d][\w.-]*=)?(?P<value>.+)")
"""A word of a command such as `5`, `n=5` or `--season=winter`."""
_FLAG = re.compile(r"--?[^\W\d][\w-]*")
_PLAIN_TEXT = re.compile(r"\w[\w.:+,-]*")
_FILE_NAME = re.compile(r".*\.[A-Za-z]\w{0,7}")
_CODE_FLAGS = ("-c", "-e", "-m", "-cp", "-jar")
"""After these, an interpreter takes its program."""
# A result may have such a name, but a timing is likelier.
_LIKE_A_TIMING = re.compile(
    r"(total_)?(time|duration|seconds|secs)(_(s|secs?|seconds|ms))?|real|user|sys"
)
_DAY_SECONDS = 86400
_MAX_TEMPLATE_BYTES = 1 << 20


@dataclass
class Draft:
    """A model's description as far as a trial run shows it, before the user's answers."""

    folder: Path
    """Where the SADL will be, which its paths are relative to."""
    name: str
    command: str = ""
    fmu: Fmu | None = None
    """The FMU that it is, in place of a command."""
    description: str | None = None
    units: tuple[Unit, ...] = ()
    """The units that its SADL must define."""
    env: tuple[Env, ...] = ()
    warm: bool = False
    """Whether a warm start gave the same outputs."""
    inputs: list[Port] = field(default_factory=list)
    outputs: list[Port] = field(default_factory=list)
    stored: dict[str, Path] = field(default_factory=dict)
    """The sample that feeds each dataset port."""
    templates: dict[str, bytes] = field(default_factory=dict)
    """The content of each template to be written, by its file name."""
    series: set[str] = field(default_factory=set)
    """The names of the outputs that do not have exactly one row."""
    clock_readings: set[str] = field(default_factory=set)
    """The names of the output fields that held the time of the trial run."""
    warnings: list[str] = field(default_factory=list)

    @property
    def parameters(self) -> list[Attribute]:
        return [f for port in self.inputs if port.data_type != "dataset" for f in port.attributes]

    @property
    def numeric_outputs(self) -> list[tuple[Port, Attribute]]:
        """The output fields that could be responses. An FMU's series repeats its final values."""
        return [
            (port, attribute)
            for port in self.outputs
            for attribute in port.attributes
            if attribute.numeric
            and not (self.fmu and port.time)
            and not (port.time and attribute.name in (port.time.field, *port.time.by))
        ]

    @property
    def offered_outputs(self) -> list[tuple[Port, Attribute]]:
        """The numeric outputs that are not timings or parts of dates. Single results come first."""
        offered = [
            (port, attribute)
            for port, attribute in self.numeric_outputs
            if not describes_the_run(attribute.name)
            and not _LIKE_A_TIMING.fullmatch(identifier(attribute.name))
            and attribute.name not in self.clock_readings
            and not any(attribute.name in other.parts for other in port.attributes)
        ]
        return sorted(offered, key=lambda output: output[0].name in self.series)

    def relative(self, path: Path) -> str:
        """Return a path as the SADL will write it."""
        return os.path.relpath(path, self.folder)


def draft(trial: Trial, name: str, folder: Path) -> Draft:
    """Describe the model that a trial ran, for a SADL file that will be written in `folder`."""
    model = Draft(folder, name, warnings=trial.warnings)
    if trial.python_path:
        model.env = (Env(name="PYTHONPATH", value=f"EXEC_DIR/{model.relative(trial.python_path)}"),)
    _add_command(model, trial)
    for place, sample in trial.inputs.items():
        _add_input(model, place, sample)
    _add_outputs(model, trial)
    return model


def _add_command(model: Draft, trial: Trial) -> None:
    """Set the model's command. Each number, and the text of each option, becomes a parameter."""
    command: list[str] = []
    fields: list[Attribute] = []
    for index, word in enumerate(trial.words):
        if isinstance(word, Path):
            command.append(f"EXEC_DIR/{model.relative(word)}".replace("@", "@@"))
            continue
        match = _ARGUMENT.fullmatch(word) if index else None
        flag, value = (match["flag"] or "", match["value"]) if match else ("", "")
        previous = str(trial.words[index - 1])
        option = flag or (previous if _FLAG.fullmatch(previous) else "")
        is_number = re.fullmatch(_PLAIN_NUMBER, value)
        if is_number or (option and _is_text_setting(value, index, trial)):
            label = identifier(option or f"arg{len(fields) + 1}")
            name = unique_name(label, [f.name for f in fields])
            text_parameter = Attribute(name=name, datatype="string", default=value)
            fields.append(_parameter(name, value) if is_number else text_parameter)
            command.append(f"{flag}@{name}")
        else:
            # Through EXEC_DIR, a file that a shell's script names is watched for changes.
            here = f"EXEC_DIR/{model.relative(Path.cwd())}/".replace("/./", "/")
            command.append(word.replace("@", "@@").replace(f"{Path.cwd()}/", here))
    model.command = shlex.join(command)
    if fields:
        model.inputs.append(
            Port(name="options", data_type="command_line", attributes=tuple(fields))
        )


def _is_text_setting(value: str, index: int, trial: Trial) -> bool:
    """Return whether an option's value is a setting of the model, and not a file or a program."""
    is_before_script = any(isinstance(word, Path) for word in trial.words[index:])
    has_script = any(isinstance(word, Path) for word in trial.words[:index])
    is_program = not has_script and trial.words[index - 1] in _CODE_FLAGS
    places = {Path(place).parts[0] for place in (*trial.inputs, *trial.outputs)}
    is_file = value in places or _FILE_NAME.fullmatch(value)
    return bool(_PLAIN_TEXT.fullmatch(value)) and not (is_before_script or is_program or is_file)


def _parameter(name: str, text: str) -> Attribute:
    """Return a parameter whose default is the number `text`, and whose type follows from it.

    A version such as 3.10 stays text, and so reaches the model as it was written.
    """
    if re.fullmatch(r"\d+\.\d*[1-9]0+", text) and re.search("ver|release", name):
        return Attribute(name=name, datatype="string", default=text)
    is_integer = re.fullmatch(r"[+-]?\d+", text)
    return Attribute(name=name, datatype="integer" if is_integer else "double", default=text)


def _add_input(model: Draft, place: str, sample: Path) -> None:
    """Add the port for an input file.

    A table is a dataset, or parameters if it has a single row. Any other file becomes a template
    if it has settings, and is otherwise passed on as it is.
    """
    doubts: list[str] = []
    layout, table = _infer_table(sample, doubts) or (Layout(), {})
    if not _can_rewrite(layout, table, sample):
        doubts.clear()
        layout = _add_template(model, place, sample) or Layout()
    elif rows(table) == 1:
        fields = (
            _with_default(f, format_column(table[f.name])[0], sample) for f in layout.attributes
        )
        layout = Layout(data_type="parameters", data=layout.data, attributes=tuple(fields))
    port = _port(place, layout, model.inputs)
    model.inputs.append(port)
    model.warnings += [f"in {place}, check {doubt}" for doubt in doubts]
    if layout.data_type == "dataset":
        model.stored[port.name] = sample


def _add_outputs(model: Draft, trial: Trial) -> None:
    """Add a port for each output file, and for standard output unless it holds no results.

    A text with both a table and labelled numbers gives a port for each.
    """
    for place, path in trial.outputs.items():
        doubts: list[str] = []
        inferred = _infer_table(path, doubts)
        tables = [inferred] if inferred else []
        if inferred and inferred[0].format.type in ("csv", "whitespace", "fixed"):
            tables += filter(None, [infer_report(path, doubts)])
        if not tables and place != PIPE_FILES["stdout"]:
            tables = [(Layout(), {})]
        filepath, doubt = general_place(place, trial, model.parameters)
        for layout, table in tables:
            port = _port(filepath, layout, model.outputs)
            model.outputs.append(port)
            model.clock_readings |= {name for name in table if _is_time_now(table[name])}
            if table and rows(table) != 1:
                model.series.add(port.name)
        model.warnings += [f"in {place}, check {doubt}" for doubt in [*doubts, doubt] if doubt]


def _is_time_now(column: Column) -> bool:
    """Return whether a column holds today's time since 1970, in seconds or their thousandths."""
    if column.dtype.kind not in "if" or not len(column):
        return False
    return any(abs(column[0] / 1000**power - time.time()) < _DAY_SECONDS for power in range(4))


def _infer_table(path: Path, doubts: list[str]) -> tuple[Layout, Table] | None:
    return infer(path, doubts) if path.is_file() else None


def _with_default(attribute: Attribute, text: str, sample: Path) -> Attribute:
    """Return a parameter with the default `text`.

    If the sample writes the number with no point, the model may read it as an integer, so it
    becomes one.
    """
    integer_text = text.removesuffix(".0")
    cells = re.split(r"[\s,;|]+", sample.read_bytes().decode(errors="replace"))
    if attribute.datatype == "double" and integer_text != text and integer_text in cells:
        return _parameter(attribute.name, integer_text)
    return attribute.model_copy(update={"default": text})


def _can_rewrite(layout: Layout, table: Table, sample: Path) -> bool:
    """Return whether a sample is a table that we would write in the form that the model knows."""
    return (
        layout.format.type in ("csv", "whitespace", "parquet")
        and not any(
            f.flags or f.in_year or f.column or f.unit == "percent" for f in layout.attributes
        )
        and b"24:00" not in sample.read_bytes()
        and _same_header_and_length(layout, table, sample)
        and not any(is_missing(column).any() for column in table.values())
    )


def _same_header_and_length(layout: Layout, table: Table, sample: Path) -> bool:
    if layout.format.type == "parquet":
        return True
    rendered = _lines(render_table(table, layout))
    original = _lines(sample.read_bytes())
    if len(rendered) != len(original):
        return False
    if layout.format.header is False:
        return True
    return rendered[0].split() == original[0].replace('"', "").split()


def _lines(content: bytes) -> list[str]:
    text, _ = decode(content)
    return text.strip().splitlines()


def _add_template(model: Draft, place: str, sample: Path) -> Layout | None:
    """Add a template made from a sample, and return its layout, or None if it has no settings.

    Settings such as `rate = 0.5` become placeholders, and the rest stays as it is.
    """
    if not sample.is_file() or sample.stat().st_size > _MAX_TEMPLATE_BYTES:
        return None
    try:
        text, encoding = decode(sample.read_bytes())
    except InputError:
        return None
    fields: list[Attribute] = []

    def placeholder(setting: re.Match[str]) -> str:
        line_so_far = setting.string[: setting.start()].rpartition("\n")[2]
        if _COMMENT_START.search(line_so_far):
            return setting[0]
        taken = [f.name for f in (*model.parameters, *fields)]
        name = unique_name(identifier(setting["name"]), taken)
        fields.append(_parameter(name, setting["number"]))
        return f"{setting['lead']}@{name}"

    template = _SETTING.sub(placeholder, text.replace("@", "@@"))
    is_binary = "\0" in text
    if not fields or is_binary:
        return None
    uri = unique_name(f"{model.name}.{Path(place).name}", model.templates) + ".template"
    model.templates[uri] = template.encode(encoding)
    data = Data(format=Format(type="template", uri=uri))
    return Layout(data_type="parameters", data=data, attributes=tuple(fields))


def _port(place: str, layout: Layout, others: list[Port]) -> Port:
    """Return the port for a file, or for standard input or output, named unlike the `others`."""
    pipe = next((pipe for pipe, file_name in PIPE_FILES.items() if file_name == place), None)
    name = unique_name(
        pipe or identifier(re.sub(r"@\{\w+\}", "", Path(place).stem)),
        [port.name for port in others],
    )
    where: Any = {"stream": pipe} if pipe else {"filepath": place}
    return Port(name=name, data_type=layout.data_type, **where, **layout.parts())
