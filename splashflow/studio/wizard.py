"""The form that describes a model or a dataset, and registers it."""

import contextlib
import secrets
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from splashflow.engine.batch import Stopped
from splashflow.engine.processes import LocalLauncher
from splashflow.errors import NOWHERE, InputError, invalid
from splashflow.plan.validation import validate
from splashflow.spec.reader import split_words
from splashflow.spec.sadl import Layout
from splashflow.store.new_files import write_new
from splashflow.studio import previews
from splashflow.studio.remedies import plain
from splashflow.studio.workspace import ACTORS, Workspace
from splashflow.tables.inference.words import unique_name
from splashflow.tables.units import UnitSystem
from splashflow.wizard import wrapping
from splashflow.wizard.documents import Answers, documents, likely_seed
from splashflow.wizard.draft import Draft
from splashflow.wizard.fmus import draft_fmu
from splashflow.wizard.trial import TrialRequest

_EARLIER = ".earlier"
_PREVIEW_ROWS = 5
# The starts of those items still to supply that the studio has other forms for.
_ON_OTHER_SCREENS = ("factors: give", "how to reduce")


class Subject(BaseModel):
    """What is to be described: a command to try, an FMU, or else a file of data."""

    name: str
    command: str = ""
    inputs: str = ""
    outputs: str = ""
    stdin: str = ""
    exit_code: int = 0
    data: str = ""
    fmu: str = ""


class Wizard:
    """The form's two steps: look at a model or a dataset, and then write its SADL."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._drafts: dict[str, Draft] = {}
        """Each trial's result by its key, so that a slow model need not run again once the questions are answered."""

    def look(self, subject: Subject, launcher: LocalLauncher) -> dict[str, Any]:
        """Run the command once, or read the data file, and return the ports that were inferred."""
        folder = self._folder(subject)
        replaces = (folder / f"{subject.name}.sadl").exists()
        if subject.data:
            layout, table = wrapping.look_at_data(self._workspace.path(subject.data))
            return {
                "replaces": replaces,
                "ports": [_port("", "output", layout)],
                "rows": previews.page(table, 0, _PREVIEW_ROWS),
            }
        if subject.fmu:
            model = draft_fmu(self._workspace.path(subject.fmu), subject.name, folder)
        else:
            model = self._try_command(subject, launcher, folder)
        key = secrets.token_hex(8)
        self._drafts[key] = model
        ports = [_port(port.name, "input", port) for port in model.inputs]
        ports += [_port(port.name, "output", port) for port in model.outputs]
        return {"draft": key, "seed": likely_seed(model), "ports": ports, "replaces": replaces}

    def _try_command(self, subject: Subject, launcher: LocalLauncher, folder: Path) -> Draft:
        inputs = self._paths(subject.inputs)
        outputs = self._paths(subject.outputs)
        stdin = next(iter(self._paths(subject.stdin)), None)
        words = split_words(subject.command)
        request = TrialRequest(words, inputs, outputs, stdin, subject.exit_code, None, launcher)
        try:
            return wrapping.try_command(request, subject.name, folder)
        except Stopped:
            raise invalid("the trial run was stopped") from None

    def write(self, subject: Subject, draft: str | None, answers: Answers) -> dict[str, Any]:
        """Write the actor's SADL. If that is not valid, the folder is left as it was."""
        folder = self._folder(subject)
        for unit in answers.units.values():
            if not UnitSystem().is_known(unit):
                raise invalid(
                    f'"{unit}" is no known unit',
                    "write it as in mm/hour or m**3, or leave it empty",
                )
        sadl = folder / f"{subject.name}.sadl"
        model = None if subject.data else self._drafts.get(draft or "")
        if not subject.data and (model is None or model.folder != folder):
            raise invalid("the trial run is no longer known", "try the command again")
        templates = model.templates if model else {}
        with self._replacing([sadl, *(folder / name for name in templates)]):
            if model:
                # `wrap` also writes a workflow and sample datasets, which the canvas has no use for.
                files, to_supply = documents(model, answers)
                write_new({folder / name: files[name] for name in (sadl.name, *templates)})
                to_supply += model.warnings
            else:
                data = self._workspace.path(subject.data)
                to_supply = wrapping.write_data(data, subject.name, folder, answers).to_supply
            if errors := validate(sadl).errors:
                raise InputError(*(replace(error, at=NOWHERE) for error in errors))
        needs = [plain(need) for need in to_supply if not need.startswith(_ON_OTHER_SCREENS)]
        return {"file": self._workspace.name(sadl), "to_supply": needs}

    @contextlib.contextmanager
    def _replacing(self, paths: list[Path]) -> Iterator[None]:
        """Move any earlier files at these paths to a hidden folder, and back if the block fails."""
        folder = paths[0].parent
        history = folder / _EARLIER
        for path in (history, *paths):
            self._workspace.check(path)
        kept = history / unique_name("description", [path.name for path in history.glob("*")])
        earlier = [path for path in paths if path.exists()]
        for path in earlier:
            kept.mkdir(parents=True, exist_ok=True)
            path.rename(kept / path.name)
        try:
            yield
        except BaseException:
            for path in paths:
                path.unlink(missing_ok=True)
            for path in earlier:
                (kept / path.name).rename(path)
            for made in (kept, history, folder):
                with contextlib.suppress(OSError):  # only an empty folder goes
                    made.rmdir()
            raise

    def _folder(self, subject: Subject) -> Path:
        wrapping.check_name(subject.name)
        return self._workspace.path(f"{ACTORS}/{subject.name}")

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
    parts = {"name", "datatype", "default", "unit"}
    return {
        "name": name,
        "side": side,
        "is_data": layout.data_type == "dataset",
        "format": layout.format.type,
        "time": time,
        "fields": [field.model_dump(include=parts) for field in layout.attributes],
    }
