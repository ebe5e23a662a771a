"""Measure when a worker ran each batch, and the most memory that the batch took."""

import contextlib
import os
import resource
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from splashflow.store.usage import BatchUsage

_RESET_PEAK = "5"
"""What Linux takes, in /proc/self/clear_refs, as the order to forget a process's peak memory."""


class Meter:
    """Measures one worker's batches, one at a time. Memory is known only on Linux."""

    def __init__(self) -> None:
        self._worker = f"{socket.gethostname()}:{os.getpid()}"
        self._began = 0.0
        self._commands_peak = 0
        self._earlier_children_peak = 0

    def begin(self) -> None:
        """Start measuring a batch."""
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
        self._commands_peak = 0
        self._earlier_children_peak = _children_peak()
        self._began = time.time()

    def sample(self, command: int | None) -> None:
        """Note the memory of the running command, with all that it has started."""
        if command is None:
            return
        sizes = [_memory(pid) for pid in _with_descendants(command)]
        now = sum(size.get("VmRSS", 0) for size in sizes)
        largest = max(size.get("VmHWM", 0) for size in sizes)
        self._commands_peak = max(self._commands_peak, now, largest)

    def end(self, *, runs_in_worker: bool) -> BatchUsage:
        """Return what the batch used. The worker's own memory counts if the model runs inside it."""
        worker_peak = _memory(os.getpid()).get("VmHWM", 0)
        peak = self._commands_peak
        # This catches a peak between two samples. A child's figure starts from that of its parent.
        children_peak = _children_peak()
        if worker_peak and children_peak > max(self._earlier_children_peak, worker_peak):
            peak = max(peak, children_peak)
        if runs_in_worker:
            peak = max(peak, worker_peak)
        return BatchUsage(self._worker, self._began, time.time(), peak or None)


def _children_peak() -> int:
    """Return the bytes of the largest child process that has ever ended, as Linux counts them."""
    return 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss


def _memory(pid: int) -> dict[str, int]:
    """Return a process's present and peak bytes, by their names in /proc. It may have just ended."""
    sizes = {}
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text(errors="replace").splitlines():
            if line.startswith(("VmRSS:", "VmHWM:")):
                name, kilobytes, _ = line.split()
                sizes[name.removesuffix(":")] = 1024 * int(kilobytes)
    return sizes


def _with_descendants(pid: int) -> Iterator[int]:
    yield pid
    with contextlib.suppress(OSError):
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            yield from _with_descendants(int(child))
