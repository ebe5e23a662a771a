"""Tells a finished output from one that is old, or is still being written."""

import contextlib
import glob
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from splashflow.engine.descendants import IDLE_PROGRAMS, Leftover
from splashflow.plan.actions import Program
from splashflow.spec.checks import PIPE_FILES

WAIT_REMEDY = 'if its files come after the command has ended, give <execution> a wait="30s"'
NEVER_WRITTEN = 1_000_000_000
"""The time stamp of a staged file that the model is to overwrite."""


def mark_as_old(names: Iterable[str], folder: Path) -> None:
    """Stamp the staged files that these names or patterns cover, so that none passes for new."""
    for name in names:
        paths = [folder / name] if os.access(f"{folder}/{name}", os.F_OK) else []
        if glob.has_magic(name):
            paths += folder.glob(name)
        for file in _files(paths):
            os.utime(file, (NEVER_WRITTEN, NEVER_WRITTEN))


def is_old(path: Path) -> bool:
    """Return whether a file, or every file in a folder, is still as it was staged."""
    stamps = {file.stat().st_mtime for file in _files([path])}
    return stamps == {NEVER_WRITTEN}


def state_of(paths: Iterable[Path]) -> dict[Path, tuple[int, int]]:
    """Return the size and time stamp of each of these files, and of those in these folders."""
    state = {}
    for file in _files(paths):
        with contextlib.suppress(FileNotFoundError):
            status = file.stat()
            state[file] = (status.st_size, status.st_mtime_ns)
    return state


def why_unfinished(ended: Sequence[Leftover], folder: Path, program: Program) -> str | None:
    """Return why a run's files cannot be trusted, now that these processes of it have been ended.

    With no `wait`, any of them may have been about to write. After one, they have had their time,
    and only a sign of writing counts. No such sign comes back from another host.
    """
    if not ended:
        return None
    wait = program.wait
    held = [name for p in ended for name in p.writing if name != PIPE_FILES["stdout"]]
    busy = [process.name for process in ended if process.name not in IDLE_PROGRAMS]
    if not held and not (busy and (not wait or program.host or _changed_within(wait, folder))):
        return None
    names = ", ".join(dict.fromkeys(busy or [process.name for process in ended]))
    doing = f"was still writing {held[0]}" if held else "may still have been writing"
    if wait:
        remedy = "lengthen the wait of its <execution>, or make the script end what it starts"
        return f"after a wait of {wait:g} s, {names} {doing}, and was ended\n  {remedy}"
    return (
        f"the command left {names} running, which {doing}, and was ended\n"
        '  make the script wait for it or end it, or give <execution> a wait="30s"'
    )


def _changed_within(seconds: float, folder: Path) -> bool:
    since = time.time() - seconds
    return any(stamp / 1e9 > since for _, stamp in state_of([folder]).values())


def _files(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        if path.is_file():
            yield path
        elif path.is_dir():
            yield from (inner for inner in path.rglob("*") if inner.is_file())
