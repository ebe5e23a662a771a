"""Finds the names of files and of environment variables that a model's own files mention.

A mention proves nothing, and so never reruns anything alone. It says what is worth a warning, and
which of several models is likely to have opened a file.
"""

import functools
import os
import re
from collections.abc import Iterable
from pathlib import Path

from splashflow.plan import key_parts
from splashflow.plan.graph import Node
from splashflow.plan.project_tree import ProjectTree, is_among
from splashflow.spec.digests import files_in

_NAME = re.compile(rb"[\w.+-]{1,255}")
_SEPARATORS = re.compile(r"[.+-]")
_DATA_SUFFIXES = {".csv", ".tsv", ".dat", ".nc", ".h5", ".npy", ".parquet", ".xlsx", ".tif", ".gz"}
_MOST_BYTES = 2 << 20
_MOST_FILES = 200
_SESSION_VARIABLES = {
    *("_", "PWD", "OLDPWD", "SHLVL", "SHELL", "PATH", "HOME", "USER", "LOGNAME", "HOSTNAME"),
    *("TMPDIR", "TMP", "TEMP", "TERM", "DISPLAY", "LINES", "COLUMNS", "PYTHON"),
}
"""Variables that differ between logins and machines, and seldom bear on a result."""


class Mentions:
    """Reads the names out of models' commands, functions and files, each file only once."""

    def __init__(self, tree: ProjectTree) -> None:
        self._tree = tree
        self._in_path = functools.cache(self._read)
        self._in_node: dict[str, frozenset[str]] = {}

    def names(self, node: Node, files: Iterable[Path]) -> frozenset[str]:
        """Return the names in a node's command or function, and in these files of it."""
        if node.name not in self._in_node:
            executions = (str(part.meaning.get(key_parts.EXECUTION, "")) for part in node.parts)
            commands = " ".join(executions).encode(errors="replace")
            self._in_node[node.name] = _names(commands) | _names(node.action.pickled_code)
        code = [path for path in files if path.suffix not in _DATA_SUFFIXES]
        return self._in_node[node.name].union(*map(self._in_path, code[:_MOST_FILES]))

    def _read(self, path: Path) -> frozenset[str]:
        if not is_among(path, frozenset(self._tree.roots)):
            return frozenset()  # an installed program, which mentions a great deal
        try:
            if path.is_dir():
                code = sorted(file for file in files_in(path) if file.suffix not in _DATA_SUFFIXES)
                return frozenset().union(*map(self._in_path, code[:_MOST_FILES]))
            with path.open("rb") as file:
                return _names(file.read(_MOST_BYTES))
        except OSError:
            return frozenset()


def inherited_variables(node: Node, names: frozenset[str]) -> list[str]:
    """Return those of the names that are variables which a node takes from our environment."""
    model = node.runnable.action if node.runnable else None
    if model and model.host:
        return []
    declared = model.env if model else {}
    return sorted(names.intersection(os.environ).difference(_SESSION_VARIABLES, declared))


def _names(content: bytes) -> frozenset[str]:
    """Return the words that may be names, whole as in settings.env and in parts as in ${RATE-1}."""
    whole = {word.decode() for word in set(_NAME.findall(content))}
    return frozenset(whole.union(*map(_SEPARATORS.split, whole)))
