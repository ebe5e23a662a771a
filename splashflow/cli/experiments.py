"""The commands that run experiments and look at them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import FAILED, PATH, json_option, pairs_option, print_json, say
from splashflow.errors import RunError

if TYPE_CHECKING:
    from splashflow.api.result import Result


@click.command()
@click.argument("file", type=PATH)
@click.option("--experiment", type=PATH, help="An EML file to run on the workflow.")
@click.option(
    "-n", "--replications", type=int, help="For every condition, or their cap.  [default: 30]"
)
@click.option("--seed", type=int, help="The global seed.  [default: 0]")
@pairs_option("--set", "set", "FACTOR=VALUE", "Hold a parameter at a value.")
@click.option("--out", type=PATH, help="Where experiments' folders go.  [default: results]")
@click.option("-j", "--workers", type=int, help="[default: all usable cores]")
@click.option(
    "--caching",
    type=click.Choice(["off", "auto"], case_sensitive=False),
    help="Plan each actor's fraction.  [default: auto with a precision or budget]",
)
@pairs_option("--fraction", "fractions", "ACTOR=A", "Run an actor for this share of replications.")
@click.option(
    "--precision", metavar="0.02", help="Run until the half-width is this share of the mean."
)
@click.option("--abs-precision", type=float, help="Or until it is this, in the response's unit.")
@click.option("--budget", metavar="10m", help="Run for this long.")
@click.option("--response", help="The one to plan and stop for.  [default: the first]")
@click.option("--plan", type=PATH, help="Repeat the experiment that a plan.json describes.")
@click.option("--update-sadl", is_flag=True, help="Write measured statistics into the SADL files.")
@click.option("--confidence", type=float, help="Of the intervals.  [default: 0.95]")
@click.option("--dry-run", is_flag=True, help="Say what would run, and why.")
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
@json_option
def status(directory: Path, as_json: bool) -> None:
    """Show how far an experiment has come, and its results so far."""
    from splashflow.api import running

    _show(running.status(directory), as_json)


def _show(result: "Result", as_json: bool) -> None:
    say(*result._messages())
    if as_json:
        say(*result._shortfalls())
        print_json(result.to_dict())
    else:
        click.echo(result)
