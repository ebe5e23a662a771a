"""Judge whether a command succeeded by what it wrote. Real simulators exit 0 when they fail."""

import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from splashflow.engine.batch import RunFailed
from splashflow.engine.completion import is_old
from splashflow.spec.checks import PIPE_FILES, compile_pattern
from splashflow.spec.decoding import decode_report
from splashflow.spec.sadl import Match, Success

EARLIER_SUFFIX = ".earlier"
"""Ends the name of the log of earlier commands, when the last one's standard output is data."""

_ERROR_WORDS = re.compile(
    r"(?<!\bno )(?<!\b0 )(?<!continuity )(?<!standard )(?<!std\. )"
    r"\b(error|fatal|exception|abort(ed)?|fail(ed|ure)|infeasible|no \w* ?feasible|diverged)\b",
    re.IGNORECASE,
)
_MOST_PATHS_LISTED = 1000
_MOST_FILES = 20
_MOST_BYTES = 4 << 20
_MOST_LINES = 5
_MOST_MATCH_CHARACTERS = 300
_MOST_LINE_CHARACTERS = 200


def check_success(success: Success, folder: Path) -> None:
    """Fail the run if its files have a pattern that <success> forbids, or lack one it requires."""
    for rule in success.forbid:
        if (line := _matching_line(rule, folder)) is not None:
            raise RunFailed(f"{rule.filepath or rule.stream} says: {line}")
    for rule in success.require:
        if _matching_line(rule, folder) is None:
            raise RunFailed(f'{rule.filepath or rule.stream} does not say "{rule.pattern}"')


def _matching_line(rule: Match, folder: Path) -> str | None:
    """Return the first line that matches a rule's pattern, in the files that the rule is about."""
    path = folder / (rule.filepath or PIPE_FILES[rule.stream or ""])
    paths = [path]
    if rule.stream:
        paths.append(path.with_name(path.name + EARLIER_SUFFIX))
    if rule.filepath and not path.exists():
        paths = sorted(folder.glob(rule.filepath))
    written = [file for file in paths if file.is_file() and not is_old(file)]
    text = "".join(decode_report(file.read_bytes(), None) for file in written)
    text = text.replace("\r\n", "\n")
    match = compile_pattern(rule.pattern).search(text)
    if match is None:
        return None
    start = text.rfind("\n", 0, match.start()) + 1
    return text[start : start + _MOST_MATCH_CHARACTERS].partition("\n")[0].strip()


def error_lines(folder: Path, staged: Collection[str]) -> list[str]:
    """Return the first lines that sound like an error in a run's files, as file:number: text.

    `staged` names the input files, which are not searched.
    """
    return list(itertools.islice(_error_lines(folder, staged), _MOST_LINES))


def _error_lines(folder: Path, staged: Collection[str]) -> Iterator[str]:
    paths = sorted(itertools.islice(folder.rglob("*"), _MOST_PATHS_LISTED))
    names = [str(path.relative_to(folder)) for path in paths if path.is_file()]
    written = [name for name in names if name not in staged]
    for name in written[:_MOST_FILES]:
        with (folder / name).open("rb") as file:
            content = file.read(_MOST_BYTES)
        if b"\0" in content:
            continue  # a binary file
        for number, line in enumerate(content.decode(errors="replace").split("\n"), 1):
            if _ERROR_WORDS.search(line):
                yield f"{name}:{number}: {line.strip()[:_MOST_LINE_CHARACTERS]}"
