"""Name an output file so that it is found in later runs too, when its name holds a date or a value."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from splashflow.spec.sadl import Attribute
from splashflow.wizard.trial import Trial

_WORD_OF_A_DATE = "Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec"
# Numbers and the marks between them, with the names of days and months, or else a random tag.
_NUMBERS = re.compile(
    rf"(?<![0-9a-f])(?=[a-f]*\d)[0-9a-f]{{8,}}(?:-[0-9a-f]{{4,}})*(?![\w:.-]*\d)"
    rf"|(?:(?:{_WORD_OF_A_DATE})[ _-]*)*\d+(?:[ _:.Thm-]*(?:{_WORD_OF_A_DATE}|\d+))*"
)
_LEAST_STAMP_DIGITS = 4
"""A date, a time of day or a process id has at least as many."""


def general_place(place: str, trial: Trial, parameters: Sequence[Attribute]) -> tuple[str, str]:
    """Return the filepath for a file that the trial wrote, and what is in doubt about it, if anything.

    What looks like a time stamp or a parameter's value becomes a wildcard. If that would also
    match another file, the value becomes a placeholder.
    """
    if any(str(word).rpartition("=")[2] == place for word in trial.words):
        return place, ""
    values = {parameter.default: parameter.name for parameter in parameters if parameter.default}
    longest_first = sorted(values, key=len, reverse=True)
    value = re.compile("|".join(map(_whole_value, longest_first)) or "(?!)")
    unstamped = _NUMBERS.sub(lambda match: _wildcard_for(match[0]), place)
    pattern = re.sub(r"\*[*_.-]*\*", "*", value.sub("*", unstamped))
    if pattern == place:
        return place, ""
    others = [other for other in (*trial.inputs, *trial.written) if other != place]
    if not any(fnmatchcase(other, pattern) for other in others):
        return pattern, f"the name: it seems to vary between runs, so it is matched as {pattern}"
    # Among files such as out_1.csv and out_2.csv, a number is a parameter's only by chance.
    is_numbered = any(fnmatchcase(other, re.sub(r"\d+", "*", place)) for other in others)
    with_values = value.sub(lambda match: f"@{{{values[match[0]]}}}", unstamped)
    if is_numbered:
        return (
            place,
            "the name: if its numbers vary between runs, write * or a placeholder for them",
        )
    return (
        with_values,
        f"the name: it seems to vary between runs, so it is matched as {with_values}",
    )


def _whole_value(text: str) -> str:
    """Return a pattern for a value where it is not part of a longer number or word."""
    neighbour = r"\d" if text[-1].isdigit() else "[A-Za-z]"
    return rf"(?<!{neighbour})(?<!\d\.){re.escape(text)}(?!{neighbour}|\.\d)"


def _wildcard_for(text: str) -> str:
    is_stamp = sum(map(str.isdigit, text)) >= _LEAST_STAMP_DIGITS or len(text) >= 8
    return "*" if is_stamp else text
