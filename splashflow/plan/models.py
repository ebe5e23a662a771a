"""Check a model actor against this machine, and make it ready to run."""

import pkgutil
import re
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from splashflow.errors import Problems, invalid
from splashflow.plan import key_parts
from splashflow.plan.actions import Model
from splashflow.plan.runnable import Runnable, parameter_names
from splashflow.spec import duration, placeholders
from splashflow.spec.digests import glob_files, merge_labelled_files
from splashflow.spec.sadl import Actor, Depends, Execution, Port


class ModelKind(NamedTuple):
    """One way to run a model."""

    action: type[Model]
    prepare: Callable[[Actor, Execution, dict[str, Any], Problems], Runnable | None]
    """Checks the actor and builds its action. The dict holds `Model`'s fields, but for the ports."""


MODEL_KINDS = {
    "commands": ("actions:Program", "programs:prepare_program"),
    "python": ("actions:Call", "functions:prepare_call"),
    "fmu": ("fmus.action:Simulation", "fmus.preparing:prepare_fmu"),
}
"""The parts of each `ModelKind` in this package, under the field of `Execution` that asks for it.

They are named, so that a run imports only the kinds that it has.
"""


def model_kind(actor: Actor) -> ModelKind | None:
    """Return the way in which an actor runs, or None if it states none."""
    for element, names in MODEL_KINDS.items():
        if actor.execution and getattr(actor.execution, element):
            return ModelKind(*(pkgutil.resolve_name(f"splashflow.plan.{name}") for name in names))
    return None


def prepare(actor: Actor, problems: Problems) -> Runnable | None:
    """Return the actor ready to run, or None after reporting why it cannot."""
    execution, kind = actor.execution, model_kind(actor)
    if execution is None or kind is None:
        return None
    errors_before = len(problems.errors)
    meaning: dict[str, Any] = {key_parts.EXECUTION: execution.meaning()}
    for port in actor.inputs:
        meaning[key_parts.INPUT_PREFIX + port.name] = _port_meaning(port)
    for port in actor.outputs:
        meaning[key_parts.OUTPUT_PREFIX + port.name] = _port_meaning(port)
    declared_files: dict[str, Path] = {}
    for entry in execution.depends:
        with problems.catching(entry.at):
            declared_files = merge_labelled_files(declared_files, _declared_files(entry))
            meaning |= _declared_package(entry)
    for variable in execution.env:
        with problems.catching(variable.at):
            placeholders.require_known(variable.value, parameter_names(actor))
    runnable = None
    with problems.catching(execution.at):
        settings = _settings(actor, execution)
        _check_host(execution)
        runnable = kind.prepare(actor, execution, settings, problems)
    if runnable is None or len(problems.errors) > errors_before:
        return None
    return replace(
        runnable,
        meaning=meaning | dict(runnable.meaning),
        files=merge_labelled_files(declared_files, runnable.files),
    )


def _settings(actor: Actor, execution: Execution) -> dict[str, Any]:
    """Return the fields of `Model` that are the same for every kind."""
    return {
        "env": {variable.name: variable.value for variable in execution.env},
        "timeout": duration.seconds(execution.timeout) if execution.timeout else None,
        "retries": execution.retries,
        "folder": actor.at.folder,
        "cores": execution.cores,
        "concurrency": execution.concurrency,
        "host": execution.host,
        "workdir": execution.workdir or "/tmp",
    }


def _check_host(execution: Execution) -> None:
    if execution.workdir:
        is_full_path = re.fullmatch(r"/[\w./+-]*", execution.workdir)
        if not execution.host or not is_full_path:
            remedy = "give a host, and a full path with no spaces"
            raise invalid("workdir is a folder on a host", remedy)
    if execution.host is None:
        return
    if not re.fullmatch(r"\w[\w.@:/-]*", execution.host):
        raise invalid(f'"{execution.host}" cannot be a host', "write it as you would for ssh")
    if not execution.commands:
        raise invalid("only a command can run on another host", "call the function from a script")
    if shutil.which("ssh") is None:
        raise invalid("a model on another host needs ssh", "install OpenSSH's client")


def _port_meaning(port: Port) -> dict[str, Any]:
    """Return the parts of a port's description that results depend on.

    A parameter's default and limits are left out. They only choose its value, which is hashed itself.
    """
    meaning = port.meaning()
    if port.data_type != "dataset":
        for attribute in meaning.get("attributes", ()):
            for part in ("default", "min", "max"):
                attribute.pop(part, None)
    return meaning


def _declared_files(entry: Depends) -> dict[str, Path]:
    """Return the files that a <depends> element names, by label."""
    if entry.path is None:
        return {}
    path = entry.resolve(entry.path)
    pattern = entry.path.removeprefix("EXEC_DIR/").removeprefix("METADATA_DIR/")
    if path.exists():
        label = Path(pattern).name if Path(pattern).is_absolute() else pattern
        return {label: path}
    matches = glob_files(pattern, entry.at.folder)
    if not matches:
        raise invalid(f'no file matches "{entry.path}"', "the path is relative to this file")
    return matches


def _declared_package(entry: Depends) -> dict[str, str]:
    """Return the installed version of the package that a <depends> element names, as a key part."""
    if entry.package is None:
        return {}
    from importlib import metadata

    try:
        return {key_parts.PACKAGE_PREFIX + entry.package: metadata.version(entry.package)}
    except (metadata.PackageNotFoundError, ValueError):
        message = f'the Python package "{entry.package}" is not installed'
        raise invalid(message, f"run: pip install {entry.package}") from None
