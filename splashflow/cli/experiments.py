"""The commands that run experiments and look at them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import FAILED, PATH, json_option, print_json, run_options, say
from splashflow.errors import RunError, shown

if TYPE_CHECKING:
    from splashflow.api.result import Result

baseline_option = click.option(
    "--baseline", type=int, metavar="NO", help="Also give differences from this condition."
)


@click.command()
@click.argument("file", type=PATH)
@run_options()
@click.option(
    "--precision", metavar="0.02", help="Run until the half-width is this share of the mean."
)
@click.option("--abs-precision", type=float, help="Or until it is this, in the response's unit.")
@click.option("--budget", metavar="10m", help="Run for this long.")
@click.option("--response", help="The one to plan and stop for.  [default: the first]")
@click.option("--plan", type=PATH, help="Repeat the experiment that a plan.json describes.")
@click.option("--update-sadl", is_flag=True, help="Write measured statistics into the SADL files.")
@baseline_option
@json_option
def run(file: Path, as_json: bool, **options: Any) -> None:
    """Run a workflow or an EML experiment, or resume it."""
    from splashflow.api import running

    try:
        result = running.run(file, progress=True, **options)
    except RunError as error:
        if error.result is None:
            raise
        result = error.result
    _show(result, as_json)
    sys.exit(FAILED if result.failed else 0)


@click.command()
@click.argument("directory", type=PATH)
@baseline_option
@json_option
def status(directory: Path, baseline: int | None, as_json: bool) -> None:
    """Show how far an experiment has come, and its results so far."""
    from splashflow.api import running

    result = running.status(directory)
    _show(result if baseline is None else result.against(baseline), as_json)


@click.command()
@click.argument("directory", type=PATH)
@click.option("-o", "--output", type=PATH, help="The file.  [default: DIRECTORY/report.html]")
@json_option
def report(directory: Path, output: Path | None, as_json: bool) -> None:
    """Write an experiment's report: one HTML file, and its plots."""
    from splashflow.api import reporting

    page, *plots = map(shown, reporting.written(directory, output))
    if as_json:
        print_json({"format_version": 1, "report": page, "plots": plots})
    else:
        click.echo(f"Wrote {page}" + f", and its plots in {Path(*plots[:1]).parent}" * bool(plots))


@click.command()
@click.argument("directory", type=PATH)
@click.option("--yes", is_flag=True, help="Remove it. Without this, it is only listed.")
@json_option
def clean(directory: Path, yes: bool, as_json: bool) -> None:
    """List, or remove, what a folder's present experiment does not use."""
    from splashflow.api import cleaning
    from splashflow.report import text

    found = cleaning.clean(directory, remove=yes)
    if as_json:
        print_json(found)
    else:
        click.echo(text.litter(found))


def _show(result: "Result", as_json: bool) -> None:
    say(*result._messages())
    if as_json:
        say(*result._shortfalls())
        print_json(result.to_dict())
    else:
        click.echo(result)
