"""Lists every file that a workflow reads, so that the workflow can be copied whole."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.plan.actions import FileValue
from splashflow.plan.distributions import Discrete, Distribution, files_of
from splashflow.plan.experiment import Experiment
from splashflow.plan.graph import Graph, Node
from splashflow.plan.imports import is_library
from splashflow.plan.parameters import Parameter
from splashflow.spec.digests import files_in
from splashflow.spec.element import Element, joined

# The XML attributes whose value is the name of a file.
_FILE_ATTRIBUTES = ("sadl", "location", "uri", "geometry", "taml", "weights")


def files_read(graph: Graph, experiment: Experiment | None) -> set[Path]:
    """Return the files that the workflow reads, except installed and registered ones."""
    roots: list[Element] = [graph.workflow, *graph.wiring.actors.values()]
    paths = {path for root in roots for path in _named_in(root)}
    levels = _known_levels(graph, experiment)
    for values in levels.values():
        paths.update(value.path for value in values if isinstance(value, FileValue))
    for distribution in _distributions(graph, experiment).values():
        paths.update(files_of(distribution))
    for node in graph.parts.values():
        paths.update(path for path in _read_by(node, levels) if not _is_installed(path, node))
    registered = [folder for _, folder in graph.wiring.flat.entries.values()]
    files: list[Path] = []
    for path in paths:
        if path.exists() and not any(map(path.is_relative_to, registered)):
            files += files_in(path) if path.is_dir() else [path]
    return {Path(os.path.normpath(file)) for file in files}


def _named_in(element: Element) -> Iterator[Path]:
    """Yield an element's own file, and every file that it or its descendants name."""
    if element.at.path:
        yield element.at.path
    for name, value in element:
        if name in _FILE_ATTRIBUTES and isinstance(value, str):
            yield joined(value, element.at.folder)
        children = value if isinstance(value, tuple) else [value]
        for child in children:
            if isinstance(child, Element):
                yield from _named_in(child)


def _known_levels(graph: Graph, experiment: Experiment | None) -> dict[Parameter, list[Any]]:
    """Return the values that SADL or the experiment gives each parameter, the default first."""
    levels = {parameter: _sadl_levels(parameter, graph) for parameter in graph.parameters.all}
    if experiment:
        for condition in experiment.conditions:
            for parameter, value in condition.levels.items():
                if value not in levels[parameter]:
                    levels[parameter].append(value)
    for parameter, distribution in graph.uncertain.drawn.items():
        if isinstance(distribution, Discrete):
            levels[parameter] += dict.fromkeys(distribution.values)
    return levels


def _distributions(graph: Graph, experiment: Experiment | None) -> dict[Parameter, Distribution]:
    """Return the distributions of the uncertain parameters, and of the design's factors."""
    domains = experiment.domains if experiment else []
    of_factors = {
        domain.parameter: domain.distribution for domain in domains if domain.distribution
    }
    return {**graph.uncertain.drawn, **of_factors}


def _sadl_levels(parameter: Parameter, graph: Graph) -> list[Any]:
    field = parameter.field
    texts = [parameter.default, *field.experiment_default_values]
    return [parameter.parse(t, field.at.folder, graph.digests) for t in texts if t is not None]


def _read_by(node: Node, levels: dict[Parameter, list[Any]]) -> Iterator[Path]:
    """Yield the files that a node reads.

    A parameter may be part of a file's name, so each of its known values is tried in turn, with
    the other parameters at their first values.
    """
    if node.kind != "dataset":
        yield from node.files.values()
    if node.runnable is None:
        return
    # Any number will do for a seed, and for a parameter with no known value.
    candidates = {
        (port, name): levels[binding.parameter] or [0]
        for port, bindings in node.bindings.items()
        for name, binding in bindings.items()
    }
    candidates |= {(port, field.name): [1] for port, field in node.seeds}
    first_values = {key: values[0] for key, values in candidates.items()}
    for key, values in candidates.items():
        for value in values:
            by_port = _by_port(first_values | {key: value})
            with contextlib.suppress(InputError, KeyError):
                yield from node.runnable.files_for(by_port).values()


def _by_port(values: dict[tuple[str, str], Any]) -> dict[str, dict[str, Any]]:
    by_port: dict[str, dict[str, Any]] = {}
    for (port, name), value in values.items():
        by_port.setdefault(port, {})[name] = value
    return by_port


def _is_installed(path: Path, node: Node) -> bool:
    """Return whether a file is library code, or a program on PATH outside the node's folder."""
    if path.is_relative_to(node.at.folder) and not is_library(path):
        return False
    return is_library(path) or shutil.which(path.name) == str(path)
