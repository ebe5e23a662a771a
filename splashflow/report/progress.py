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
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn
    from rich.progress import Progress as Bar

    with Bar(
        BarColumn(), "{task.description}", console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda now: bar.update(
            task, completed=now.done, total=now.total, description=_words(now)
        )


def _lines() -> Callable[[Progress], None]:
    last = time.monotonic()

    def show(now: Progress) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(_words(now), file=sys.stderr)

    return show


def _words(now: Progress) -> str:
    words = f"{now.done:,}/{now.total:,} runs" + f", {now.failed:,} failed" * bool(now.failed)
    if now.seconds_left is None:
        return words
    return f"{words}, {timedelta(seconds=round(now.seconds_left))} left"
