"""The commands of the web application."""

import importlib.util
from pathlib import Path

import click

from splashflow.cli.common import PATH, say
from splashflow.errors import invalid


@click.command()
@click.argument("directory", type=PATH, default=".")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    help="The port to listen on.  [default: any free one]",
)
@click.option("--no-browser", is_flag=True, help="Print the address, and open no browser.")
def studio(directory: Path, port: int, no_browser: bool) -> None:
    """Build, run and read workflows in a browser."""
    if importlib.util.find_spec("flask") is None:
        raise invalid(
            "the studio needs Flask", 'run: pip install flask, or install the extra "studio"'
        )
    from splashflow.studio.server import serve

    def announce(url: str) -> None:
        click.echo(url)
        say(
            "The studio is at that address. Whoever has it can run programs as you. Ctrl-C ends it."
        )

    serve(directory, port, announce, browse=not no_browser)


@click.command(hidden=True)
@click.argument("file", type=PATH)
@click.argument("actors", nargs=-1)
def sample(file: Path, actors: tuple[str, ...]) -> None:
    """Run some actors once, for the studio's preview of a mapping. This command is private."""
    from splashflow.api.preview import make_sample

    make_sample(file, list(actors))
