"""A fork server: an interpreter that imports a script's libraries, and then forks for each run.

It answers its first message with ("ready", details) or ("unfit", reason). It answers each `Run`
with ("started", pid), and later with ("ended", status). It ends when its socket closes.
"""

import atexit
import gc
import os
import socket
import sys
from collections.abc import Collection

from splashflow.engine.warm import preloading, script_run
from splashflow.engine.warm.messages import Unfit, receive, send
from splashflow.engine.warm.script_run import Run
from splashflow.engine.warm.shutdown import Shutdown


def main(channel: int, search_path: list[str], loaded_at_start: Collection[str]) -> None:
    """Serve a worker. Only a fork returns, once its script has, and Python then shuts down.

    `search_path` and `loaded_at_start` are what the interpreter had before it imported this module.
    """
    connection = socket.socket(fileno=channel)
    connection.set_inheritable(False)
    shutdown = Shutdown()
    atexit.register(shutdown.finish)  # The first to be registered is the last to run.
    try:
        reads = _prepare(connection, search_path, loaded_at_start)
        shutdown.note_libraries()
        run, pipes = _fork_for_each_run(connection)
    except Unfit as reason:
        send(connection, ("unfit", str(reason)))
        os._exit(0)
    except (EOFError, ConnectionError):
        os._exit(0)  # The libraries' exit handlers are for the runs.
    script_run.enter(run, pipes, reads.files)
    script_run.execute(run, shutdown)


def _prepare(
    connection: socket.socket, search_path: list[str], loaded_at_start: Collection[str]
) -> preloading.Reads:
    """Import the libraries that the worker names, and tell it what it must know of them."""
    (first_folder, imports), _ = receive(connection)
    for name in [name for name in sys.modules if name.partition(".")[0] == "splashflow"]:
        del sys.modules[name]
    sys.path[:] = search_path
    if not sys.flags.safe_path:
        sys.path[0] = first_folder
    reads = preloading.preload(imports)
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    modules = {name for name in sys.modules if "." not in name and name not in loaded_at_start}
    send(connection, ("ready", (list(map(str, sys.path)), modules, reads.variables)))
    return reads


def _fork_for_each_run(connection: socket.socket) -> tuple[Run, list[int]]:
    """Fork for each request, and report how the fork ends. Return in the fork, with its request."""
    gc.freeze()  # A collection in a fork would write to every object, and so copy every page.
    while True:
        fields, pipes = receive(connection)
        pid = os.fork()
        if pid == 0:
            os.setsid()
            send(connection, ("started", os.getpid()))
            connection.close()
            return Run(*fields), pipes
        for descriptor in pipes:
            os.close(descriptor)
        _, status = os.waitpid(pid, 0)
        send(connection, ("ended", os.waitstatus_to_exitcode(status)))
