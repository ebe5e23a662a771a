"""Whether a command succeeded, by what it wrote. Real simulators exit 0 when they fail."""

import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from splashflow.engine.batch import RunFailed
from splashflow.spec.checks import STREAM_FILES, compile_pattern
from splashflow.spec.decoding import decode_report
from splashflow.spec.sadl import Match, Success

_TROUBLE = re.compile(
    r"(?<!\bno )(?<!\b0 )(?<!continuity )(?<!standard )(?<!std\. )"
    r"\b(error|fatal|exception|abort(ed)?|fail(ed|ure)|infeasible|no \w* ?feasible|diverged)\b",
    re.IGNORECASE,
)
_MOST_FILES, _MOST_BYTES, _MOST_LINES = 20, 4 << 20, 5


def check_success(success: Success, folder: Path) -> None:
    for rule in success.forbid:
        if (line := _matching_line(rule, folder)) is not None:
            raise RunFailed(f"{rule.filepath or rule.stream} says: {line}")
    for rule in success.require:
        if _matching_line(rule, folder) is None:
            raise RunFailed(f'{rule.filepath or rule.stream} does not say "{rule.pattern}"')


def _matching_line(rule: Match, folder: Path) -> str | None:
    path = folder / (rule.filepath or STREAM_FILES[rule.stream or ""])
    paths = [path, path.with_name(f"{path.name}.earlier")] if rule.stream else [path]
    if rule.filepath and not path.exists():
        paths = sorted(folder.glob(rule.filepath))
    text = "".join(decode_report(p.read_bytes(), None) for p in paths if p.is_file())
    text = text.replace("\r\n", "\n")
    if found := compile_pattern(rule.pattern).search(text):
        start = text.rfind("\n", 0, found.start()) + 1
        return text[start : start + 300].partition("\n")[0].strip()
    return None


def error_lines(folder: Path, staged: Collection[str]) -> list[str]:
    """Lines that sound like an error, in whatever text the model has left."""
    return list(itertools.islice(_error_lines(folder, staged), _MOST_LINES))


def _error_lines(folder: Path, staged: Collection[str]) -> Iterator[str]:
    paths = sorted(path for path in itertools.islice(folder.rglob("*"), 1000) if path.is_file())
    names = [name for path in paths if (name := str(path.relative_to(folder))) not in staged]
    for name in names[:_MOST_FILES]:
        with (folder / name).open("rb") as file:
            raw = file.read(_MOST_BYTES)
        for number, line in enumerate(raw.decode(errors="replace").split("\n") * (0 not in raw), 1):
            if _TROUBLE.search(line):
                yield f"{name}:{number}: {line.strip()[:200]}"
