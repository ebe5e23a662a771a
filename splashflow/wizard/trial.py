"""Run a user's command once, in a scratch folder, and see what it reads and writes."""

import itertools
import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.engine import staging
from splashflow.engine.processes import Launcher, ending, tail
from splashflow.engine.success import error_lines
from splashflow.errors import invalid
from splashflow.plan.imports import module_files
from splashflow.plan.scripts import SUFFIXES
from splashflow.spec.checks import STREAM_FILES
from splashflow.spec.digests import files_in

_UNTOUCHED = 1_000_000_000


@dataclass(frozen=True)
class Request:
    words: Sequence[str]
    inputs: Sequence[Path] = ()
    outputs: Sequence[Path] = ()
    stdin: Path | None = None
    exit_code: int = 0
    timeout: float | None = None
    launcher: Launcher = field(default_factory=Launcher)
    """Stopping it ends the trial."""


@dataclass(frozen=True)
class Trial:
    words: list[str | Path]
    """A Path is a program or script, which stays where it is."""
    inputs: dict[str, Path]
    """Each sample, by its place in the run's folder."""
    outputs: dict[str, Path]
    """Each file that the model wrote, by its place."""
    warnings: list[str]
    python_path: Path | None
    """Where `python -m` finds the model."""


def try_out(request: Request, scratch: Path) -> Trial:
    inputs: dict[str, Path] = {}
    for path in request.inputs:
        _stage(path, inputs)
    for path in (*request.inputs, *filter(None, [request.stdin])):
        if not path.exists():
            raise invalid(f"there is no file {path}", "name a sample of what the model reads")
    declared = [_place(path) for path in request.outputs]
    words = [_word(word, index == 0, inputs, request) for index, word in enumerate(request.words)]
    if request.stdin:
        inputs[STREAM_FILES["stdin"]] = request.stdin
    for place, path in inputs.items():
        staging.copy(path, scratch / place)
    for path in files_in(scratch):
        os.utime(path, (_UNTOUCHED, _UNTOUCHED))
    named = [word.rpartition("=")[2] for word in words[1:] if isinstance(word, str)]
    for place in (
        *declared,
        *(name for name in named if re.fullmatch(r"\w[\w-]*(/\w[\w.-]*)+", name)),
    ):
        (scratch / place).parent.mkdir(parents=True, exist_ok=True)

    _run(words, scratch, request, list(inputs))
    written = {
        path.relative_to(scratch).as_posix(): path
        for path in sorted(files_in(scratch))
        if (state := path.stat()).st_mtime != _UNTOUCHED and state.st_size
    }
    written.pop(STREAM_FILES["stderr"], None)
    if absent := [
        place for place in declared if place not in written and not (scratch / place).is_dir()
    ]:
        raise invalid(
            f"the model did not write {absent[0]}", f"it wrote: {', '.join(written) or 'nothing'}"
        )
    # A file that the command names, and that it then overwrote, was left from an earlier run.
    given = {p: s for p, s in inputs.items() if p not in written or s in request.inputs}
    given = {
        p: s
        for p, s in given.items()
        if not any(w.startswith(f"{p}/") for w in written) or s in request.inputs
    }
    outputs = {place: scratch / place for place in declared} or written
    warnings = [
        f"--input {place}, if the model also reads it: it was taken for an output only"
        for place in inputs.keys() - given.keys()
    ]
    for line in error_lines(scratch, inputs)[:1]:
        warnings.append(f"a <success> rule, if this means that the run failed: {line}")
    return Trial(words, given, outputs, warnings, _local_module(request))


def _local_module(request: Request) -> Path | None:
    modules = (name for flag, name in itertools.pairwise(request.words) if flag == "-m")
    return Path.cwd() if any(module_files(name, [Path.cwd()]) for name in modules) else None


def _place(path: Path) -> str:
    relative = Path(os.path.relpath(path))
    return path.name if ".." in relative.parts else relative.as_posix()


def _stage(path: Path, inputs: dict[str, Path]) -> str:
    """Two files from elsewhere may have one name."""
    place = _place(path)
    while inputs.setdefault(place, path).absolute() != path.absolute():
        place = f"other-{place}"
    return place


def _word(word: str, first: bool, inputs: dict[str, Path], request: Request) -> str | Path:
    """A data file that the command names becomes an input."""
    if first:
        found = shutil.which(word)
        if found == sys.executable or (found is None and word in ("python", "python3", "PYTHON")):
            return "PYTHON"
        if found is None:
            remedy = (
                f"run: chmod +x {word}, and write ./{word}"
                if Path(word).is_file()
                else "check its name"
            )
            raise invalid(f'cannot find the program "{word}"', remedy)
        return Path(word).absolute() if "/" in word else word
    flag, equals, name = word.rpartition("=") if word.startswith("-") else ("", "", word)
    path = Path(name)
    if any(path.absolute() == output.absolute() for output in request.outputs):
        return flag + equals + _place(path)
    exists = bool(name) and os.path.exists(name)  # noqa: PTH110 - any text may come
    if not exists or Path.cwd().is_relative_to(path.resolve()):
        is_new_file = "/" in name and os.path.isdir(path.parent)  # noqa: PTH112
        return flag + equals + _place(path) if is_new_file and not exists else word
    if path.is_relative_to("/dev"):
        return word
    if path.suffix.lower() in {*SUFFIXES, ".jar"} and not equals and path not in request.inputs:
        return path.absolute()
    return flag + equals + _stage(path, inputs)


def _run(words: list[str | Path], scratch: Path, request: Request, staged: list[str]) -> None:
    line = [sys.executable if word == "PYTHON" else str(word) for word in words]
    with (
        (scratch / STREAM_FILES["stdin"] if request.stdin else Path(os.devnull)).open(
            "rb"
        ) as stdin,
        (scratch / STREAM_FILES["stdout"]).open("w+b") as stdout,
        (scratch / STREAM_FILES["stderr"]).open("w+b") as stderr,
    ):
        try:
            env = {"PYTHONDONTWRITEBYTECODE": "1"}
            env |= {"PYTHONPATH": str(here)} if (here := _local_module(request)) else {}
            status = request.launcher.run(
                line, scratch, env, (stdin, stdout, stderr), request.timeout
            )
        except OSError as error:
            raise invalid(
                f"cannot start {line[0]}: {error.strerror}", "check the program"
            ) from None
        if status == request.exit_code:
            return
        said = [tail(stdout.fileno()), tail(stderr.fileno())]
    how = "timed out" if status is None else ending(status)
    said += [line for line in error_lines(scratch, staged) if not line.startswith("model.std")]
    raise invalid(
        "\n".join([f"{shlex.join(request.words)}: {how}", *filter(None, said)]),
        "it ran in an empty folder: name each file that it reads with --input, "
        "and each that it writes in a subfolder with --output. "
        "If this status means success, give it with --exit-code",
    )
