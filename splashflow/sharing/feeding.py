"""Find the registered outputs that can feed an input."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping.mapper import End
from splashflow.plan.wiring import Wiring
from splashflow.report import repository as descriptions
from splashflow.repository.compatibility import Fit, fit
from splashflow.repository.entries import Entry, RepositoryFolder, split_ref
from splashflow.sharing.sources import open_graph
from splashflow.spec.sadl import Layout
from splashflow.spec.workflow import Member, Workflow


def feeders(
    repository: RepositoryFolder, target: End, entries: Sequence[Entry], warnings: list[str]
) -> list[tuple[Fit, Entry, str]]:
    """Return the fit, entry and port of each output that can feed `target`, the best first.

    An entry that cannot be read adds to `warnings`.
    """
    candidates = []
    for entry in entries:
        for port, layout in _outputs(repository, entry, warnings).items():
            label = f"{entry.name}.{port}" if port else entry.name
            if port_fit := fit(End(label, layout), target):
                candidates.append((port_fit, entry, port))
    return sorted(candidates, key=lambda candidate: candidate[0].rank)


def _outputs(repository: RepositoryFolder, entry: Entry, warnings: list[str]) -> dict[str, Layout]:
    """Return an entry's outputs. Only descriptions are read, so its model need not be installed."""
    member = Member(name=entry.name, ref=entry.name, version=entry.version)
    workflow = Workflow(name=entry.name, repository=str(repository.root), members=(member,))
    problems = Problems()
    wiring = Wiring(workflow, problems, open_inputs=True)
    warnings += map(str, problems.errors)
    return {name: end.layout for name, end in wiring.ports(entry.name, "output").items()}


def find_input(repository: RepositoryFolder, text: str) -> End:
    """Return the input that `NAME.PORT` or `FILE.PORT` names. An only input needs no `.PORT`."""
    for actor, port in _splits(text):
        if path := _file_of(repository, actor):
            return _input_of(path, actor, port)
    repository.check()
    name, _ = split_ref(text.rpartition(".")[0] or text)
    raise invalid(
        f'"{text}" is no port of a file or of a registered actor',
        f"write NAME.PORT or FILE.sadl.PORT; {suggest(name, repository.names())}",
    )


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read the text as an actor and a port, the longest actor first.

    A file's name and a version have dots too, so every dot is tried.
    """
    yield text, ""
    for index in reversed(range(len(text))):
        if text[index] in ".:":
            yield text[:index], text[index + 1 :]


def _file_of(repository: RepositoryFolder, actor: str) -> Path | None:
    """Return the file that a path or `NAME[@VERSION]` stands for, or None if there is none."""
    name, version = split_ref(actor)
    if Path(actor).is_file():
        return Path(actor).resolve()
    versions = repository.versions(name.lower())
    if versions and (version is None or version in versions):
        return repository.file(repository.entry(name, version))
    return None


def _input_of(path: Path, label: str, port: str) -> End:
    """Return an input of the actor or workflow in a file, which messages call `label`."""
    problems = Problems()
    graph = open_graph(path, problems)
    ports = descriptions.datasets(graph, "input")
    is_workflow = graph.workflow.members[0].built is None
    if is_workflow:
        for name, actor in graph.wiring.actors.items():
            ports |= {f"{name}.{inner.name}": inner for inner in actor.inputs}
    if not port and len(ports) == 1:
        port = next(iter(ports))
    if port not in ports:
        if not graph.wiring.actors:
            problems.raise_any()
        message = f'{label} has no input "{port}"' if port else f"say which input of {label}"
        raise invalid(message, suggest(port, ports))
    return End(f"{label}.{port}", ports[port])
