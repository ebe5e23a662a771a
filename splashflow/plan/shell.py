"""Puts paths into the script of `sh -c`, quoted so that any folder's name stays one word."""

import re
import shlex
from collections.abc import Callable, Sequence

_SHELL = re.compile(r"(.*/)?(a|ba|da|k|z)?sh")
_SCRIPT_FLAG = re.compile(r"-[a-zA-Z]*c[a-zA-Z]*")
_SYNTAX = r"""\\.|\$\(|[()'"]"""
_CLOSERS = {"'": "'", '"': '"', "(": ")", "$(": ")"}
_OPENERS_INSIDE = {"'": (), '"': ("$(",)}
"""What can be opened within each kind of quotes. Elsewhere, anything can."""
_IN_DOUBLE_QUOTES = re.compile(r'[\\"$`]')


def script_position(words: Sequence[str]) -> int | None:
    """Return the index of the word that a shell will run as a script, if there is one."""
    for index in range(2, len(words)):
        if _SCRIPT_FLAG.fullmatch(words[index - 1]):
            return index if any(map(_SHELL.fullmatch, words[: index - 1])) else None
    return None


def substitute(names: re.Pattern[str], value_of: Callable[[str], str], script: str) -> str:
    """Replace each name in a script by its value, quoted to suit the quotes that it stands in."""
    opened = [""]  # the quotes and brackets that are open, innermost last

    def replace(match: re.Match[str]) -> str:
        token, inside = match[0], opened[-1]
        if names.fullmatch(token):
            return _quoted(value_of(token), inside)
        if token == _CLOSERS.get(inside):
            opened.pop()
        elif token in _OPENERS_INSIDE.get(inside, _CLOSERS):
            opened.append(token)
        return token

    return re.sub(f"{names.pattern}|{_SYNTAX}", replace, script)


def _quoted(text: str, inside: str) -> str:
    if inside == "'":
        return text.replace("'", r"'\''")
    if inside == '"':
        return _IN_DOUBLE_QUOTES.sub(r"\\\g<0>", text)
    return shlex.quote(text)
