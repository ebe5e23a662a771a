"""The commands of the repository."""

from pathlib import Path
from typing import Any

import click

from splashflow.cli.common import PATH, json_option, pairs_option, print_json, say

repo_option = click.option(
    "--repo",
    "folder",
    type=PATH,
    help="The repository.  [default: $SPLASHFLOW_REPOSITORY, or the nearest repository/]",
)


def _warn(warnings: list[str]) -> None:
    say(*(f"warning: {warning}" for warning in warnings))


@click.command("add")
@click.argument("paths", type=PATH, nargs=-1, required=True)
@click.option("--name", help="The entry's name.  [default: the SADL file's, or the workflow's]")
@click.option(
    "--version", help="The entry's version.  [default: the one that the SADL states, or the next]"
)
@click.option("-m", "--note", default="", help="What is new in this version.")
@click.option("--keyword", "keywords", multiple=True, help="A word to find it by.")
@click.option("--include", type=PATH, multiple=True, help="A further file or folder to copy.")
@repo_option
@json_option
def _add(paths: tuple[Path, ...], folder: Path | None, as_json: bool, **options: Any) -> None:
    """Register SADL files, workflows, or experiments' folders."""
    from splashflow.api.repository import Repository

    if options["name"] and len(paths) > 1:
        raise click.UsageError("--name is for one file at a time")
    repository = Repository(folder)
    added = []
    for path in paths:
        entry = repository.add(path, **options)
        added.append(entry)
        _warn(repository.warnings)
        outcome = "Added" if entry["new"] else "Already registered:"
        if not as_json:
            click.echo(f"{outcome} the {entry['kind']} {entry['name']}@{entry['version']}")
    if as_json:
        print_json({"format_version": 1, "entries": added})


@click.command("search")
@click.argument("words", nargs=-1)
@click.option(
    "--kind",
    type=click.Choice(
        ["model", "dataset", "mapper", "workflow", "experiment"], case_sensitive=False
    ),
    help="Find only entries of this kind.",
)
@pairs_option(
    "--where", "where", "KEY=VALUE", "Require this metadata, such as owner, field, unit or tick."
)
@click.option(
    "--feeds",
    metavar="NAME.PORT",
    help="Find what can feed this input, which may also be FILE.sadl.PORT.",
)
@click.option("--all-versions", is_flag=True, help="Search every version, not only the latest.")
@repo_option
@json_option
def _search(
    words: tuple[str, ...],
    kind: str | None,
    feeds: str | None,
    folder: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find entries by WORDS, by metadata, or by a port that they can feed."""
    from splashflow.api.repository import Repository
    from splashflow.report import repository as descriptions

    repository = Repository(folder)
    if kind:
        options["where"]["kind"] = kind
    if feeds:
        entries = repository.feeds(feeds, *words, **options)
        text = descriptions.feeders(entries)
    else:
        entries = repository.search(*words, **options)
        text = descriptions.listing(entries)
    _warn(repository.warnings)
    if as_json:
        print_json({"format_version": 1, "entries": entries})
    else:
        click.echo(text)


@click.command("show")
@click.argument("name", metavar="NAME[@VERSION]")
@repo_option
@json_option
def _show(name: str, folder: Path | None, as_json: bool) -> None:
    """Show an entry's ports, files and history."""
    from splashflow.api.repository import Repository
    from splashflow.report import repository as descriptions

    repository = Repository(folder)
    entry = repository.show(name)
    _warn(repository.warnings)
    if as_json:
        print_json(entry)
    else:
        click.echo(descriptions.details(entry))


repo = click.Group(
    "repo", [_add, _search, _show], help="Share and find actors, workflows and results."
)
