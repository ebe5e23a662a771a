"""Actions: what the nodes of the graph do, with one class for each kind of execution.

An action is plain data, which the engine sends to its workers. Callers never ask for an action's
type. They ask the questions that `Action` defines, and each kind overrides those where it differs.

Stored failures hold pickled actions, so these classes keep their module, names and field names.
"""

import functools
import math
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from splashflow.mapping.reduction import Reducer
from splashflow.plan import shell
from splashflow.spec import placeholders
from splashflow.spec.sadl import Layout, Port, Success
from splashflow.tables.cells import fill, format_value
from splashflow.tables.table import Parsed, Table

if TYPE_CHECKING:
    from splashflow.mapping.pipeline import Pipeline

Values = Mapping[str, Mapping[str, Any]]
"""Parameter values, by port and then by attribute."""
Parts = tuple[str | placeholders.Placeholder, ...]
"""A word of a command, split into its placeholders and the text between them."""

DATA = "data"
"""The name of the only port of a dataset, an inserted mapper or a response."""

FOLDER_NAMES = re.compile(r"(?<!\w)(?:EXEC_DIR|METADATA_DIR)(?!\w)")
"""The words by which a command names the folder of its SADL file."""
_SPECIAL_NAMES = re.compile(r"(?<!\w)(?:PYTHON|EXEC_DIR|METADATA_DIR)(?!\w)")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

HASH_SEED = {"PYTHONHASHSEED": "0"}
"""Fixes the order of a set of strings. It overrides the environment, where Dask puts its own."""


def thread_limits(cores: int) -> dict[str, str]:
    """Return the environment variables that hold numeric libraries to this many threads.

    Left alone, each would take every core, and add up in another order on another machine.
    """
    return dict.fromkeys(_THREAD_VARIABLES, str(cores))


def mirrored(path: Path, mirror: Path) -> Path:
    """Return the place of a file's copy in `mirror`, a folder that stands for the root.

    The whole path is kept, so that the copies still find each other by relative paths.
    """
    return mirror / os.path.abspath(path).lstrip("/")  # noqa: PTH100


@dataclass(frozen=True)
class FileValue:
    """A parameter that names a file. The model gets a copy, under the file's own name."""

    text: str
    """The value as the user wrote it."""
    path: Path
    digest: str

    def __str__(self) -> str:
        return self.path.name


@dataclass(frozen=True)
class Function:
    """A Python function: in a file or a module that is found from `folder`, or pickled."""

    name: str
    folder: Path | None = None
    file: Path | None = None
    module: str | None = None
    pickled: bytes = field(default=b"", repr=False)

    def moved(self, mirror: Path) -> "Function":
        """Return the same function, to be loaded from the copies in `mirror`."""
        return replace(
            self,
            folder=mirrored(self.folder, mirror) if self.folder else None,
            file=mirrored(self.file, mirror) if self.file else None,
        )


class Action:
    """The questions that every kind of execution answers, each with its usual answer."""

    runner: ClassVar[str]
    """The name of the module in `splashflow.engine.runners` that carries out this kind."""
    has_run_folder: ClassVar[bool] = False
    """Whether each execution has its data as files in a folder, rather than as tables in memory."""
    takes_global_seed: ClassVar[bool] = False
    """Whether the engine seeds its generators, so that it needs no seed parameter to repeat."""
    takes_all_segments: ClassVar[bool] = False
    """Whether its one input is a loop, of which it needs every segment and not only the last."""

    @property
    def loads_user_code(self) -> bool:
        """Whether it may load the user's code into the worker's own process."""
        return True

    @property
    def attempts(self) -> int:
        """How often an execution is tried before it counts as failed."""
        return 1

    @property
    def cores_needed(self) -> int:
        """The cores that one execution takes."""
        return 1

    @property
    def max_concurrent(self) -> float:
        """How many executions may run at once."""
        return math.inf

    @property
    def computes_whole_batch(self) -> bool:
        """Whether a batch's results all come at once, so that ending it early would waste them."""
        return False

    @property
    def model_outputs(self) -> tuple[Port, ...]:
        """The output ports of a model. Datasets, mappers and responses have none."""
        return ()

    @property
    def stored_table(self) -> Table | None:
        """The output, if it is known without running anything. An opaque file's is empty."""
        return None

    @property
    def pipelines(self) -> Mapping[str, "Pipeline"]:
        """The mapping that makes each output. Only mappers have any."""
        return {}

    @property
    def reducer(self) -> Reducer | None:
        """The built-in reduction that is all it does, which a worker can apply to a fresh output."""
        return None

    @property
    def pickled_code(self) -> bytes:
        """The pickle of a function that was handed over in memory, and so has no file."""
        return b""

    def moved(self, mirror: Path) -> Self:
        """Return the same action, for a machine that has copies of its files in `mirror`."""
        return self


@dataclass(frozen=True)
class Model(Action):
    """What all ways of running a user's model share: its ports, and its <execution> settings."""

    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    env: Mapping[str, str]
    """Environment variables, whose placeholders are not yet filled."""
    timeout: float | None
    retries: int
    folder: Path
    """The folder of its SADL file, which EXEC_DIR stands for."""
    cores: int | None
    concurrency: int | None
    host: str | None
    workdir: str
    """The folder on `host` in which its runs are made."""

    @property
    def attempts(self) -> int:
        return 1 + self.retries

    @property
    def cores_needed(self) -> int:
        return self.cores or 1

    @property
    def max_concurrent(self) -> float:
        return self.concurrency or math.inf

    @property
    def model_outputs(self) -> tuple[Port, ...]:
        return self.outputs

    def moved(self, mirror: Path) -> Self:
        return replace(self, folder=mirrored(self.folder, mirror))

    def by_name(self, values: Values) -> dict[str, Any]:
        """Return all parameters by name. Where two ports share a name, the command line's wins."""
        parameters: dict[str, Any] = {}
        for port in sorted(self.inputs, key=lambda port: port.data_type == "command_line"):
            parameters.update(values.get(port.name, {}))
        return parameters

    def fill(self, text: str, parameters: Mapping[str, Any]) -> str:
        """Replace the placeholders in `text`, and the words PYTHON, EXEC_DIR and METADATA_DIR."""

        def expand(literal: str) -> str:
            return _SPECIAL_NAMES.sub(lambda match: self._path_named(match[0]), literal)

        return fill(text, parameters, expand)

    def _path_named(self, name: str) -> str:
        if name != "PYTHON":
            return str(self.folder)
        return "python3" if self.host else sys.executable

    def environment(self, parameters: Mapping[str, Any]) -> dict[str, str]:
        """Return the environment variables to set for a run with these parameters."""
        declared = {name: self.fill(value, parameters) for name, value in self.env.items()}
        if self.cores:
            return thread_limits(self.cores) | declared
        return declared

    def fixed_environment(self) -> dict[str, str]:
        """Return the variables that hold no parameter, and so can be set during an import."""
        fixed = {name: text for name, text in self.env.items() if not placeholders.names(text)}
        return {name: self.fill(text, {}) for name, text in fixed.items()}


@dataclass(frozen=True)
class Program(Model):
    """A model that is one or more commands, run in a fresh folder."""

    runner = "program"
    has_run_folder = True

    commands: tuple[tuple[str, ...], ...]
    """The words of each command, whose placeholders are not yet filled."""
    appended: tuple[tuple[str, str, str | None], ...]
    """The port, name and label of each argument that follows the last command."""
    success: Success
    wait: float
    """The seconds for which its outputs may still appear after it has ended."""

    @property
    def loads_user_code(self) -> bool:
        return False

    def command_lines(self, values: Values) -> list[list[str]]:
        """Return the words of each command, for a run with these values."""
        paths = (self._path_named("PYTHON"), self._path_named("EXEC_DIR"))
        parameters, lines = None, []
        for words in _with_paths(self.commands, *paths):
            line = []
            for word in words:
                if not isinstance(word, str):
                    parameters = parameters or self.by_name(values)
                    word = _filled(word, parameters)
                line.append(word)
            lines.append(line)
        for port, name, label in self.appended:
            text = format_value(values[port][name])
            if not label:
                lines[-1].append(text)
            elif label.endswith("="):
                lines[-1].append(label + text)
            else:
                lines[-1] += [label, text]
        return lines


@functools.lru_cache(maxsize=256)
def _with_paths(
    commands: tuple[tuple[str, ...], ...], python: str, folder: str
) -> list[list[str | Parts]]:
    """Return commands with PYTHON and EXEC_DIR replaced. A word that has placeholders comes in parts."""

    def path(name: str) -> str:
        return python if name == "PYTHON" else folder

    def parts_of(word: str, is_script: bool) -> Parts:
        if is_script:
            script = shell.substitute(_SPECIAL_NAMES, lambda n: path(n).replace("@", "@@"), word)
            return placeholders.parse(script)
        return tuple(
            _SPECIAL_NAMES.sub(lambda match: path(match[0]), part)
            if isinstance(part, str)
            else part
            for part in placeholders.parse(word)
        )

    lines = []
    for words in commands:
        script = shell.script_position(words)
        line = [parts_of(word, index == script) for index, word in enumerate(words)]
        lines.append([_as_text(parts) for parts in line])
    return lines


def _as_text(parts: Parts) -> str | Parts:
    """Return a word's parts joined, unless one of them is a placeholder."""
    texts = [part for part in parts if isinstance(part, str)]
    return "".join(texts) if len(texts) == len(parts) else parts


def _filled(parts: Parts, parameters: Mapping[str, Any]) -> str:
    return "".join(
        [p if isinstance(p, str) else format_value(parameters[p.name], p.format) for p in parts]
    )


@dataclass(frozen=True)
class Call(Model):
    """A model that is a Python function, called in the worker."""

    runner = "call"
    takes_global_seed = True

    function: Function
    vectorised: bool = False

    @property
    def computes_whole_batch(self) -> bool:
        return self.vectorised

    @property
    def pickled_code(self) -> bytes:
        return self.function.pickled

    def moved(self, mirror: Path) -> Self:
        return replace(super().moved(mirror), function=self.function.moved(mirror))


@dataclass(frozen=True)
class Load(Action):
    """A stored dataset, which was parsed when it was checked."""

    runner = "load"
    has_run_folder = True

    path: Path
    parsed: Parsed | None
    """None for an opaque file, which has no declared fields, and for a large one."""
    large_layout: Layout | None = None
    """The layout of a file whose table is too large to send, so that the worker reads it again."""

    @property
    def loads_user_code(self) -> bool:
        return False

    @property
    def stored_table(self) -> Table | None:
        if self.large_layout:
            return None
        return self.parsed.table if self.parsed else {}

    def moved(self, mirror: Path) -> Self:
        return replace(self, path=mirrored(self.path, mirror))


@dataclass(frozen=True)
class Convert(Action):
    """A mapper, which makes each of its outputs from its inputs by a pipeline."""

    runner = "convert"

    mappers: Mapping[str, "Pipeline"]

    @property
    def loads_user_code(self) -> bool:
        return False

    @property
    def pipelines(self) -> Mapping[str, "Pipeline"]:
        return self.mappers


@dataclass(frozen=True)
class Measure(Action):
    """A response: a reduction, or a user's function of the rows that `where` selects."""

    runner = "measure"

    how: Reducer | Function
    port: Port
    where: str | None
    unit: str | None
    layout: Layout
    """The description of the output that it is taken from."""
    may_be_undefined: bool = False
    """Whether NaN is a value, and no failure."""

    @property
    def loads_user_code(self) -> bool:
        return isinstance(self.how, Function)

    @property
    def reducer(self) -> Reducer | None:
        return self.how if isinstance(self.how, Reducer) else None

    @property
    def pickled_code(self) -> bytes:
        return self.how.pickled if isinstance(self.how, Function) else b""

    def moved(self, mirror: Path) -> Self:
        if isinstance(self.how, Function):
            return replace(self, how=self.how.moved(mirror))
        return self
