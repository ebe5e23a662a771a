"""The steps of `splashflow wrap`: try a command or read a data file, then write its SADL."""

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
from splashflow.tables.inference import infer
from splashflow.tables.inference.words import identifier, listed
from splashflow.tables.table import Table
from splashflow.wizard.documents import Answers, dataset_document, documents, lacking_units
from splashflow.wizard.draft import Draft, draft
from splashflow.wizard.fmus import draft_fmu
from splashflow.wizard.trial import Trial, TrialRequest, try_out
from splashflow.wizard.warm_check import starts_warm


@dataclass(frozen=True)
class Wrapped:
    """The files that were written for a model or a dataset, and what they still need."""

    files: list[str]
    workflow: str | None
    to_supply: list[str]
    """What the user still has to add to the files."""
    problems: list[str]
    """The errors that validating the files gave."""


def try_command(request: TrialRequest, name: str | None, folder: Path) -> Draft:
    """Run a command once in a scratch folder, and return a draft of its description."""
    if not request.words:
        raise invalid(
            "there is no command to wrap", "write it after --, as in: wrap -- ./model -n 5"
        )
    check_name(name)
    if request.words[0].lower().endswith(".fmu"):
        if len(request.words) > 1:
            raise invalid("an FMU takes no arguments", "write any options before its name")
        return draft_fmu(Path(request.words[0]), name, folder.resolve())
    with tempfile.TemporaryDirectory(prefix="splashflow-") as scratch:
        trial = try_out(request, Path(scratch))
        program = _program(request, trial)
        model = draft(trial, name or identifier(program.stem), folder.resolve())
        model.warm = starts_warm(request, trial)
        return model


def _program(request: TrialRequest, trial: Trial) -> Path:
    """Return what a model is named after: its last script, or its module, or else its command."""
    scripts = [word for word in trial.words if isinstance(word, Path)]
    if scripts:
        return scripts[-1]
    modules = [word for flag, word in itertools.pairwise(request.words) if flag == "-m"]
    return Path(modules[-1] if modules else request.words[0])


def write_model(model: Draft, answers: Answers) -> Wrapped:
    """Write a model's SADL files and a workflow that runs it. No file is overwritten."""
    files, to_supply = documents(model, answers)
    workflow = model.folder / "workflow.xml"
    if workflow.exists() and workflow.read_bytes() != files[workflow.name]:
        workflow = model.folder / f"{model.name}.xml"
        files[workflow.name] = files.pop("workflow.xml")
    written = {model.folder / file: content for file, content in files.items()}
    write_new(written)
    problems = [str(problem) for problem in validate(workflow).errors]
    return Wrapped(list(map(shown, written)), shown(workflow), to_supply + model.warnings, problems)


def look_at_data(path: Path, doubts: list[str] | None = None) -> tuple[Layout, Table]:
    """Infer a data file's layout, and read it. Data that is not a table has no fields."""
    inferred = None if path.is_dir() else infer(path, doubts)
    return inferred or (Layout(), {})


def write_data(path: Path, name: str | None, folder: Path, answers: Answers) -> Wrapped:
    """Write the SADL file of a dataset into `folder`. No file is overwritten."""
    check_name(name)
    name = name or identifier(path.stem)
    doubts: list[str] = []
    layout, _ = look_at_data(path, doubts)
    sadl = folder / f"{name}.sadl"
    write_new({sadl: dataset_document(layout, name, os.path.relpath(path, folder), answers)})
    problems = [str(problem) for problem in validate(sadl).errors]
    to_supply = [f"check {doubt}" for doubt in doubts] + _to_supply_for_data(layout, answers)
    return Wrapped([shown(sadl)], None, to_supply, problems)


def _to_supply_for_data(layout: Layout, answers: Answers) -> list[str]:
    """Return what a dataset's description still lacks."""
    with_unit = set(answers.units)
    if layout.time and layout.time.unit:
        with_unit.add(layout.time.field)
    without_unit = [name for name in lacking_units(layout.attributes) if name not in with_unit]
    to_supply = []
    if without_unit:
        to_supply.append(f'units: add unit="..." to {listed(without_unit)}')
    if not layout.attributes:
        to_supply.append("its format and fields: no table was found in it")
    is_measured = any(field.covers_tick for field in layout.attributes)
    if layout.time and not (answers.measures or is_measured):
        to_supply.append("what each field of a series measures: see measurement_method")
    return to_supply


def check_name(name: str | None) -> None:
    """Raise InputError unless this can be the name of an actor and of its files."""
    if name is not None and not re.fullmatch(r"\w[\w-]{0,60}", name):
        raise invalid(f'a model cannot be named "{name}"', "use letters, digits, - and _")
