"""Progress on standard error: a bar in a terminal or notebook, and a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from splashflow.engine.coordinator import Progress

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """Yield a function that shows each `Progress` that it is called with."""
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _line_printer()
        return
    from rich.console import Console
    from rich.progress import BarColumn
    from rich.progress import Progress as Bar

    with Bar(
        BarColumn(), "{task.description}", console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda progress: bar.update(
            task, completed=progress.done, total=progress.total, description=_describe(progress)
        )


def _line_printer() -> Callable[[Progress], None]:
    """Return a function that prints the progress, unless it did so a short while ago."""
    last_printed = time.monotonic()

    def show(progress: Progress) -> None:
        nonlocal last_printed
        if time.monotonic() - last_printed >= _SECONDS_BETWEEN_LINES:
            last_printed = time.monotonic()
            print(_describe(progress), file=sys.stderr)

    return show


def _describe(progress: Progress) -> str:
    text = f"{progress.done:,}/{progress.total:,} runs"
    if progress.failed:
        text += f", {progress.failed:,} failed"
    if progress.seconds_left is not None:
        text += f", {timedelta(seconds=round(progress.seconds_left))} left"
    return text
