"""Find the file of an output whose name holds a placeholder or a wildcard."""

import glob
from collections.abc import Callable, Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from splashflow.engine.completion import is_old
from splashflow.errors import invalid
from splashflow.plan.actions import Program, Values
from splashflow.plan.runnable import file_values
from splashflow.spec import placeholders
from splashflow.spec.checks import PIPE_FILES, file_of
from splashflow.spec.sadl import Port
from splashflow.tables.cells import format_value

_WILDCARDS = "*?["


def expected_name(port: Port, parameters: Mapping[str, Any]) -> str:
    """Return an output's path in the run's folder, with its placeholders filled."""
    name = _filled(file_of(port), parameters, str)
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts:
        message = f'the output "{port.name}" would be {name}, which is outside the run\'s folder'
        raise invalid(message, "change the parameter's value, or the output's filepath")
    return name


def fixed_names(program: Program) -> list[str] | None:
    """Return the path of each output, or None if any may differ from run to run."""
    if not all(_is_literal(file_of(port)) for port in program.outputs):
        return None
    return [expected_name(port, {}) for port in program.outputs]


def _is_literal(name: str) -> bool:
    return not any(mark in name for mark in f"@{_WILDCARDS}")


def make_folder_for(name: str, folder: Path) -> None:
    """Make the folder that an output goes into, unless only the model knows its name."""
    parent = name.rpartition("/")[0]
    if parent and not any(wildcard in parent for wildcard in "*?"):
        (folder / parent).mkdir(parents=True, exist_ok=True)


def find_all(program: Program, values: Values, folder: Path) -> list[str]:
    """Return the path of each output's file in the run's folder."""
    parameters = program.by_name(values)
    others = {file_of(port) for port in (*program.inputs, *program.outputs)}
    others.update(map(str, file_values(values)))
    return [_find(port, parameters, folder, others) for port in program.outputs]


def _find(port: Port, parameters: Mapping[str, Any], folder: Path, others: Collection[str]) -> str:
    """Return the path of the file that the model wrote, or if there is none, of the one expected.

    A wildcard must match one file. It never matches `others`, such as the inputs.
    """
    written = file_of(port)
    if _is_literal(written):
        return written
    name = expected_name(port, parameters)
    # A file may really have @ or [ in its name.
    for literal in (name, written):
        if (folder / literal).exists():
            return literal
    pattern = _filled(written, parameters, glob.escape)
    matches = sorted(
        match
        for match in glob.glob(pattern, root_dir=folder)  # noqa: PTH207
        if match not in others and not match.startswith(tuple(PIPE_FILES.values()))
    )
    matches = [match for match in matches if not is_old(folder / match)]
    if len(matches) > 1:
        message = f"{len(matches)} files match {name}: {', '.join(matches[:5])}"
        raise invalid(message, "narrow the output's filepath until it matches only one")
    return matches[0] if matches else name


def _filled(text: str, parameters: Mapping[str, Any], escape: Callable[[str], str]) -> str:
    """Fill a name's placeholders, if they are all parameters. If not, its @ is just a character."""
    names = placeholders.names(text)
    if not names or not names <= parameters.keys():
        return text
    return "".join(
        part if isinstance(part, str) else escape(format_value(parameters[part.name], part.format))
        for part in placeholders.parse(text)
    )
