"""From a working command to SADL and a workflow."""

import itertools
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from splashflow.errors import invalid, shown
from splashflow.plan.validation import validate
from splashflow.spec.sadl import Layout
from splashflow.store.new_files import write_new
from splashflow.tables.inference import identifier, infer
from splashflow.tables.table import Table
from splashflow.wizard.documents import Answers, dataset_document, documents
from splashflow.wizard.draft import Draft, draft
from splashflow.wizard.trial import Request, try_out


@dataclass(frozen=True)
class Wrapped:
    files: list[str]
    workflow: str | None
    to_supply: list[str]
    problems: list[str]


def try_command(request: Request, name: str | None, folder: Path) -> Draft:
    if not request.words:
        raise invalid(
            "there is no command to wrap", "write it after --, as in: wrap -- ./model -n 5"
        )
    check_name(name)
    with tempfile.TemporaryDirectory(prefix="splashflow-") as scratch:
        trial = try_out(request, Path(scratch))
        scripts = (
            [word for word in trial.words if isinstance(word, Path)]
            or [Path(word) for flag, word in itertools.pairwise(request.words) if flag == "-m"]
            or [Path(request.words[0])]
        )
        return draft(trial, name or identifier(scripts[-1].stem), folder.resolve())


def write_model(made: Draft, answers: Answers) -> Wrapped:
    """No file is overwritten."""
    files, to_supply = documents(made, answers)
    workflow = made.folder / "workflow.xml"
    if workflow.exists() and workflow.read_bytes() != files[workflow.name]:
        workflow = made.folder / f"{made.name}.xml"
        files[workflow.name] = files.pop("workflow.xml")
    written = {made.folder / file: content for file, content in files.items()}
    write_new(written)
    problems = [str(problem) for problem in validate(workflow).errors]
    return Wrapped(list(map(shown, written)), shown(workflow), to_supply + made.warnings, problems)


def look_at_data(path: Path) -> tuple[Layout, Table]:
    """What is no table has no fields, and is passed as it is."""
    return (None if path.is_dir() else infer(path)) or (Layout(), {})


def write_data(path: Path, name: str | None, folder: Path, answers: Answers) -> Wrapped:
    check_name(name)
    name, (layout, _) = name or identifier(path.stem), look_at_data(path)
    sadl, location = folder / f"{name}.sadl", os.path.relpath(path, folder)
    write_new({sadl: dataset_document(layout, name, location, answers)})
    settled = {*answers.units, *([layout.time.field] if layout.time and layout.time.unit else [])}
    bare = [f.name for f in layout.attributes if f.numeric and f.name not in settled]
    to_supply = [f'units: add unit="..." to {", ".join(bare[:8])}'] * bool(bare)
    to_supply += ["its format and fields: no table was found in it"] * (not layout.attributes)
    if layout.time and not answers.measures:
        to_supply.append("what each field of a series measures: see measurement_method")
    return Wrapped([shown(sadl)], None, to_supply, list(map(str, validate(sadl).errors)))


def check_name(name: str | None) -> None:
    if name is not None and not re.fullmatch(r"\w[\w-]{0,60}", name):
        raise invalid(f'a model cannot be named "{name}"', "use letters, digits, - and _")
