"""Find the registered outputs that can feed an input."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping.mapper import End
from splashflow.plan.wiring import Wiring
from splashflow.report import repository as catalogue
from splashflow.repository.compatibility import Fit, fit
from splashflow.repository.entries import Entry, Shelves, split_ref
from splashflow.sharing.registering import open_graph
from splashflow.spec.sadl import Layout
from splashflow.spec.workflow import Member, Workflow


def feeders(
    shelves: Shelves, target: End, entries: Sequence[Entry], warnings: list[str]
) -> list[tuple[Fit, Entry, str]]:
    fits = [
        (found, entry, port)
        for entry in entries
        for port, layout in _outputs(shelves, entry, warnings)
        if (found := fit(End(f"{entry.name}.{port}".rstrip("."), layout), target))
    ]
    return sorted(fits, key=lambda found: found[0].rank)


def _outputs(shelves: Shelves, entry: Entry, warnings: list[str]) -> Iterator[tuple[str, Layout]]:
    """Only descriptions are read, so a model need not be installed to be found."""
    member = Member(name=entry.name, ref=entry.name, version=entry.version)
    alone = Workflow(name=entry.name, repository=str(shelves.root), members=(member,))
    problems = Problems()
    wiring = Wiring(alone, problems, open_inputs=True)
    warnings += map(str, problems.errors)
    return ((name, end.layout) for name, end in wiring.ports(entry.name, "output").items())


def find_input(shelves: Shelves, text: str) -> End:
    """A file's name and a version have dots too, so each dot is tried, from the right."""
    for head, port in _splits(text):
        name, version = split_ref(head)
        if Path(head).is_file():
            path = Path(head).resolve()
        elif (versions := shelves.versions(name.lower())) and version in (
            None,
            *versions,
        ):
            path = shelves.file(shelves.entry(name, version))
        else:
            continue
        return _input(path, head, port)
    shelves.check()
    name, version = split_ref(text.rpartition(".")[0] or text)
    raise invalid(
        f'"{text}" is no port of a file or of a registered actor',
        f"write NAME.PORT or FILE.sadl.PORT; {suggest(name, shelves.names())}",
    )


def _splits(text: str) -> Iterator[tuple[str, str]]:
    yield text, ""
    for place in reversed(range(len(text))):
        if text[place] in ".:":
            yield text[:place], text[place + 1 :]


def _input(path: Path, actor: str, port: str) -> End:
    problems = Problems()
    graph = open_graph(path, problems)
    ports = catalogue.datasets(graph, "input")
    if graph.workflow.members[0].built is None:
        ports |= {
            f"{name}.{own.name}": own
            for name, one in graph.wiring.actors.items()
            for own in one.inputs
        }
    if not port and len(ports) == 1:
        [port] = ports
    if port not in ports:
        if not graph.wiring.actors:
            problems.raise_any()
        message = f'{actor} has no input "{port}"' if port else f"say which input of {actor}"
        raise invalid(message, suggest(port, ports))
    return End(f"{actor}.{port}", ports[port])
