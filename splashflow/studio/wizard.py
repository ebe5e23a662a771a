"""The form that describes a model or a dataset, and registers it."""

import secrets
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from splashflow.engine.batch import Stopped
from splashflow.engine.processes import LocalLauncher
from splashflow.errors import invalid
from splashflow.spec.reader import split_words
from splashflow.spec.sadl import Layout
from splashflow.studio import previews
from splashflow.studio.workspace import Workspace
from splashflow.tables.units import UnitSystem
from splashflow.wizard import wrapping
from splashflow.wizard.documents import Answers, likely_seed
from splashflow.wizard.draft import Draft
from splashflow.wizard.trial import TrialRequest

_ACTORS = "actors"
_PREVIEW_ROWS = 5
# The starts of those items still to supply that the studio has other forms for.
_ON_OTHER_SCREENS = ("factors: give", "how to reduce")


class Subject(BaseModel):
    """What is to be described: a command to try, or else a file of data."""

    name: str
    command: str = ""
    inputs: str = ""
    outputs: str = ""
    stdin: str = ""
    exit_code: int = 0
    data: str = ""


class Wizard:
    """The form's two steps: look at a model or a dataset, and then write its SADL."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._drafts: dict[str, Draft] = {}
        """Each trial's result by its key, so that a slow model need not run again once the questions are answered."""

    def look(self, subject: Subject, launcher: LocalLauncher) -> dict[str, Any]:
        """Run the command once, or read the data file, and return the ports that were inferred."""
        folder = self._folder(subject)
        if subject.data:
            layout, table = wrapping.look_at_data(self._workspace.path(subject.data))
            return {
                "ports": [_port("", "output", layout)],
                "rows": previews.page(table, 0, _PREVIEW_ROWS),
            }
        inputs = self._paths(subject.inputs)
        outputs = self._paths(subject.outputs)
        stdin = next(iter(self._paths(subject.stdin)), None)
        words = split_words(subject.command)
        request = TrialRequest(words, inputs, outputs, stdin, subject.exit_code, None, launcher)
        try:
            model = wrapping.try_command(request, subject.name, folder)
        except Stopped:
            raise invalid("the trial run was stopped") from None
        key = secrets.token_hex(8)
        self._drafts[key] = model
        ports = [_port(port.name, "input", port) for port in model.inputs]
        ports += [_port(port.name, "output", port) for port in model.outputs]
        return {"draft": key, "seed": likely_seed(model), "ports": ports}

    def write(self, subject: Subject, draft: str | None, answers: Answers) -> dict[str, Any]:
        """Write the SADL files. If they are not valid they are removed, so the user can try again."""
        folder = self._folder(subject)
        for unit in answers.units.values():
            if not UnitSystem().is_known(unit):
                raise invalid(
                    f'"{unit}" is no known unit',
                    "write it as in mm/hour or m**3, or leave it empty",
                )
        if subject.data:
            wrapped = wrapping.write_data(
                self._workspace.path(subject.data), subject.name, folder, answers
            )
        elif draft in self._drafts and self._drafts[draft].folder == folder:
            wrapped = wrapping.write_model(self._drafts[draft], answers)
        else:
            raise invalid("the trial run is no longer known", "try the command again")
        if wrapped.problems:
            for file in wrapped.files:
                Path(file).unlink()
            folder.rmdir()
            raise invalid("\n".join(wrapped.problems))
        needs = [need for need in wrapped.to_supply if not need.startswith(_ON_OTHER_SCREENS)]
        return {"file": wrapped.files[0], "to_supply": needs}

    def _folder(self, subject: Subject) -> Path:
        """Return the folder for the new actor, which must not exist yet."""
        wrapping.check_name(subject.name)
        if (folder := self._workspace.path(f"{_ACTORS}/{subject.name}")).exists():
            raise invalid(f"there is already {self._workspace.name(folder)}", "choose another name")
        return folder

    def _paths(self, text: str) -> list[Path]:
        """Split a text into paths, each of which must be in the project's folder."""
        words = split_words(text)
        for word in words:
            self._workspace.check(word)
        return list(map(Path, words))


def _port(name: str, side: str, layout: Layout) -> dict[str, Any]:
    time = None
    if layout.time:
        time = layout.time.model_dump(include={"field", "unit", "value", "observations"})
    parts = {"name", "datatype", "default"}
    return {
        "name": name,
        "side": side,
        "is_data": layout.data_type == "dataset",
        "format": layout.format.type,
        "time": time,
        "fields": [field.model_dump(include=parts) for field in layout.attributes],
    }
