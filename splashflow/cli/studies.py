"""The commands of the studies, which are made from their table, and `design` and `study`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import FAILED, PATH, json_option, print_json, say
from splashflow.cli.options import given, with_options
from splashflow.errors import RunError
from splashflow.options.option import Option
from splashflow.options.run import run_options, shared_options
from splashflow.options.studies import (
    COMMAND_GROUPS,
    DISTRIBUTIONS,
    FACTORS,
    RESOLUTION,
    STUDIES,
    StudyType,
)

if TYPE_CHECKING:
    from splashflow.api.study import Study

_DESIGNS = ("full-factorial", "fractional-factorial", "plackett-burman", "latin-hypercube", "sobol")
_DESIGN_OPTIONS = {
    "type": Option("--type", "The kind of design.  [default: the experiment's]", choices=_DESIGNS),
    "factors": FACTORS,
    "distributions": DISTRIBUTIONS,
    "resolution": RESOLUTION,
    "points": Option("--points", "The points of a Latin hypercube or Sobol design.", "integer"),
    "write": Option("--write", "Save the conditions as this EML file.", "path"),
    **run_options("experiment", "replications", "seed", "set", "uncertain"),
}


@click.command()
@click.argument("file", type=PATH)
@with_options(_DESIGN_OPTIONS)
@json_option
def design(file: Path, as_json: bool, **options: Any) -> None:
    """Show every parameter and the conditions. It runs nothing."""
    from splashflow.api import designing

    _show(lambda: designing.design(file, **given(options)), as_json)


@click.command()
@click.argument("file", type=PATH)
@with_options(shared_options(without=("caching", "fractions", "interval", "rarest")))
@json_option
def study(file: Path, as_json: bool, **options: Any) -> None:
    """Run the study that an experiment's <study> describes."""
    from splashflow.api import studies

    _show(lambda: studies.run_study(file, progress=True, **given(options)), as_json)


def commands() -> list[click.Command]:
    """Return the command of each study in the table, or the group that holds it."""
    groups = {name: click.Group(name, help=text) for name, text in COMMAND_GROUPS.items()}
    ungrouped = []
    for name, study_type in STUDIES.items():
        group, _, last_word = study_type.command.rpartition(" ")
        command = _command(name, study_type, last_word)
        if group:
            groups[group].add_command(command)
        else:
            ungrouped.append(command)
        if study_type.other_spelling:
            ungrouped.append(_command(name, study_type, study_type.other_spelling))
            ungrouped[-1].hidden = True
    return [*ungrouped, *groups.values()]


def _command(name: str, study_type: StudyType, command_name: str) -> click.Command:
    declared = dict(study_type.options)
    if study_type.methods:
        methods = tuple(study_type.methods)
        method = Option("--method", f"The method.  [default: {methods[0]}]", choices=methods)
        declared = {"method": method, **declared}

    @click.command(command_name, help=study_type.summary)
    @click.argument(study_type.argument, type=PATH)
    @with_options(declared)
    @json_option
    def command(as_json: bool, **options: Any) -> None:
        from splashflow.api import studies

        path = options.pop(study_type.argument)
        function = studies.study_function(name)
        _show(lambda: function(path, progress=True, **given(options)), as_json)

    return command


def _show(run: Callable[[], "Study"], as_json: bool) -> None:
    """Run a study, print its outcome, and exit with its status."""
    try:
        outcome = run()
    except RunError as error:
        if as_json and error.result:
            print_json(error.result.to_dict())
        raise
    if outcome.result:
        say(*outcome.result._messages())
    if as_json:
        print_json(outcome.to_dict())
    else:
        click.echo(outcome)
    sys.exit(FAILED if outcome.result and outcome.result.failed else 0)
