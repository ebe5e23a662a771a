"""Check a model that is one or more commands, and build its action."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from splashflow.errors import Location, Problems, invalid, located
from splashflow.plan import key_parts
from splashflow.plan.actions import Program, Values
from splashflow.plan.command_files import files_of_command
from splashflow.plan.runnable import (
    PYTHON_VERSION,
    Runnable,
    file_values,
    parameter_names,
    parameter_row,
)
from splashflow.plan.warm import program_class
from splashflow.spec import duration, placeholders
from splashflow.spec.checks import file_of
from splashflow.spec.digests import merge_labelled_files
from splashflow.spec.reader import split_words
from splashflow.spec.sadl import Actor, Command, Execution, Port, Success
from splashflow.tables import files

_SHELL_OPERATOR = re.compile(r"\s(\||\|\||&&|;|[12]?>>?|<)\s")
_COMPUTED_IMPORT = re.compile(rb"importlib|__import__|runpy")


@dataclass(frozen=True)
class _RunnableProgram(Runnable):
    """A program, whose files and command lines may depend on its parameters."""

    action: Program
    command_locations: tuple[Location, ...]
    states_warm: bool
    """Whether its SADL says either way how its scripts start."""

    @property
    def cold_python_commands(self) -> list[list[str]]:
        if self.states_warm or self.action.host:
            return []
        program = _without_placeholders(self.action)
        commands = [words for words in program.commands if words[0] == "PYTHON"]
        return [[program.fill(word, {}) for word in words] for words in commands]

    @property
    def parameters_in_file_names(self) -> set[str]:
        commands = range(len(self.action.commands))
        return {name for index in commands for name in _names_in_paths(self.action, index)}

    def files_for(self, values: Values) -> dict[str, Path]:
        """Return its files, with those whose names hold a parameter, as in EXEC_DIR/@city.csv."""
        paths = dict(self.files)
        for index, at in enumerate(self.command_locations):
            if _names_in_paths(self.action, index):
                with located(at):
                    parameters = self.action.by_name(values)
                    paths = merge_labelled_files(
                        paths, files_of_command(self.action, index, parameters)
                    )
        return paths

    def check_values(self, values: Values, fed_ports: Collection[str]) -> None:
        """Also format the command lines and parameter files, so that a bad value shows early."""
        super().check_values(values, fed_ports)
        program = self.action
        digest_by_name = {file_of(port): "" for port in (*program.inputs, *program.outputs)}
        for value in file_values(values):
            if digest_by_name.setdefault(str(value), value.digest) != value.digest:
                raise invalid(f'two files would be named "{value}" in one run', "rename one")
        ports = [port for port in program.inputs if port.data_type != "dataset"]
        for port in ports:
            if port.data_type == "parameters" and port.name not in fed_ports:
                files.render_table(parameter_row(values.get(port.name, {}), port), port)
        if not any(port.name in fed_ports for port in ports):
            program.command_lines(values)


def prepare_program(
    actor: Actor, execution: Execution, settings: dict[str, Any], problems: Problems
) -> Runnable | None:
    """Return a command-line model ready to run, or None if one of its commands is at fault."""
    commands = []
    for command in execution.commands:
        with problems.catching(command.at):
            commands.append(_command_words(command, parameter_names(actor), problems))
    all_words = [word for words in commands for word in words]
    in_commands = placeholders.names("\n".join([*all_words, *settings["env"].values()]))
    _check_formats(actor, in_commands, problems)
    if len(commands) < len(execution.commands):
        return None
    program = program_class(execution, commands, problems)(
        actor.inputs,
        actor.outputs,
        commands=tuple(commands),
        appended=_appended_arguments(actor, execution, in_commands, problems),
        success=execution.success or Success(),
        wait=duration.seconds(execution.wait) if execution.wait else 0,
        **settings,
    )
    locations = tuple(command.at for command in execution.commands)
    fixed_files = _fixed_files(program, locations, problems)
    scripts_named = sum(word.endswith(".py") for word in all_words)
    python_files = [path for path in fixed_files.values() if path.suffix == ".py"]
    imports_by_name = any(_COMPUTED_IMPORT.search(path.read_bytes()) for path in python_files)
    if len(python_files) > scripts_named or imports_by_name:
        # It imports modules of the user's. Python trusts their bytecode if the source has the same
        # size and second, so bytecode can outlive a quick edit.
        program = replace(program, env={"PYTHONDONTWRITEBYTECODE": "1", **program.env})
    meaning = {}
    if any("PYTHON" in word for word in all_words):
        meaning[key_parts.PYTHON_VERSION] = PYTHON_VERSION
    return _RunnableProgram(program, meaning, fixed_files, locations, execution.warm is not None)


def _command_words(
    command: Command, parameters: Sequence[str], problems: Problems
) -> tuple[str, ...]:
    """Split a command into words, and check its placeholders against the parameters' names."""
    words = split_words(command.text)
    if not words:
        raise invalid("this command is empty", "write the program and its arguments")
    placeholders.require_known("\n".join(words), parameters)
    operator = _SHELL_OPERATOR.search(command.text)
    if operator and operator[1] in words:
        problems.warn(
            command.at,
            f'no shell runs, so "{operator[1]}" is passed to the program as an argument',
            'use stream="stdin" or "stdout" on a port, several <command> elements, or sh -c "..."',
        )
    is_relative_path = "/" in words[0] and not words[0].startswith("/")
    if is_relative_path and (command.at.folder / words[0]).is_file():
        words[0] = f"EXEC_DIR/{words[0]}"
    return tuple(words)


def _appended_arguments(
    actor: Actor, execution: Execution, in_commands: set[str], problems: Problems
) -> tuple[tuple[str, str, str | None], ...]:
    """Return the port, name and label of each command-line parameter that has no placeholder."""
    appended = tuple(
        (port.name, field.name, field.label)
        for port in actor.inputs
        if port.data_type == "command_line"
        for field in port.attributes
        if field.name not in in_commands
    )
    if appended and len(execution.commands) > 1:
        _, name, _ = appended[0]
        remedy = f"write @{name} in the command that takes it"
        problems.warn(execution.at, f'"{name}" is appended to the last command only', remedy)
    return appended


def _fixed_files(
    program: Program, locations: Sequence[Location], problems: Problems
) -> dict[str, Path]:
    """Return the files of those commands whose file names hold no parameter."""
    paths: dict[str, Path] = {}
    for index, at in enumerate(locations):
        if not _names_in_paths(program, index):
            with problems.catching(at):
                paths = merge_labelled_files(
                    paths, files_of_command(_without_placeholders(program), index, {})
                )
    return paths


def _names_in_paths(program: Program, index: int) -> set[str]:
    """Return the parameters that have a part in naming a command's executable or files."""
    executable, *arguments = program.commands[index]
    paths = [word for word in (*arguments, *program.env.values()) if "_DIR" in word]
    return {name for word in (executable, *paths) for name in placeholders.names(word)}


def _without_placeholders(program: Program) -> Program:
    """Return the program with 0 for each placeholder, to be looked at before there are values."""

    def zeroed(text: str) -> str:
        parts = placeholders.parse(text)
        return "".join(part.replace("@", "@@") if isinstance(part, str) else "0" for part in parts)

    commands = tuple(tuple(map(zeroed, words)) for words in program.commands)
    env = {name: zeroed(value) for name, value in program.env.items()}
    return replace(program, commands=commands, env=env)


def _check_formats(actor: Actor, in_commands: set[str], problems: Problems) -> None:
    """Check that the program's outputs can be read, and its inputs written."""
    for port in actor.outputs:
        files.check_format(port, problems, reading=True)
    for port in actor.inputs:
        if port.data_type != "command_line":
            files.check_format(port, problems, reading=False)
        if port.data_type == "parameters":
            _check_parameter_file(port, in_commands, problems)


def _check_parameter_file(port: Port, in_commands: set[str], problems: Problems) -> None:
    """Check that a parameter file can be written, and that each parameter reaches the model."""
    if not files.is_writable(port):
        remedy = "declare its attributes, and use csv, template or rows"
        problems.error(port.at, f'the parameter file "{port.name}" cannot be written', remedy)
    template = port.format.template or port.format.line
    if not template:
        return
    for field in port.attributes:
        if field.name not in placeholders.names(template) | in_commands:
            report = problems.error if field.random_seed else problems.warn
            remedy = f"write @{field.name} where the model reads it"
            report(field.at, f'"{field.name}" never reaches the model', remedy)
