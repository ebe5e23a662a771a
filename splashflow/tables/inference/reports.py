"""Guess at the labelled numbers in a report."""

import re

from splashflow.spec.sadl import Attribute, Format
from splashflow.tables import lines
from splashflow.tables.inference.guess import Guess
from splashflow.tables.inference.words import NUMBER, describes_the_run, identifier, listed

_VALUE = r"[+-]?[\d.][\d.,]*(?:[eEdD]?[+-]\d+|[eEdD]\d+)?(?<![.,])"
# A label and its value, as in "Total cost = 12.5" or "Total cost ..... 12.5".
_LABELLED = re.compile(
    rf"([^\W\d][^:=,;\d]*?(?:\d+[^:=,;\d\s]*)?)[ .]*?(?:[:=]|\.\.+)\s*({_VALUE})(?![\w:/-]|[.,]\d)"
)


def guess(raw: bytes) -> Guess:
    """Make a field of each number that follows a label, and of a lone number that R prints."""
    text = "\n".join(line for _, line in lines.split(raw, Format(may_be_empty=True)))
    patterns = {}
    timings: dict[str, None] = {}
    if re.search(rf"(?m)^\[1\] +{NUMBER} *$", text):
        patterns["value"] = r"^\[1\] +(\S+) *$"
    for line in text.split("\n"):
        for match in _LABELLED.finditer(line):
            name = identifier(match[1])
            pattern = _label_pattern(line, match)
            if describes_the_run(name):
                timings[name] = None
            elif re.search(pattern, line):
                patterns.setdefault(name, pattern)
    fields = []
    for name, pattern in patterns.items():
        is_repeated = len(re.findall(pattern, text, re.MULTILINE)) > 1
        occurrence = "last" if is_repeated else None
        fields.append(
            Attribute(name=name, datatype="string", pattern=pattern, occurrence=occurrence)
        )
    report = Guess.of_first(Format(type="text"), fields)
    if timings:
        report.doubts.append(f"what is left out as a timing or the like: {listed(timings)}")
    if repeated := [field.name for field in report.fields if field.occurrence]:
        report.doubts.append(f"which value of {listed(repeated)}: the last of several is read")
    return report


def doubts_on_unlabelled(text: str) -> list[str]:
    """Return a doubt for the first line with numbers side by side, which may be a table's row."""
    for number, line in lines.numbered(text):
        cells = re.split(r"[\s,;|]+", line.strip())
        numbers = [cell for cell in cells if re.fullmatch(NUMBER, cell)]
        if len(numbers) >= max(2, len(cells) / 2) and not re.search("[:=]", line):
            return [
                f"the numbers in line {number}: no table was found there, and they are not read"
            ]
    return []


def _label_pattern(line: str, match: re.Match[str]) -> str:
    """Return a pattern for a match of `_LABELLED` that allows other spacing and other values."""
    label = line[match.start() : match.start(2)].strip()
    words = [word for word in re.split(r"\s+|(\.\.+)", label) if word]
    pieces = [r"\.+" if set(word) == {"."} else re.escape(word) for word in words]
    # The anchor keeps "cost" from also finding "fixed cost".
    follows_text = re.search(r"\w", line[: match.start()])
    anchor = r"[\d:,;)]\s*" if follows_text else r"^\W*"
    return anchor + r"\s*".join(pieces) + r"\s*([^\s;]*[^\s;,.])"
