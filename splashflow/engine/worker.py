"""A long-lived worker process. It ends, and ends its model, when its coordinator does."""

import contextlib
import faulthandler
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection, wait
from pathlib import Path

from splashflow.engine.execution import Executor
from splashflow.engine.processes import MOST_LOG_BYTES, Board, Launcher, tail

_SECONDS_TO_REPORT = 0.5
_SECONDS_BETWEEN_LOOKS = 0.1


def main(root: str, channel: int, lifeline: int, board: int) -> None:
    """`lifeline` closes when we are to stop. `board` shows our model's process group."""
    faulthandler.enable()
    for descriptor in (channel, lifeline, board):
        os.set_inheritable(descriptor, False)
    # Bytecode can outlive a quick edit of its source, and would litter the user's project.
    sys.dont_write_bytecode = True
    launcher = Launcher(Board(board))
    executor = Executor(Path(root), launcher, _printed)
    finished = threading.Event()
    signalled, notify = os.pipe()

    def terminated(*_: object) -> None:
        launcher.stopping.set()
        os.write(notify, b"!")

    signal.signal(signal.SIGTERM, terminated)
    # A function's own children must die of the signal, and not stop us.
    os.register_at_fork(
        before=_hold_sigterm, after_in_parent=_allow_sigterm, after_in_child=_reset_sigterm
    )
    watch = threading.Thread(target=_watch, args=([lifeline, signalled], launcher, finished))
    watch.daemon = True
    watch.start()
    connection = Connection(channel)
    with contextlib.suppress(EOFError, ConnectionError):
        while not launcher.stopping.is_set():
            actions, batch = connection.recv()
            executor.actions |= actions
            connection.send(executor.run(batch))
    finished.set()
    watch.join()


def _hold_sigterm() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])


def _allow_sigterm() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def _reset_sigterm() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _allow_sigterm()


def _watch(alarms: list[int], launcher: Launcher, finished: threading.Event) -> None:
    while not wait(alarms, _SECONDS_BETWEEN_LOOKS):
        launcher.police()
        if os.fstat(2).st_size > MOST_LOG_BYTES:  # of what a function prints, only the end is kept
            _forget_printed()
    launcher.stop()
    finished.wait(_SECONDS_TO_REPORT)
    # Our own group holds whatever a Python function has started.
    os.killpg(0, signal.SIGTERM)
    os._exit(0)


def _printed() -> str:
    """Our standard output and error are one nameless file, which the coordinator can read too."""
    with contextlib.suppress(ValueError, OSError):
        sys.stdout.flush()
    if not os.lseek(2, 0, os.SEEK_END):
        return ""
    text = tail(2)
    _forget_printed()
    return text


def _forget_printed() -> None:
    os.ftruncate(2, 0)
    os.lseek(2, 0, os.SEEK_SET)
