"""Call the NetCDF and HDF5 libraries in a process of their own.

A damaged file can crash them, or send them into an endless loop, and they are not safe in threads.
One child process serves every call. It ends when its standard input closes.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from splashflow.errors import InputError, invalid

T = TypeVar("T")

CPU_SECONDS = 60.0
"""The processor time that a call may take, to which a second is added for each 10 kB of its data."""
_BYTES_PER_SECOND = 10_000

_lock = threading.Lock()
_children: dict[int, "subprocess.Popen[bytes]"] = {}
"""The child by its parent's process id, since a forked process must start its own."""


def call(function: Callable[..., T], *arguments: Any) -> T:
    """Return what a module-level function returns in the child, or raise its InputError."""
    job = pickle.dumps((function, arguments))
    with _lock:
        child = _child()
        assert child.stdin is not None and child.stdout is not None
        try:
            pickle.dump((CPU_SECONDS + len(job) / _BYTES_PER_SECOND, job), child.stdin)
            child.stdin.flush()
            outcome: T | Exception = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _end_child()
            raise invalid(
                "the library crashed or hung on this file",
                "it is probably damaged, or too large for memory: write it again",
            ) from None
        except BaseException:  # after an interrupt, the child's answer would go to the next call
            _end_child()
            raise
        if isinstance(outcome, Exception):
            raise outcome
    return outcome


def _child() -> "subprocess.Popen[bytes]":
    if os.getpid() not in _children or _children[os.getpid()].poll() is not None:
        _end_child()
        _children[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    return _children[os.getpid()]


@atexit.register
def _end_child() -> None:
    if child := _children.pop(os.getpid(), None):
        child.kill()
        with contextlib.suppress(OSError):
            child.communicate()


def _serve() -> None:
    """Answer calls until standard input closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the answers
    while True:
        try:
            seconds, job = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        signal.setitimer(signal.ITIMER_PROF, seconds)  # its signal ends the process
        try:
            function, arguments = pickle.loads(job)
            outcome = function(*arguments)
        except InputError as error:
            outcome = error
        pickle.dump(outcome, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
