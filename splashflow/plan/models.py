"""A model actor, checked against this machine and made ready to run."""

import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from splashflow.errors import Location, Problems, invalid, located
from splashflow.plan.actions import Call, Program, Values
from splashflow.plan.functions import find_function
from splashflow.plan.programs import command_words, named_files
from splashflow.spec import duration, placeholders
from splashflow.spec.digests import matching, merged
from splashflow.spec.sadl import Actor, Data, Depends, Execution, Format, Port, Success
from splashflow.tables import files

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_AS_TABLE = Data.model_construct(format=Format.model_construct(type="csv"))


@dataclass(frozen=True)
class Runnable:
    """An action, with what its results depend on apart from parameters, seeds and inputs."""

    action: Program | Call
    meaning: Mapping[str, Any]
    files: Mapping[str, Path]
    command_places: tuple[Location, ...] = ()

    def files_for(self, values: Values) -> dict[str, Path]:
        """Its files, with those whose names hold a parameter, as in EXEC_DIR/@city.csv."""
        found = dict(self.files)
        if isinstance(self.action, Program):
            for index, at in enumerate(self.command_places):
                if _names_vary(self.action, index):
                    with located(at):
                        named = self.action.named(values)
                        found = merged(found, named_files(self.action, index, named))
        return found


def as_table(port: Port) -> Port:
    """Data that is passed in memory is a table, even when nothing is declared of it."""
    declared = port.data is not None and port.data.format is not None
    return port if declared or port.attributes else port.model_copy(update={"data": _AS_TABLE})


def parameter_names(actor: Actor) -> list[str]:
    return [name for port in actor.inputs if port.data_type != "dataset" for name in port.fields]


def prepare(actor: Actor, problems: Problems) -> Runnable | None:
    execution = actor.execution
    if execution is None or not (execution.commands or execution.python):
        return None
    found = len(problems.errors)
    depends: dict[str, Path] = {}
    meaning: dict[str, Any] = {
        "the way to run it": execution.meaning(),
        **{f"input {port.name}": _port_meaning(port) for port in actor.inputs},
        **{f"output {port.name}": _port_meaning(port) for port in actor.outputs},
    }
    for entry in execution.depends:
        with problems.catching(entry.at):
            depends = merged(depends, _depended_files(entry))
            meaning |= _depended_package(entry)
    for env in execution.env:
        with problems.catching(env.at):
            placeholders.require_known(env.value, parameter_names(actor))
    runnable = None
    with problems.catching(execution.at):
        common = {
            "env": {env.name: env.value for env in execution.env},
            "timeout": duration.seconds(execution.timeout) if execution.timeout else None,
            "retries": execution.retries,
            "folder": actor.at.folder,
            "workdir": execution.workdir or "/tmp",
            **execution.model_dump(include={"cores", "concurrency", "host"}),
        }
        _check_host(execution)
        build = _program if execution.commands else _call
        runnable = build(actor, execution, common, problems)
    if runnable is None or len(problems.errors) > found:
        return None
    return replace(
        runnable, meaning=meaning | dict(runnable.meaning), files=merged(depends, runnable.files)
    )


def _check_host(execution: Execution) -> None:
    if execution.workdir and not (
        execution.host and re.fullmatch(r"/[\w./+-]*", execution.workdir)
    ):
        raise invalid(
            "workdir is a folder on a host", "give a host, and a full path with no spaces"
        )
    if execution.host is None:
        return
    if not re.fullmatch(r"\w[\w.@:/-]*", execution.host):
        raise invalid(f'"{execution.host}" cannot be a host', "write it as you would for ssh")
    if not execution.commands:
        raise invalid("only a command can run on another host", "call the function from a script")
    if shutil.which("ssh") is None:
        raise invalid("a model on another host needs ssh", "install OpenSSH's client")


def _port_meaning(port: Port) -> dict[str, Any]:
    """A parameter's default and limits only choose its value, which counts by itself."""
    meaning = port.meaning()
    for field in meaning.get("attributes", ()) if port.data_type != "dataset" else ():
        for part in ("default", "min", "max"):
            field.pop(part, None)
    return meaning


def _call(
    actor: Actor, execution: Execution, common: dict[str, Any], problems: Problems
) -> Runnable:
    python = execution.python
    assert python is not None
    keywords = parameter_names(actor) + [p.name for p in actor.inputs if p.data_type == "dataset"]
    if twice := [name for name in keywords if keywords.count(name) > 1]:
        raise invalid(f'the function would get two arguments named "{twice[0]}"', "rename one")
    for port in actor.outputs:
        if files.is_opaque(as_table(port)):
            raise invalid("a function returns tables, not files", "use a <command>", port.at)
    if python.vectorised:
        _check_vectorised(actor, python.at)
    with located(python.at):
        found = find_function(python.function, python.live, python.at.folder, keywords)
    outputs = tuple(map(as_table, actor.outputs))
    call = Call(
        actor.inputs, outputs, function=found.function, vectorised=python.vectorised, **common
    )
    return Runnable(call, {"the function": found.identity, "Python": _PYTHON}, found.files)


def _check_vectorised(actor: Actor, at: Location) -> None:
    if any(files.is_opaque(as_table(port)) for port in actor.inputs):
        raise invalid("a vectorised function takes tables, not files", "describe the input", at)
    if actor.stochastic and not any(
        f.random_seed for port in actor.inputs for f in port.attributes
    ):
        raise invalid("a vectorised function needs its seeds", "give it a seed parameter", at)


def _program(
    actor: Actor, execution: Execution, common: dict[str, Any], problems: Problems
) -> Runnable | None:
    commands = []
    for command in execution.commands:
        with problems.catching(command.at):
            commands.append(command_words(command, parameter_names(actor), problems))
    used = placeholders.names(
        "\n".join([*(word for words in commands for word in words), *common["env"].values()])
    )
    _check_formats(actor, used, problems)
    if len(commands) < len(execution.commands):
        return None
    appended = tuple(
        (port.name, field.name, field.label)
        for port in actor.inputs
        if port.data_type == "command_line"
        for field in port.attributes
        if field.name not in used
    )
    if appended and len(commands) > 1:
        name = appended[0][1]
        remedy = f"write @{name} in the command that takes it"
        problems.warn(execution.at, f'"{name}" is appended to the last command only', remedy)
    success = execution.success or Success()
    program = Program(
        actor.inputs,
        actor.outputs,
        commands=tuple(commands),
        appended=appended,
        success=success,
        wait=duration.seconds(execution.wait) if execution.wait else 0,
        **common,
    )
    places = tuple(command.at for command in execution.commands)
    named: dict[str, Path] = {}
    for index, at in enumerate(places):
        if not _names_vary(program, index):
            with problems.catching(at):
                named = merged(named, named_files(_without_placeholders(program), index, {}))
    scripts = sum(word.endswith(".py") for words in commands for word in words)
    if sum(path.suffix == ".py" for path in named.values()) > scripts:
        # Bytecode is trusted by its source's size and second, so it can outlive a quick edit.
        program = replace(program, env={"PYTHONDONTWRITEBYTECODE": "1", **program.env})
    uses_python = any("PYTHON" in word for words in commands for word in words)
    return Runnable(program, {"Python": _PYTHON} if uses_python else {}, named, places)


def _names_vary(program: Program, index: int) -> bool:
    """Whether a parameter has a part in naming the command's program or files."""
    first, *rest = program.commands[index]
    paths = [first, *(word for word in (*rest, *program.env.values()) if "_DIR" in word)]
    return any(map(placeholders.names, paths))


def _without_placeholders(program: Program) -> Program:
    def blank(text: str) -> str:
        parts = placeholders.parse(text)
        return "".join(p.replace("@", "@@") if isinstance(p, str) else "0" for p in parts)

    commands = tuple(tuple(map(blank, words)) for words in program.commands)
    return replace(program, commands=commands, env={k: blank(v) for k, v in program.env.items()})


def _check_formats(actor: Actor, in_commands: set[str], problems: Problems) -> None:
    for port in actor.outputs:
        files.check_format(port, problems, reading=True)
    for port in actor.inputs:
        if port.data_type == "command_line":
            continue
        files.check_format(port, problems, reading=False)
        if port.data_type != "parameters":
            continue
        if not files.is_writable(port):
            remedy = "declare its attributes, and use csv, template or rows"
            problems.error(port.at, f'the parameter file "{port.name}" cannot be written', remedy)
        stencil = port.format.template or port.format.line
        for field in port.attributes if stencil else ():
            if field.name not in placeholders.names(stencil or "") | in_commands:
                report = problems.error if field.random_seed else problems.warn
                remedy = f"write @{field.name} where the model reads it"
                report(field.at, f'"{field.name}" never reaches the model', remedy)


def _depended_files(entry: Depends) -> dict[str, Path]:
    if entry.path is None:
        return {}
    folder, whole = entry.at.folder, entry.resolve(entry.path)
    pattern = entry.path.removeprefix("EXEC_DIR/").removeprefix("METADATA_DIR/")
    if whole.exists():
        return {Path(pattern).name if Path(pattern).is_absolute() else pattern: whole}
    found = matching(pattern, folder)
    if not found:
        raise invalid(f'no file matches "{entry.path}"', "the path is relative to this file")
    return found


def _depended_package(entry: Depends) -> dict[str, str]:
    if entry.package is None:
        return {}
    from importlib import metadata

    try:
        return {f"package {entry.package}": metadata.version(entry.package)}
    except (metadata.PackageNotFoundError, ValueError):
        message = f'the Python package "{entry.package}" is not installed'
        raise invalid(message, f"run: pip install {entry.package}") from None
