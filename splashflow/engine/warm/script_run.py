"""Turn a fresh fork into the process that Python's command line would have made."""

import builtins
import contextlib
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib.machinery import SourceFileLoader
from types import ModuleType, TracebackType
from typing import Any, NamedTuple

from splashflow.engine.warm.shutdown import Shutdown

_GLOBAL_GENERATORS = ("numpy.random", "torch")
"""The modules whose `seed()` takes fresh entropy. Python's own `random` does so at every fork."""


class Run(NamedTuple):
    """One run of a script, as a worker asks for it."""

    words: Sequence[str]
    """The whole command."""
    kind: str
    target: str
    arguments: Sequence[str]
    folder: str
    env: Mapping[str, str]
    search_path: Sequence[str]


def enter(run: Run, pipes: Sequence[int], files_read: Iterable[str]) -> None:
    """Take on a run's streams, folder, environment and arguments.

    `files_read` are those that the libraries opened when they were imported. Each run opens them
    again, or they would be learnt as dependencies of the first run only.
    """
    for number, descriptor in enumerate(pipes):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.chdir(run.folder)
    os.environ.update(run.env)
    sys.path[:] = run.search_path
    sys.argv[:] = [run.target if run.kind == "file" else run.kind, *run.arguments]
    sys.orig_argv[:] = run.words
    for name in _GLOBAL_GENERATORS:
        if name in sys.modules:
            sys.modules[name].seed()
    for file in files_read:
        with contextlib.suppress(OSError):
            os.close(os.open(file, os.O_RDONLY | os.O_NONBLOCK))


def execute(run: Run, shutdown: Shutdown) -> None:
    """Run the script as the main module. An exception ends the process as it would a cold one."""
    try:
        _execute(run, _new_main_module())
        shutdown.status = 0
    except SystemExit as request:
        if request.code is None or (type(request.code) is int and 0 <= request.code < 256):
            shutdown.status = request.code or 0
        raise
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        traceback = _without_our_frames(error.__traceback__)
        sys.excepthook(type(error), error.with_traceback(traceback), traceback)
        sys.exit(1)


def _new_main_module() -> dict[str, Any]:
    """Replace the server's main module, which is frozen, and return the new one's namespace."""
    module = ModuleType("__main__")
    vars(module).update(vars(sys.modules.pop("__main__")))
    sys.modules["__main__"] = module
    return vars(module)


def _execute(run: Run, namespace: dict[str, Any]) -> None:
    if run.kind == "-m":
        import runpy

        # The interpreter itself calls this. The public functions do not leave the module in place.
        runpy._run_module_as_main(run.target)  # type: ignore[attr-defined]
    elif run.kind == "-c":
        exec(compile(run.target, "<string>", "exec", dont_inherit=True), namespace)
    else:
        path = os.path.join(os.getcwd(), run.target)  # noqa: PTH109, PTH118 - as Python spells it
        loader = SourceFileLoader("__main__", path)
        namespace.update(__file__=path, __cached__=None, __loader__=loader, __builtins__=builtins)
        exec(compile(loader.get_data(path), path, "exec", dont_inherit=True), namespace)


def _without_our_frames(traceback: TracebackType | None) -> TracebackType | None:
    while traceback and traceback.tb_frame.f_globals is globals():
        traceback = traceback.tb_next
    return traceback
