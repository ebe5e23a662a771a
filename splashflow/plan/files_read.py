"""Every file that a workflow reads, so that it can be copied whole."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.plan.actions import FileValue
from splashflow.plan.experiment import Experiment
from splashflow.plan.graph import Graph, Node
from splashflow.plan.imports import is_library
from splashflow.plan.parameters import Parameter
from splashflow.spec.digests import files_in
from splashflow.spec.element import Element, joined

_NAMING_FILES = ("sadl", "location", "uri", "geometry", "taml", "weights")


def footprint(graph: Graph, experiment: Experiment | None) -> set[Path]:
    """Less what is installed, and what is in a repository."""
    roots: list[Element] = [graph.workflow, *graph.wiring.actors.values()]
    found = {path for root in roots for path in _named(root)}
    levels = {parameter: _levels(parameter, graph) for parameter in graph.parameters.all}
    for condition in experiment.conditions if experiment else ():
        for parameter, value in condition.levels.items():
            levels[parameter] += [value] * (value not in levels[parameter])
    found |= {v.path for own in levels.values() for v in own if isinstance(v, FileValue)}
    for node in graph.nodes.values():
        found.update(path for path in _read_by(node, levels) if not _is_installed(path, node))
    registered = [folder for _, folder in graph.wiring.flat.entries.values()]
    return {
        Path(os.path.normpath(file))
        for path in found
        if path.exists() and not any(map(path.is_relative_to, registered))
        for file in (files_in(path) if path.is_dir() else [path])
    }


def _named(element: Element) -> Iterator[Path]:
    if element.at.path:
        yield element.at.path
    for name, value in element:
        if name in _NAMING_FILES and isinstance(value, str):
            yield joined(value, element.at.folder)
        for item in value if isinstance(value, tuple) else [value]:
            yield from _named(item) if isinstance(item, Element) else ()


def _levels(parameter: Parameter, graph: Graph) -> list[Any]:
    field = parameter.field
    texts = [parameter.default, *field.experiment_default_values]
    return [parameter.parse(t, field.at.folder, graph.digests) for t in texts if t is not None]


def _read_by(node: Node, levels: dict[Parameter, list[Any]]) -> Iterator[Path]:
    """A parameter may be part of a file's name, so each of its known values is tried."""
    yield from () if node.kind == "dataset" else node.files.values()
    own = {
        (port, name): levels[binding.parameter] or [0]
        for port, bindings in node.bindings.items()
        for name, binding in bindings.items()
    } | {(port, field.name): [1] for port, field in node.seeds}
    usual = {key: values[0] for key, values in own.items()}
    for key, value in ((key, value) for key, values in own.items() for value in values):
        by_port: dict[str, dict[str, Any]] = {}
        for (port, name), one in (usual | {key: value}).items():
            by_port.setdefault(port, {})[name] = one
        with contextlib.suppress(InputError, KeyError):
            yield from node.runnable.files_for(by_port).values() if node.runnable else ()


def _is_installed(path: Path, node: Node) -> bool:
    if path.is_relative_to(node.at.folder) and not is_library(path):
        return False
    return is_library(path) or shutil.which(path.name) == str(path)
