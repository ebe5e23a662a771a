"""What all commands share: exit statuses, errors without tracebacks, and JSON."""

import gc
import io
import json
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import click

from splashflow.errors import InputError, RunError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""Imports make many objects and no garbage."""

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        for name in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if name != signal.SIGHUP or signal.getsignal(name) != signal.SIG_IGN:  # under nohup
                signal.signal(name, _interrupt)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            count = len(error.problems)
            _exit(f"{error}" + f"\n{count} problems; nothing was run" * (count > 1), BAD_INPUT)
        except RunError as error:
            _exit(str(error), FAILED)
        except KeyboardInterrupt:
            _exit("Interrupted. What was finished is kept: the same command resumes.", INTERRUPTED)


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _exit(message: str, status: int) -> NoReturn:
    say(message)
    sys.exit(status)


def say(*messages: str) -> None:
    for message in messages:
        click.echo(message, err=True)


def print_json(data: object) -> None:
    click.echo(json.dumps(data, indent=2, allow_nan=False))


def pairs(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not name or not equals:
            raise click.BadParameter(f'write {option.metavar}, not "{text}"')
        if name in found:
            raise click.BadParameter(f'"{name}" is given twice')
        found[name] = value
    return found


def pairs_option(flag: str, name: str, metavar: str, help: str) -> Callable[[F], F]:
    return click.option(flag, name, multiple=True, metavar=metavar, callback=pairs, help=help)


_RUN_OPTIONS = {
    "experiment": click.option(
        "--experiment", type=PATH, help="An EML file to run on the workflow."
    ),
    "replications": click.option("-n", "--replications", type=int, help="For every condition."),
    "seed": click.option("--seed", type=int, help="The global seed.  [default: 0]"),
    "set": pairs_option("--set", "set", "FACTOR=VALUE", "Hold a parameter at a value."),
    "out": click.option(
        "--out", type=PATH, help="Where experiments' folders go.  [default: results]"
    ),
    "workers": click.option("-j", "--workers", type=int, help="[default: all usable cores]"),
    "backend": click.option(
        "--backend", type=click.Choice(["local", "dask"]), help="[default: local]"
    ),
    "scheduler": click.option(
        "--scheduler", metavar="ADDRESS", help="Of a Dask cluster that is running."
    ),
    "keep": click.option(
        "--keep",
        type=click.Choice(["all", "outputs", "none", "tables"]),
        help="Of each run's files.  [default: all]",
    ),
    "caching": click.option(
        "--caching",
        type=click.Choice(["off", "auto"], case_sensitive=False),
        help="Plan each actor's fraction.",
    ),
    "fractions": pairs_option(
        "--fraction", "fractions", "ACTOR=A", "Run an actor for this share of replications."
    ),
    "confidence": click.option("--confidence", type=float, help="[default: 0.95]"),
    "dry_run": click.option("--dry-run", is_flag=True, help="Say what would run, and why."),
}


COMPUTING = ("workers", "backend", "scheduler", "keep")


def run_options(*names: str) -> Callable[[F], F]:
    """Those of `run` that other commands share: these, or all."""

    def decorate(command: F) -> F:
        for name in reversed(names or tuple(_RUN_OPTIONS)):
            option: Callable[[F], F] = _RUN_OPTIONS[name]
            command = option(command)
        return command

    return decorate
