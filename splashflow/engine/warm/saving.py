"""Measure what a warm start would save a script, without running any of the user's code."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from splashflow.engine.processes import LocalLauncher
from splashflow.engine.warm.client import ForkServer
from splashflow.engine.warm.messages import Unfit
from splashflow.engine.warm.scripts import as_script, opening_of
from splashflow.plan.actions import thread_limits


def seconds_saved(words: Sequence[str], env: Mapping[str, str], cores: int, limit: float) -> float:
    """Return how long Python takes to start and import a script's libraries, up to `limit`.

    Return 0 if the script could not start warm.
    """
    script = as_script(words)
    if script is None or sys.platform != "linux":
        return 0
    env = thread_limits(cores) | dict(env)
    with tempfile.TemporaryDirectory(prefix="splashflow-") as scratch:
        imports = opening_of(script, Path(scratch), env).imports
        try:
            server = ForkServer(LocalLauncher(), script, imports, Path(scratch), env, limit + 10)
        except Unfit:
            return 0
        server.close()
        # The server has loaded code of its own too, so a bare interpreter is what is timed.
        code = "\n".join(
            f"__import__({name!r}, fromlist={taken})"
            for name, taken in imports
            if name.partition(".")[0] in server.modules
        )
        began = time.perf_counter()
        try:
            subprocess.run(
                [sys.executable, *script.flags, "-c", code],
                cwd=scratch,
                env={**os.environ, **env},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=limit,
            )
        except subprocess.TimeoutExpired:
            return limit
        return time.perf_counter() - began
