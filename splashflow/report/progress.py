"""Progress on standard error: a bar in a terminal or notebook, and a line now and then in a log."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from splashflow.engine.coordinator import Progress

INTERVAL_VARIABLE = "SPLASHFLOW_PROGRESS_SECONDS"
"""The environment variable by which the studio asks for more frequent lines."""
_SECONDS_BETWEEN_LINES = 10
_SECONDS_BETWEEN_DRAWINGS = 0.1


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """Yield a function that shows each `Progress` that it is called with."""
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _line_printer()
        return
    from rich.console import Console
    from rich.progress import BarColumn
    from rich.progress import Progress as Bar

    # A thread that redrew the bar would keep the workers from being forked.
    console = Console(stderr=True)
    with Bar(
        BarColumn(), "{task.description}", console=console, transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("starting", total=None)
        last_drawn = 0.0

        def draw(progress: Progress) -> None:
            nonlocal last_drawn
            text = _describe(progress)
            bar.update(task, completed=progress.done, total=progress.total, description=text)
            if time.monotonic() - last_drawn >= _SECONDS_BETWEEN_DRAWINGS:
                last_drawn = time.monotonic()
                bar.refresh()

        yield draw


def _line_printer() -> Callable[[Progress], None]:
    """Return a function that prints the progress, unless it did so a short while ago."""
    last_printed = time.monotonic()
    interval: float = _SECONDS_BETWEEN_LINES
    with contextlib.suppress(KeyError, ValueError):
        interval = float(os.environ[INTERVAL_VARIABLE])

    def show(progress: Progress) -> None:
        nonlocal last_printed
        if time.monotonic() - last_printed >= interval:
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
