"""The form that describes a model or a dataset, and registers it."""

import secrets
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from splashflow.engine.batch import Stopped
from splashflow.engine.processes import Launcher
from splashflow.errors import invalid
from splashflow.mapping.units import UnitSystem
from splashflow.spec.reader import split_words
from splashflow.spec.sadl import Layout
from splashflow.studio import previews
from splashflow.studio.workspace import Workspace
from splashflow.wizard import wrapping
from splashflow.wizard.documents import Answers, likely_seed
from splashflow.wizard.draft import Draft
from splashflow.wizard.trial import Request

_ACTORS = "actors"
_ON_OTHER_SCREENS = ("factors: give", "how to reduce")


class Subject(BaseModel):
    """A command to try, or else a file of data."""

    name: str
    command: str = ""
    inputs: str = ""
    outputs: str = ""
    stdin: str = ""
    exit_code: int = 0
    data: str = ""


class Wizard:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._drafts: dict[str, Draft] = {}
        """So that a slow model need not run again once the questions are answered."""

    def look(self, subject: Subject, launcher: Launcher) -> dict[str, Any]:
        folder = self._folder(subject)
        if subject.data:
            layout, table = wrapping.look_at_data(self._workspace.path(subject.data))
            return {"ports": [_port("", "output", layout)], "rows": previews.page(table, 0, 5)}
        inputs, outputs, stdin = map(self._paths, (subject.inputs, subject.outputs, subject.stdin))
        words = split_words(subject.command)
        request = Request(
            words, inputs, outputs, next(iter(stdin), None), subject.exit_code, None, launcher
        )
        try:
            made = wrapping.try_command(request, subject.name, folder)
        except Stopped:
            raise invalid("the trial run was stopped") from None
        self._drafts[key := secrets.token_hex(8)] = made
        sides = (("input", made.inputs), ("output", made.outputs))
        return {
            "draft": key,
            "seed": likely_seed(made),
            "ports": [_port(port.name, side, port) for side, own in sides for port in own],
        }

    def write(self, subject: Subject, draft: str | None, answers: Answers) -> dict[str, Any]:
        """Nothing is left if the answers make no valid SADL, so that they can be corrected."""
        folder = self._folder(subject)
        for unit in answers.units.values():
            if not UnitSystem().is_known(unit):
                raise invalid(
                    f'"{unit}" is no known unit',
                    "write it as in mm/hour or m**3, or leave it empty",
                )
        if subject.data:
            done = wrapping.write_data(
                self._workspace.path(subject.data), subject.name, folder, answers
            )
        elif draft in self._drafts and self._drafts[draft].folder == folder:
            done = wrapping.write_model(self._drafts[draft], answers)
        else:
            raise invalid("the trial run is no longer known", "try the command again")
        if done.problems:
            for file in done.files:
                Path(file).unlink()
            folder.rmdir()
            raise invalid("\n".join(done.problems))
        needs = [need for need in done.to_supply if not need.startswith(_ON_OTHER_SCREENS)]
        return {"file": done.files[0], "to_supply": needs}

    def _folder(self, subject: Subject) -> Path:
        wrapping.check_name(subject.name)
        if (folder := self._workspace.path(f"{_ACTORS}/{subject.name}")).exists():
            raise invalid(f"there is already {self._workspace.name(folder)}", "choose another name")
        return folder

    def _paths(self, text: str) -> list[Path]:
        for word in (words := split_words(text)):
            self._workspace.path(word)
        return list(map(Path, words))


def _port(name: str, side: str, layout: Layout) -> dict[str, Any]:
    return {
        "name": name,
        "side": side,
        "is_data": layout.data_type == "dataset",
        "format": layout.format.type,
        "time": layout.time
        and layout.time.model_dump(include={"field", "unit", "value", "observations"}),
        "fields": [
            f.model_dump(include={"name", "datatype", "default"}) for f in layout.attributes
        ],
    }
