"""What all commands share: exit statuses, errors without tracebacks, and JSON."""

import gc
import io
import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import click

from splashflow.errors import InputError, RunError, check_system
from splashflow.options import process

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 300_000
"""Imports make many objects and no garbage, so collecting less often makes the start quicker."""

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class Commands(click.Group):
    """The group of all commands. It turns errors and signals into a message and an exit status."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the program of this process."""
        process.claim()
        # Workers have this limit too. Here the threads would only slow the start, and forbid a fork.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        try:
            return super().__call__(*args, **kwargs)
        finally:
            gc.freeze()  # Python then ends without searching all its objects for garbage.

    def invoke(self, ctx: click.Context) -> Any:
        try:
            check_system()
        except InputError as error:
            _exit(str(error), BAD_INPUT)
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        for name in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if name != signal.SIGHUP or signal.getsignal(name) != signal.SIG_IGN:  # under nohup
                signal.signal(name, _interrupt)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            message = str(error)
            if len(error.problems) > 1:
                message += f"\n{len(error.problems)} problems; nothing was run"
            _exit(message, BAD_INPUT)
        except RunError as error:
            _exit(str(error), FAILED)
        except MemoryError:
            remedy = (
                "what was finished is kept; ask for fewer replications, or use a larger machine"
            )
            _exit(f"there is not enough memory\n  {remedy}", FAILED)
        except KeyboardInterrupt:
            _exit("Interrupted. What was finished is kept: the same command resumes.", INTERRUPTED)


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _exit(message: str, status: int) -> NoReturn:
    say(message)
    sys.exit(status)


def say(*messages: str) -> None:
    """Print on standard error, which keeps standard output for the results."""
    for message in messages:
        click.echo(message, err=True)


def print_json(data: object) -> None:
    click.echo(json.dumps(data, indent=2, allow_nan=False))


def pairs(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Parse a repeated NAME=VALUE option into a dict."""
    values: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not name or not equals:
            raise click.BadParameter(f'write {option.metavar}, not "{text}"')
        if name in values:
            raise click.BadParameter(f'"{name}" is given twice')
        values[name] = value
    return values


def pairs_option(flag: str, name: str, metavar: str, help: str) -> Callable[[F], F]:
    """Return a repeated NAME=VALUE option."""
    return click.option(flag, name, multiple=True, metavar=metavar, callback=pairs, help=help)
