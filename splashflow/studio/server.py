"""Start the studio, and end what it has started."""

import logging
import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

from werkzeug.serving import make_server

from splashflow.errors import invalid, shown
from splashflow.studio.guard import Guard
from splashflow.studio.jobs import Jobs
from splashflow.studio.routes import application
from splashflow.studio.workspace import Workspace

_LOOPBACK = "127.0.0.1"


def serve(directory: Path, port: int, announce: Callable[[str], None], browse: bool) -> None:
    """Serve the studio on a folder until it is interrupted. `announce` is given its address."""
    if not directory.is_dir():
        raise invalid(
            f"there is no folder {shown(directory)}", "make it, or start from: splashflow init"
        )
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        message = f"cannot listen on port {port}: {os.strerror(error.errno or 0)}"
        raise invalid(message, "choose another, or leave out --port") from None
    # Paths in messages, commands and results are then those that a terminal there would have.
    os.chdir(directory)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # its log would hold the token
    guard = Guard(port=listener.getsockname()[1], token=secrets.token_urlsafe(32))
    jobs = Jobs()
    app = application(Workspace(Path.cwd()), guard, jobs)
    with listener:
        server = make_server(_LOOPBACK, guard.port, app, threaded=True, fd=listener.fileno())
        url = f"http://{_LOOPBACK}:{guard.port}/?token={guard.token}"
        try:
            announce(url)
            if browse:
                threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
            server.serve_forever()
        finally:
            jobs.stop_all()
