"""Questions to a finished database: their form, and the command that answers one."""

import json
from dataclasses import asdict
from typing import Any

from splashflow.errors import invalid
from splashflow.options.option import Option
from splashflow.options.run import ComputingOptions, declared
from splashflow.options.studies import STUDIES
from splashflow.store.folder import Folder
from splashflow.studies.database.format import DATABASE, read_database
from splashflow.studies.database.query import stored_workflow
from splashflow.studio import schema
from splashflow.studio.remedies import plain
from splashflow.studio.workspace import Workspace

_QUERY = STUDIES["query"]


def _options() -> dict[str, Option]:
    """Return the options that the form offers. None of them names a path or another machine."""
    return {
        name: option
        for name, option in _QUERY.options.items()
        if option.kind not in ("path", "pairs") and name not in declared(ComputingOptions)
    }


def form(workspace: Workspace, folder: Folder, output: str | None) -> dict[str, Any]:
    """Return the factors and options of a query, with the answer in the last one's JSON `output`."""
    workspace.check(folder.root / DATABASE)
    database = read_database(folder.root)
    answer = None
    if output:
        printed = json.loads(output)
        notes = [note for note in printed.get("notes", []) if note not in printed["conclusion"]]
        answer = {"conclusion": plain(printed["conclusion"]), "notes": list(map(plain, notes))}
    return {
        "factors": [asdict(axis) for axis in database.axes],
        "responses": list(database.responses),
        "options": [asdict(schema.option_control(*item)) for item in _options().items()],
        "answer": answer,
    }


def command(
    workspace: Workspace, folder: Folder, point: dict[str, str], options: dict[str, str]
) -> list[str]:
    """Return the arguments of the splashflow command that answers for a point."""
    for name in (DATABASE, "queries"):
        workspace.check(folder.root / name)
    workspace.check(stored_workflow(read_database(folder.root), folder.root))
    words = [*_QUERY.command.split(), "--json"]
    words += [f"--set={name}={value}" for name, value in point.items() if value]
    for name, value in options.items():
        if (option := _options().get(name)) is None:
            raise invalid(f'a query has no option "{name}"')
        flag, _, opposite = option.flags.split()[-1].partition("/")
        if option.kind != "switch":
            words.append(f"{flag}={value}")
        elif chosen := flag if value == "true" else opposite:
            words.append(chosen)
    return [*words, "--", str(folder.root)]
