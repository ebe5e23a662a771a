"""The commands that design an experiment, and that end one in a decision."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from splashflow.cli.common import COMPUTING, FAILED, PATH, json_option, print_json, run_options, say
from splashflow.errors import RunError

if TYPE_CHECKING:
    from splashflow.api.study import Study

DESIGNS = ("full-factorial", "fractional-factorial", "plackett-burman", "latin-hypercube", "sobol")


def _factors(
    ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    parts = [text.partition("=") for text in texts]
    if len({name for name, _, _ in parts}) < len(parts):
        raise click.BadParameter("a factor is given twice: write its levels as NAME=A,B")
    return {name: levels.split(",") if levels else [] for name, _, levels in parts}


factor_option = click.option(
    "--factor",
    "factors",
    multiple=True,
    callback=_factors,
    metavar="NAME[=A,B]",
    help="One to vary, perhaps with its levels.",
)
resolution_option = click.option(
    "--resolution", metavar="III|IV|V", help="Of a fractional factorial.  [default: IV]"
)
response_option = click.option("--response", help="[default: the first]")


def show(study: Callable[[], "Study"], as_json: bool) -> None:
    try:
        done = study()
    except RunError as error:
        if as_json and error.result:
            print_json(error.result.to_dict())
        raise
    say(*done.result._messages() if done.result else ())
    if as_json:
        print_json(done.to_dict())
    else:
        click.echo(done)
    sys.exit(FAILED if done.result and done.result.failed else 0)


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--type", type=click.Choice(DESIGNS, case_sensitive=False), help="[default: the experiment's]"
)
@factor_option
@resolution_option
@click.option("--points", type=int, help="Of a Latin hypercube or Sobol design.")
@click.option("--write", type=PATH, help="Save the conditions as this EML file.")
@run_options("experiment", "replications", "seed", "set")
@json_option
def design(file: Path, as_json: bool, **options: Any) -> None:
    """Show every parameter and the conditions. It runs nothing."""
    from splashflow.api import designing

    show(lambda: designing.design(file, **options), as_json)


@click.command()
@click.argument("file", type=PATH)
@response_option
@click.option(
    "--method",
    type=click.Choice(["effects", "morris", "sobol"], case_sensitive=False),
    default="effects",
    show_default=True,
)
@factor_option
@resolution_option
@click.option(
    "--points", type=int, help="Morris's trajectories, or Sobol's base sample.  [default: 20, 1024]"
)
@run_options()
@json_option
def sensitivity(file: Path, as_json: bool, **options: Any) -> None:
    """Find which factors matter."""
    from splashflow.studies.sensitivity import procedure

    show(lambda: procedure.sensitivity(file, progress=True, **options), as_json)


@click.command()
@click.argument("file", type=PATH)
@run_options(
    "experiment", "replications", "seed", "set", "out", *COMPUTING, "confidence", "dry_run"
)
@json_option
def study(file: Path, as_json: bool, **options: Any) -> None:
    """Run the study that an experiment's <study> describes."""
    from splashflow.api import studies

    show(lambda: studies.run_study(file, progress=True, **options), as_json)


@click.command()
@click.argument("file", type=PATH)
@response_option
@click.option("--delta", type=float, required=True, help="The smallest difference that matters.")
@click.option("--minimize", is_flag=True, help="Less is better.")
@click.option(
    "--method",
    type=click.Choice(["kn", "rinott"], case_sensitive=False),
    default="kn",
    show_default=True,
)
@click.option(
    "--first-stage",
    type=click.IntRange(2),
    help="Observations of each condition to start with.  [default: -n, or 20]",
)
@click.option(
    "--reward",
    metavar="FILE.py:NAME",
    help="A function of the responses and parameters to judge by.",
)
@run_options()
@json_option
def select(file: Path, as_json: bool, **options: Any) -> None:
    """Find the best condition, with a guarantee."""
    from splashflow.studies.selection import procedure

    show(lambda: procedure.select(file, progress=True, **options), as_json)
