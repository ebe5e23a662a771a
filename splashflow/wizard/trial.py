"""Run a user's command once, in a scratch folder, and see what it reads and writes.

A file's place is its path relative to that folder.
"""

import itertools
import os
import re
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.engine import staging
from splashflow.engine.processes import LocalLauncher, Pipes, describe_exit, tail
from splashflow.engine.success import error_lines
from splashflow.errors import invalid
from splashflow.plan.imports import module_files
from splashflow.plan.scripts import SUFFIXES
from splashflow.spec.checks import PIPE_FILES
from splashflow.spec.digests import files_in

_STAGED_MTIME = 1_000_000_000
"""The modification time, in 2001, that staged inputs get, so that any write to one shows."""
_NESTED_PATH = re.compile(r"\w[\w-]*(/\w[\w.-]*)+")
"""A relative path with a folder in it, such as out/result.csv."""


@dataclass(frozen=True)
class TrialRequest:
    """A command to try, and what the user says that it reads and writes."""

    words: Sequence[str]
    """The program and its arguments."""
    inputs: Sequence[Path] = ()
    outputs: Sequence[Path] = ()
    stdin: Path | None = None
    exit_code: int = 0
    """The exit status that means success."""
    timeout: float | None = None
    launcher: LocalLauncher = field(default_factory=LocalLauncher)
    """Stopping it ends the trial."""


@dataclass(frozen=True)
class Trial:
    """What one successful run of a command showed."""

    words: list[str | Path]
    """The command as it ran. A Path is a program or script, which stays where it is."""
    inputs: dict[str, Path]
    """Each sample, by its place in the run's folder."""
    outputs: dict[str, Path]
    """Each file that the model wrote, or only each that the user named, by its place."""
    written: list[str]
    """The place of every file that it wrote."""
    warnings: list[str]
    """What the user may still have to supply."""
    python_path: Path | None
    """Where `python -m` finds the model."""
    seconds: float


_Launch = Callable[[list[str], Path, dict[str, str], Pipes, float | None], int | None]


def try_out(request: TrialRequest, scratch: Path, launch: _Launch | None = None) -> Trial:
    """Run the command in the empty folder `scratch`, or raise an InputError if it fails.

    `launch` takes the place of the request's `launcher.run`.
    """
    inputs: dict[str, Path] = {}
    for path in request.inputs:
        _add_input(path, inputs)
    for sample in (*request.inputs, request.stdin):
        if sample and not sample.exists():
            raise invalid(f"there is no file {sample}", "name a sample of what the model reads")
    declared = [_place(path) for path in request.outputs]
    words = [_program(request.words[0])]
    for word in request.words[1:]:
        words.append(_argument(word, inputs, request))
    if request.stdin:
        inputs[PIPE_FILES["stdin"]] = request.stdin

    _stage(scratch, inputs, declared, words)
    began = time.monotonic()
    _run(words, scratch, request, list(inputs), launch or request.launcher.run)
    seconds = time.monotonic() - began

    written = _written_files(scratch)
    for place in declared:
        if place not in written and not (scratch / place).is_dir():
            remedy = f"it wrote: {', '.join(written) or 'nothing'}"
            raise invalid(f"the model did not write {place}", remedy)
    outputs = {place: scratch / place for place in declared} or written
    # A file that the command names, and that it then overwrote, was left from an earlier run.
    true_inputs = {
        place: sample
        for place, sample in inputs.items()
        if sample in request.inputs or not _was_written(place, written)
    }
    warnings = [
        f"--input {place}, if the model also reads it: it was taken for an output only"
        for place in inputs.keys() - true_inputs.keys()
    ]
    if errors := error_lines(scratch, inputs):
        warnings.append(f"a <success> rule, if this means that the run failed: {errors[0]}")
    return Trial(
        words, true_inputs, outputs, list(written), warnings, _python_path(request), seconds
    )


def _stage(
    scratch: Path, inputs: dict[str, Path], declared: list[str], words: list[str | Path]
) -> None:
    """Copy the inputs into the scratch folder, and make the subfolders that outputs may need."""
    for place, path in inputs.items():
        staging.copy(path, scratch / place)
    for path in files_in(scratch):
        os.utime(path, (_STAGED_MTIME, _STAGED_MTIME))
    values = [word.rpartition("=")[2] for word in words[1:] if isinstance(word, str)]
    nested_paths = [value for value in values if _NESTED_PATH.fullmatch(value)]
    for place in (*declared, *nested_paths):
        (scratch / place).parent.mkdir(parents=True, exist_ok=True)


def _written_files(scratch: Path) -> dict[str, Path]:
    """Return the files that the run wrote, by place, except empty ones and standard error."""
    written = {}
    for path in sorted(files_in(scratch)):
        status = path.stat()
        if status.st_mtime != _STAGED_MTIME and status.st_size:
            written[path.relative_to(scratch).as_posix()] = path
    written.pop(PIPE_FILES["stderr"], None)
    return written


def _was_written(place: str, written: dict[str, Path]) -> bool:
    """Return whether the run wrote this file, or anything in this folder."""
    return place in written or any(other.startswith(f"{place}/") for other in written)


def _python_path(request: TrialRequest) -> Path | None:
    """Return the current folder if the command runs one of its modules with -m."""
    modules = (name for flag, name in itertools.pairwise(request.words) if flag == "-m")
    return Path.cwd() if any(module_files(name, [Path.cwd()]) for name in modules) else None


def _place(path: Path) -> str:
    """Return a file's path from the current folder, or only its name if it lies outside."""
    relative = Path(os.path.relpath(path))
    return path.name if ".." in relative.parts else relative.as_posix()


def _add_input(path: Path, inputs: dict[str, Path]) -> str:
    """Add a file to `inputs`, and return its place."""
    place = _place(path)
    # Two files from outside the current folder may have the same name.
    while inputs.setdefault(place, path).absolute() != path.absolute():
        place = f"other-{place}"
    return place


def _program(word: str) -> str | Path:
    """Return a command's first word as it will be run. PYTHON stands for this interpreter."""
    executable = shutil.which(word)
    if executable == sys.executable:
        return "PYTHON"
    if executable is not None:
        return Path(word).absolute() if "/" in word else word
    if word in ("python", "python3", "PYTHON"):
        return "PYTHON"
    remedy = "check its name"
    if Path(word).is_file():
        remedy = f"run: chmod +x {word}, and write ./{word}"
    raise invalid(f'cannot find the program "{word}"', remedy)


def _argument(word: str, inputs: dict[str, Path], request: TrialRequest) -> str | Path:
    """Return an argument as it will be passed in the scratch folder.

    A data file that it names is added to `inputs`. A script stays where it is, and becomes a Path.
    """
    prefix, value = "", word
    if word.startswith("-"):
        flag, equals, value = word.rpartition("=")
        prefix = flag + equals
    path = Path(value)
    if any(path.absolute() == output.absolute() for output in request.outputs):
        return prefix + _place(path)
    if not value or not os.path.exists(value):  # noqa: PTH110 - Path raises on some texts
        is_new_file = "/" in value and os.path.isdir(path.parent)  # noqa: PTH112
        return prefix + _place(path) if is_new_file else word
    # The current folder, its parents and devices are never copied.
    if Path.cwd().is_relative_to(path.resolve()) or path.is_relative_to("/dev"):
        return word
    if path.suffix.lower() in {*SUFFIXES, ".jar"} and not prefix and path not in request.inputs:
        return path.absolute()
    return prefix + _add_input(path, inputs)


def _run(
    words: list[str | Path],
    scratch: Path,
    request: TrialRequest,
    staged: list[str],
    launch: _Launch,
) -> None:
    """Run the command. If it fails, raise an InputError that quotes what it printed."""
    command = [sys.executable if word == "PYTHON" else str(word) for word in words]
    stdin_path = scratch / PIPE_FILES["stdin"] if request.stdin else Path(os.devnull)
    with (
        stdin_path.open("rb") as stdin,
        (scratch / PIPE_FILES["stdout"]).open("w+b") as stdout,
        (scratch / PIPE_FILES["stderr"]).open("w+b") as stderr,
    ):
        try:
            env = {"PYTHONDONTWRITEBYTECODE": "1"}
            if python_path := _python_path(request):
                env["PYTHONPATH"] = str(python_path)
            status = launch(command, scratch, env, (stdin, stdout, stderr), request.timeout)
        except OSError as error:
            message = f"cannot start {command[0]}: {error.strerror}"
            raise invalid(message, "check the program") from None
        if status == request.exit_code:
            return
        printed = [tail(stdout.fileno()), tail(stderr.fileno())]
    outcome = "timed out" if status is None else describe_exit(status)
    # Error lines from standard output and standard error would repeat their tails.
    printed += [line for line in error_lines(scratch, staged) if not line.startswith("model.std")]
    raise invalid(
        "\n".join([f"{shlex.join(request.words)}: {outcome}", *filter(None, printed)]),
        "it ran in an empty folder: name each file that it reads with --input, "
        "and each that it writes in a subfolder with --output. "
        "If this status means success, give it with --exit-code",
    )
