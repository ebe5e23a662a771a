"""What a node of the DAG does. These are plain data, which the engine sends to its workers."""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.mapping.pipeline import Pipeline
from splashflow.mapping.reduction import Reducer
from splashflow.spec import placeholders
from splashflow.spec.sadl import Layout, Port, Success
from splashflow.tables.cells import fill, format_value
from splashflow.tables.table import Parsed

Values = Mapping[str, Mapping[str, Any]]
"""Parameter values, by port and then by attribute."""

FOLDER_NAMES = re.compile(r"(?<!\w)(?:EXEC_DIR|METADATA_DIR)(?!\w)")
_SPECIAL_NAMES = re.compile(r"(?<!\w)(?:PYTHON|EXEC_DIR|METADATA_DIR)(?!\w)")


def thread_limits(cores: int) -> dict[str, str]:
    """Numeric libraries would each take every core, and add up in another order on another machine."""
    names = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "RAYON")
    return dict.fromkeys(
        [*(f"{name}_NUM_THREADS" for name in names), "VECLIB_MAXIMUM_THREADS"], str(cores)
    )


@dataclass(frozen=True)
class FileValue:
    """A parameter that names a file. The model gets a copy, under the file's own name."""

    text: str
    path: Path
    digest: str

    def __str__(self) -> str:
        return self.path.name


@dataclass(frozen=True)
class Model:
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    env: Mapping[str, str]
    timeout: float | None
    retries: int
    folder: Path
    cores: int | None
    concurrency: int | None
    host: str | None
    workdir: str

    def named(self, values: Values) -> dict[str, Any]:
        """All parameters by name. Where two ports share a name, the command line's wins."""
        ports = sorted(self.inputs, key=lambda port: port.data_type == "command_line")
        return {name: v for port in ports for name, v in values.get(port.name, {}).items()}

    def fill(self, text: str, named: Mapping[str, Any]) -> str:
        def special(found: re.Match[str]) -> str:
            python = "python3" if self.host else sys.executable
            return python if found[0] == "PYTHON" else str(self.folder)

        return fill(text, named, lambda literal: _SPECIAL_NAMES.sub(special, literal))

    def environment(self, named: Mapping[str, Any]) -> dict[str, str]:
        own = {name: self.fill(value, named) for name, value in self.env.items()}
        return thread_limits(self.cores) | own if self.cores else own

    def fixed_environment(self) -> dict[str, str]:
        """The variables that hold no parameter, and so can be set while a module is imported."""
        fixed = {name: text for name, text in self.env.items() if not placeholders.names(text)}
        return {name: self.fill(text, {}) for name, text in fixed.items()}


@dataclass(frozen=True)
class Program(Model):
    """Commands, run in a fresh folder."""

    commands: tuple[tuple[str, ...], ...]
    appended: tuple[tuple[str, str, str | None], ...]
    """The port, name and label of each argument that follows the last command."""
    success: Success
    wait: float

    def command_lines(self, values: Values) -> list[list[str]]:
        named = self.named(values)
        lines = [[self.fill(word, named) for word in words] for words in self.commands]
        for port, name, label in self.appended:
            text = format_value(values[port][name])
            if label and label.endswith("="):
                lines[-1].append(label + text)
            else:
                lines[-1] += [label, text] if label else [text]
        return lines


@dataclass(frozen=True)
class Function:
    """A Python function: in a file or a module that is found from `folder`, or pickled."""

    name: str
    folder: Path | None = None
    file: Path | None = None
    module: str | None = None
    pickled: bytes = field(default=b"", repr=False)


@dataclass(frozen=True)
class Call(Model):
    """A Python function, called in the worker."""

    function: Function
    vectorised: bool = False


@dataclass(frozen=True)
class Load:
    """A stored dataset, which was parsed when it was checked."""

    path: Path
    parsed: Parsed | None


@dataclass(frozen=True)
class Convert:
    """A mapper for each output."""

    mappers: Mapping[str, Pipeline]


@dataclass(frozen=True)
class Measure:
    """A response: a reduction, or a user's function of the rows that `where` selects."""

    how: Reducer | Function
    port: Port
    where: str | None
    unit: str | None
    layout: Layout
    """Of the output that it is taken from."""


Action = Program | Call | Load | Convert | Measure

DATA = "data"
"""The name of the only port of a dataset, an inserted mapper or a response."""
