"""From a working command to SADL and a workflow."""

import itertools
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from splashflow.api.examples import write_new
from splashflow.api.validation import validate
from splashflow.errors import invalid, shown
from splashflow.tables.inference import identifier
from splashflow.wizard.documents import Answers, documents
from splashflow.wizard.draft import Draft, draft
from splashflow.wizard.trial import Request, try_out


@dataclass(frozen=True)
class Wrapped:
    files: list[str]
    workflow: str
    to_supply: list[str]
    problems: list[str]


def wrap(
    request: Request, name: str | None, folder: Path, ask: Callable[[Draft], Answers]
) -> Wrapped:
    """`ask` is given what the trial run showed. No file is overwritten."""
    if not request.words:
        raise invalid(
            "there is no command to wrap", "write it after --, as in: wrap -- ./model -n 5"
        )
    if name is not None and not re.fullmatch(r"\w[\w-]{0,60}", name):
        raise invalid(f'a model cannot be named "{name}"', "use letters, digits, - and _")
    with tempfile.TemporaryDirectory(prefix="splashflow-") as scratch:
        trial = try_out(request, Path(scratch))
        scripts = (
            [word for word in trial.words if isinstance(word, Path)]
            or [Path(word) for flag, word in itertools.pairwise(request.words) if flag == "-m"]
            or [Path(request.words[0])]
        )
        made = draft(trial, name or identifier(scripts[-1].stem), folder.resolve())
    files, to_supply = documents(made, ask(made))
    if (folder / "workflow.xml").exists() and (folder / "workflow.xml").read_bytes() != files[
        "workflow.xml"
    ]:
        files[f"{made.name}.xml"] = files.pop("workflow.xml")
    write_new({folder / file: content for file, content in files.items()})
    workflow = folder / ("workflow.xml" if "workflow.xml" in files else f"{made.name}.xml")
    to_supply += trial.warnings
    problems = [str(problem) for problem in validate(workflow).errors]
    return Wrapped([shown(folder / file) for file in files], shown(workflow), to_supply, problems)
