"""A long-lived worker process. It ends, and ends its model, when its coordinator does."""

import contextlib
import faulthandler
import os
import pickle
import signal
import sys
import threading
from multiprocessing.connection import Connection, wait
from pathlib import Path

from splashflow.engine import user_code
from splashflow.engine.descendants import MARK
from splashflow.engine.execution import Executor
from splashflow.engine.meter import Meter
from splashflow.engine.processes import MOST_LOG_BYTES, GroupFile, LocalLauncher, end_marked, tail
from splashflow.engine.runners import Workspace

_STDERR = 2
_SECONDS_TO_REPORT = 0.5
"""How long a stopped worker has to send back what it has finished."""
_SECONDS_BETWEEN_POLLS = 0.1


def main(root: str, channel: int, lifeline: int, group_file: int) -> None:
    """Run the batches that arrive, until the coordinator stops or dies.

    The numbers are file descriptors. `channel` carries batches and outcomes, `lifeline` is a pipe
    that closes when we are to stop, and `group_file` is where we record our model's process group.
    """
    faulthandler.enable()
    for descriptor in (channel, lifeline, group_file):
        os.set_inheritable(descriptor, False)
    # Bytecode can outlive a quick edit of its source, and would clutter the user's project.
    sys.dont_write_bytecode = True
    launcher = LocalLauncher(GroupFile(group_file))
    executor = Executor(Workspace(Path(root), launcher, _take_printed))
    meter = Meter()
    finished, busy = threading.Event(), threading.Event()
    sigterm_reader, sigterm_writer = os.pipe()

    def on_sigterm(*_: object) -> None:
        launcher.stopping.set()
        os.write(sigterm_writer, b"!")

    signal.signal(signal.SIGTERM, on_sigterm)
    # A function's own children must die of the signal, and not stop us.
    os.register_at_fork(
        before=_hold_sigterm, after_in_parent=_allow_sigterm, after_in_child=_reset_sigterm
    )
    watchdog = threading.Thread(
        target=_watch,
        args=([lifeline, sigterm_reader], launcher, meter, finished, busy),
        daemon=True,
    )
    watchdog.start()
    connection = Connection(channel)
    with contextlib.suppress(EOFError, ConnectionError):
        while not launcher.stopping.is_set():
            actions, batch = connection.recv()
            if actions:
                with user_code.out_of_sight():  # Unpickling may import more of the engine.
                    executor.actions |= pickle.loads(actions)
            busy.set()
            meter.begin()
            outcome = executor.run(batch)
            is_program = executor.actions[batch.stream.node].has_run_folder
            outcome.usage = meter.end(runs_in_worker=not is_program)
            if not launcher.stopping.is_set():
                busy.clear()
            connection.send(outcome)
    finished.set()
    watchdog.join()


def _hold_sigterm() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])


def _allow_sigterm() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def _reset_sigterm() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _allow_sigterm()


def _watch(
    stop_pipes: list[int],
    launcher: LocalLauncher,
    meter: Meter,
    finished: threading.Event,
    busy: threading.Event,
) -> None:
    """Keep the logs within their limit until told to stop, and then end the model and the worker."""
    while not wait(stop_pipes, _SECONDS_BETWEEN_POLLS):
        launcher.supervise()
        meter.sample(launcher.running_pid)
        # Of what a function prints, only the end is kept.
        if os.fstat(_STDERR).st_size > MOST_LOG_BYTES:
            _forget_printed()
    launcher.stop()
    finished.wait(_SECONDS_TO_REPORT)
    if busy.is_set():
        end_marked(os.environ.get(MARK))
    # Our own group holds whatever a Python function has started, unless that has left it.
    os.killpg(0, signal.SIGTERM)
    os._exit(0)


def _take_printed() -> str:
    """Return the end of what this process has printed, and forget it all.

    Our standard output and error are one nameless file, which the coordinator can read too.
    """
    try:  # noqa: SIM105 - this is on every run's path
        sys.stdout.flush()
    except (ValueError, OSError):
        pass
    if not os.lseek(_STDERR, 0, os.SEEK_END):
        return ""
    text = tail(_STDERR)
    _forget_printed()
    return text


def _forget_printed() -> None:
    os.ftruncate(_STDERR, 0)
    os.lseek(_STDERR, 0, os.SEEK_SET)
