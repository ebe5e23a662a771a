"""The commands that make, check and convert files."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import BAD_INPUT, PATH, json_option, pairs_option, print_json, say

if TYPE_CHECKING:
    from splashflow.plan.validation import Verdict


@click.command()
@click.argument("directory", type=PATH)
@click.option(
    "--example",
    default="health",
    show_default=True,
    help="The example to copy: health, pond, basin, epidemic, queue, city, mm1 or marketing.",
)
def init(directory: Path, example: str) -> None:
    """Start a project from an example."""
    from splashflow.api import examples

    workflow = examples.init(directory, example)
    command = "study" if b"<study " in workflow.read_bytes() else "run"
    words = shlex.join(["splashflow", command, str(workflow)])
    click.echo(f"Copied the {example} example. Run it with:\n  {words}")


@click.command()
@click.argument("files", type=PATH, nargs=-1, required=True)
@json_option
def validate(files: tuple[Path, ...], as_json: bool) -> None:
    """Check SADL, workflow and EML files, and show what their mappers will do."""
    from splashflow.plan import validation

    verdicts = {file: validation.validate(file) for file in files}
    errors, warnings, mappers = [], [], {}
    for verdict in verdicts.values():
        errors += verdict.errors
        warnings += verdict.warnings
        mappers.update(verdict.mappers)
    # Files that name the same actor repeat its problems.
    errors = list(dict.fromkeys(errors))
    warnings = list(dict.fromkeys(warnings))
    say(*(f"warning: {warning}" for warning in warnings), *map(str, errors))
    if as_json:
        print_json(
            {
                "format_version": 1,
                "valid": not errors,
                "problems": [problem.to_dict() for problem in errors],
                "warnings": [problem.to_dict() for problem in warnings],
                "mappers": mappers,
            }
        )
    else:
        for file, verdict in verdicts.items():
            _print_verdict(file, verdict)
    sys.exit(BAD_INPUT if errors else 0)


def _print_verdict(file: Path, verdict: "Verdict") -> None:
    count = len(verdict.errors)
    if count == 0:
        click.echo(f"{file}: valid")
    elif count == 1:
        click.echo(f"{file}: 1 problem")
    else:
        click.echo(f"{file}: {count} problems")
    for name, steps in verdict.mappers.items():
        click.echo("\n    ".join([f"  mapper {name}", *steps]))


@click.command("map")
@click.argument("source", type=PATH)
@click.argument("target", type=PATH, required=False)
@click.option(
    "-i",
    "--input",
    "data",
    multiple=True,
    required=True,
    metavar="[PORT=]FILE",
    help="The file to convert.",
)
@click.option(
    "-o", "--output", "out", required=True, metavar="[PORT=]FILE", help="The file to write."
)
@pairs_option(
    "--field", "fields", "FIELD=SOURCE", "Take a target field from a source field of another name."
)
@pairs_option("--method", "methods", "FIELD=METHOD", "Align a field by this method.")
@click.option("--origin", help="Where the target's grid starts.")
@click.option("--end", help="Where the target's grid ends.")
@click.option(
    "--partial",
    metavar="drop|keep",
    help="What to do with a tick that the source only partly covers.",
)
@click.option(
    "--boundary",
    metavar="hold|extrapolate|missing",
    help="What to do before the source's first time and after its last.",
)
@click.option("--missing", metavar="interpolate|zero|keep", help="What to do with missing values.")
@click.option("--max-gap", metavar="LENGTH", help='The longest gap to fill, as in "2 day".')
@click.option("--gaps", metavar="missing|zero", help="What a tick with no row stands for.")
@click.option(
    "--duplicates",
    metavar="sum|mean|first|jump|...",
    help="How to combine rows that have the same time.",
)
@click.option("--taml", metavar="FILE", help="Take rules from this file.")
@click.option(
    "--save-taml", type=PATH, help="Save the rules that these options give as a TAML file."
)
@json_option
def map_(
    source: Path,
    target: Path | None,
    data: tuple[str, ...],
    out: str,
    save_taml: Path | None,
    as_json: bool,
    **rules: Any,
) -> None:
    """Convert a file from SOURCE's description to TARGET's, or run the mapper actor SOURCE."""
    from splashflow.api.converting import Mapper
    from splashflow.errors import rewording_remedies
    from splashflow.mapping import remedies
    from splashflow.store.new_files import write_new

    def port_and_path(text: str) -> tuple[str, str]:
        """Split [PORT=]FILE. Only a mapper actor has ports, so otherwise "=" is part of the path."""
        port, equals, path = text.partition("=")
        return (port, path) if equals and target is None else ("", text)

    inputs = dict(map(port_and_path, data))
    if len(inputs) < len(data):
        raise click.UsageError("give each input once, as -i PORT=FILE")
    output, out = port_and_path(out)
    reword = remedies.for_command_line if target else remedies.for_mapper_actor
    with rewording_remedies(reword):
        mapper = Mapper(source, target, output=output, **rules)
        warnings = mapper.notes  # the conversion adds its notes after these
        say(*mapper.steps, *warnings)
        count = mapper.convert_file(inputs, out)
    say(*map(reword, mapper.notes[len(warnings) :]))
    if save_taml:
        write_new({save_taml: mapper._as_taml()})
    if as_json:
        print_json(
            {"format_version": 1, "rows": count, "steps": mapper.steps, "notes": mapper.notes}
        )
