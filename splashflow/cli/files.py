"""The commands that make, check and convert files."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

from splashflow.cli.common import BAD_INPUT, PATH, json_option, pairs_option, print_json, say


@click.command()
@click.argument("directory", type=PATH)
@click.option(
    "--example",
    default="health",
    show_default=True,
    help="health, pond, queue, city, mm1 or marketing.",
)
def init(directory: Path, example: str) -> None:
    """Start a project from an example."""
    from splashflow.api import examples

    workflow = shlex.quote(str(examples.init(directory, example)))
    click.echo(f"Copied the {example} example. Run it with:\n  splashflow run {workflow}")


@click.command()
@click.argument("files", type=PATH, nargs=-1, required=True)
@json_option
def validate(files: tuple[Path, ...], as_json: bool) -> None:
    """Check SADL, workflow and EML files, and show what their mappers will do."""
    from splashflow.plan import validation

    verdicts = {file: validation.validate(file) for file in files}
    errors = list(dict.fromkeys(p for verdict in verdicts.values() for p in verdict.errors))
    warnings = list(dict.fromkeys(p for verdict in verdicts.values() for p in verdict.warnings))
    say(*(f"warning: {warning}" for warning in warnings), *map(str, errors))
    if as_json:
        print_json(
            {
                "format_version": 1,
                "valid": not errors,
                "problems": [problem.to_dict() for problem in errors],
                "warnings": [problem.to_dict() for problem in warnings],
                "mappers": {
                    k: v for verdict in verdicts.values() for k, v in verdict.mappers.items()
                },
            }
        )
    for file, verdict in {} if as_json else verdicts.items():
        count = len(verdict.errors)
        click.echo(f"{file}: {count} problem{'s' * (count > 1)}" if count else f"{file}: valid")
        for name, steps in verdict.mappers.items():
            click.echo("\n    ".join([f"  mapper {name}", *steps]))
    sys.exit(BAD_INPUT if errors else 0)


@click.command("map")
@click.argument("source", type=PATH)
@click.argument("target", type=PATH, required=False)
@click.option(
    "-i", "--input", "data", multiple=True, required=True, metavar="[PORT=]FILE", help="The data."
)
@click.option(
    "-o", "--output", "out", required=True, metavar="[PORT=]FILE", help="The file to write."
)
@pairs_option("--field", "fields", "FIELD=SOURCE", "Take a target field from another name.")
@pairs_option("--method", "methods", "FIELD=METHOD", "Align a field by this method.")
@click.option("--origin", help="Where the target's grid starts.")
@click.option("--end", help="Where it ends.")
@click.option("--partial", metavar="drop|keep", help="For a partly covered last tick.")
@click.option("--boundary", metavar="hold|extrapolate|missing", help="Outside the source's stamps.")
@click.option("--missing", metavar="interpolate|zero|keep", help="For missing values.")
@click.option("--gaps", metavar="missing|zero", help="For ticks that have no row.")
@click.option("--duplicates", metavar="sum|mean|first|...", help="For rows that have one stamp.")
@click.option("--taml", metavar="FILE", help="Take rules from this file.")
@click.option("--save-taml", type=PATH, help="Save the rules that are given here.")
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
    from splashflow.store.new_files import write_new

    def split(text: str) -> tuple[str, str]:
        port, equals, path = text.partition("=")
        return (port, path) if equals and target is None else ("", text)

    if len(inputs := dict(map(split, data))) < len(data):
        raise click.UsageError("give each input once, as -i PORT=FILE")
    output, out = split(out)
    mapper = Mapper(source, target, output=output, **rules)
    say(*mapper.steps, *(warnings := mapper.notes))
    count = mapper.convert_file(inputs, out)
    say(*mapper.notes[len(warnings) :])
    if save_taml:
        write_new({save_taml: mapper._as_taml()})
    if as_json:
        print_json(
            {"format_version": 1, "rows": count, "steps": mapper.steps, "notes": mapper.notes}
        )
