"""The commands that run experiments and look at them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import FAILED, PATH, json_option, print_json, say
from splashflow.cli.options import given, with_options
from splashflow.errors import RunError, shown
from splashflow.options.run import RunOptions, declared, run_options

if TYPE_CHECKING:
    from splashflow.api.result import Result


@click.command()
@click.argument("file", type=PATH)
@with_options(declared(RunOptions))
@json_option
def run(file: Path, as_json: bool, **options: Any) -> None:
    """Run a workflow or an EML experiment, or resume it."""
    from splashflow.api import running

    try:
        result = running.run(file, progress=True, **given(options))
    except RunError as error:
        if error.result is None:
            raise
        result = error.result
    _show(result, as_json)
    sys.exit(FAILED if result.failed else 0)


@click.command()
@click.argument("directory", type=PATH)
@with_options(run_options("baseline", "interval"))
@json_option
def status(directory: Path, baseline: int | None, interval: str | None, as_json: bool) -> None:
    """Show how far an experiment has come, and its results so far."""
    from splashflow.api import running

    result = running.status(directory, interval)
    _show(result if baseline is None else result.against(baseline), as_json)


@click.command()
@click.argument("directory", type=PATH)
@click.option(
    "-o", "--output", type=PATH, help="The file to write.  [default: DIRECTORY/report.html]"
)
@json_option
def report(directory: Path, output: Path | None, as_json: bool) -> None:
    """Write an experiment's report: one HTML file, and its plots."""
    from splashflow.api import reporting

    page, *plots = map(shown, reporting.write_report_and_plots(directory, output))
    if as_json:
        print_json({"format_version": 1, "report": page, "plots": plots})
    elif plots:
        click.echo(f"Wrote {page}, and its plots in {Path(plots[0]).parent}")
    else:
        click.echo(f"Wrote {page}")


@click.command()
@click.argument("directory", type=PATH)
@click.option("--yes", is_flag=True, help="Remove the files. Without this, they are only listed.")
@json_option
def clean(directory: Path, yes: bool, as_json: bool) -> None:
    """List, or remove, what a folder's present experiment does not use."""
    from splashflow.api import cleaning
    from splashflow.report import text

    unused = cleaning.clean(directory, remove=yes)
    if as_json:
        print_json(unused)
    else:
        click.echo(text.cleaning_summary(unused))


def _show(result: "Result", as_json: bool) -> None:
    say(*result._messages())
    if as_json:
        say(*result._shortfalls())
        print_json(result.to_dict())
    else:
        click.echo(result._summary())
