"""The commands for steady states, and for simulation on demand."""

from pathlib import Path
from typing import Any

import click

from splashflow.cli.common import COMPUTING, PATH, json_option, pairs_option, run_options
from splashflow.cli.studies import factor_option, response_option, show


def _checkpoints(ctx: click.Context, option: click.Parameter, text: str | None) -> list[int]:
    try:
        return [int(part) for part in text.split(",")] if text else []
    except ValueError:
        raise click.BadParameter("write whole numbers, as in 250,500,750,1000") from None


@click.command()
@click.argument("file", type=PATH)
@click.option("--column", multiple=True, help="The field to analyse. In a table, one for each run.")
@click.option("--by", metavar="COLUMN", help="In a table, the column that tells runs apart.")
@response_option
@click.option(
    "--method",
    type=click.Choice(["paths", "parallel"], case_sensitive=False),
    default="paths",
    show_default=True,
)
@click.option("--warmup", type=int, default=0, help="Leave out so many observations at the start.")
@click.option("--order", type=int, help="Paths: 0 is batch means.  [default: from the data]")
@click.option("--batches", type=int, help="Paths: of each run.  [default: 1]")
@click.option("--plain", is_flag=True, help="Paths: the paper's plain, biased estimator.")
@click.option(
    "--checkpoints",
    callback=_checkpoints,
    metavar="A,B,...",
    help="Parallel: where to take running averages.",
)
@click.option(
    "--interval",
    type=click.Choice(["jackknife", "residual", "printed", "hotelling"], case_sensitive=False),
    help="Parallel: residual is the paper's.  [default: jackknife]",
)
@click.option(
    "--precision",
    metavar="0.02",
    help="Parallel: add runs until the half-width is this share of the mean.",
)
@click.option("--abs-precision", type=float, help="Or until it is this, in the field's unit.")
@run_options(
    "experiment", "replications", "seed", "set", "out", *COMPUTING, "confidence", "dry_run"
)
@json_option
def steady(file: Path, as_json: bool, **options: Any) -> None:
    """Estimate a long-run mean, from a workflow or a table."""
    from splashflow.studies.steady_state import procedure

    show(lambda: procedure.steady(file, progress=True, **options), as_json)


@click.command("build")
@click.argument("file", type=PATH)
@factor_option
@pairs_option(
    "--distribution", "distributions", "NAME=normal(MEAN,SD)", "Draw a factor from a distribution."
)
@click.option("--points", type=int, default=49, show_default=True)
@click.option(
    "--size", type=int, default=10_000, show_default=True, help="Replications at each point."
)
@click.option("-n", "--replications", type=int, help="Those that a query runs.  [default: 100]")
@click.option("--to", type=PATH, help="The database's folder.  [default: results/<name>-database]")
@run_options("experiment", "seed", "set", "out", *COMPUTING, "dry_run")
@json_option
def _build(file: Path, as_json: bool, **options: Any) -> None:
    """Build a database, or resume or extend it."""
    from splashflow.studies.database import procedure

    show(lambda: procedure.build_database(file, progress=True, **options), as_json)


@click.command("query")
@click.argument("directory", type=PATH)
@pairs_option("--set", "set", "FACTOR=VALUE", "The new point.")
@response_option
@click.option(
    "--controls",
    type=click.Choice(["forward", "nearest"], case_sensitive=False),
    default="forward",
    show_default=True,
)
@click.option(
    "--split/--no-split", default=None, help="Fit on other folds.  [default: with forward]"
)
@click.option("--workflow", type=PATH, help="Where the workflow is, if it has moved.")
@click.option("-n", "--replications", type=int, help="[default: as many as it was built for]")
@click.option(
    "--out", type=PATH, help="Where the query's folder goes.  [default: DIRECTORY/queries]"
)
@run_options(*COMPUTING, "confidence")
@json_option
def _query(directory: Path, as_json: bool, **options: Any) -> None:
    """Answer for a new point from a few replications."""
    from splashflow.studies.database import procedure

    show(lambda: procedure.query_database(directory, progress=True, **options), as_json)


database = click.Group(
    "database", [_build, _query], help="Simulate ahead of time, and answer on demand."
)
