"""Find what a Python command runs, and which installed libraries it is sure to import first."""

import ast
import functools
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from splashflow.plan.imports import is_library, module_files, parse_python, search_path

_PLAIN_FLAG = re.compile(r"-[bBEIOPqsSu]+|-[WX].+")
_FLAGS_WITH_A_VALUE = ("-W", "-X")

Import = tuple[str, tuple[str, ...]]
"""A module, and the names that are taken from it. Those may be modules that it loads on demand."""


class Script(NamedTuple):
    """A command that runs Python code in this interpreter."""

    flags: tuple[str, ...]
    """The interpreter's own options."""
    kind: str
    """How the code is named: "file", "-m" or "-c"."""
    target: str
    """The file, the module or the code."""
    arguments: tuple[str, ...]


class Opening(NamedTuple):
    """What the source of a script shows, with that of the modules that it first imports."""

    imports: tuple[Import, ...]
    """The installed modules that it imports before it does anything else, in order."""
    texts: frozenset[str]
    """Its string constants, among which are the environment variables that it reads."""


def as_script(words: Sequence[str]) -> Script | None:
    """Return the parts of a command, or None unless it is a plain use of this interpreter."""
    if words[0] != sys.executable:
        return None
    index = 1
    while index < len(words):
        word, flags = words[index], tuple(words[1:index])
        if word in ("-m", "-c") and index + 1 < len(words):
            return Script(flags, word, words[index + 1], tuple(words[index + 2 :]))
        if not word.startswith("-"):
            is_source = word.endswith(".py")
            return Script(flags, "file", word, tuple(words[index + 1 :])) if is_source else None
        if word in _FLAGS_WITH_A_VALUE:
            index += 2
        elif _PLAIN_FLAG.fullmatch(word):
            index += 1
        else:
            break
    return None


def first_search_folder(script: Script, folder: Path) -> Path:
    """Return the folder that Python puts first on its path, when it runs a script in `folder`."""
    return (folder / script.target).resolve().parent if script.kind == "file" else folder


def opening_of(script: Script, folder: Path, env: Mapping[str, str]) -> Opening:
    """Read a script that is to run in `folder`, with `env` added to the environment."""
    if script.kind == "-c":
        source = os.fsencode(script.target)
    elif script.kind == "-m":
        source = f"import {script.target}.__main__".encode()
    else:
        try:
            source = (folder / script.target).read_bytes()
        except OSError:
            source = b""  # the cold run says what is wrong
    listed = env.get("PYTHONPATH", "")
    # A run's folder is left out, so that all runs share one reading. The launcher looks at it.
    is_in_folder = script.kind != "file" or not Path(script.target).is_absolute()
    first = () if is_in_folder else (first_search_folder(script, folder),)
    opening = _read(source, (*first, *map(Path, filter(None, listed.split(os.pathsep)))))
    if script.kind == "-m":
        # Python imports the packages above the module, and then runs the module itself.
        imports = [(name, taken) for name, taken in opening.imports if name != script.target]
        return opening._replace(imports=tuple(_without_main(imports, script.target)))
    return opening


def _without_main(imports: Sequence[Import], target: str) -> Iterator[Import]:
    """Yield the imports, with only the package in place of an installed module that -m runs."""
    for name, taken in imports:
        if name != f"{target}.__main__":
            yield name, taken
        elif package := target.rpartition(".")[0]:
            yield package, ()
        elif f"{target}/__init__.py" in module_files(target, search_path()):
            yield target, ()


@functools.lru_cache(maxsize=256)
def _read(source: bytes, first_folders: tuple[Path, ...]) -> Opening:
    reader = _Reader(search_path(*first_folders))
    reader.read(source, package="")
    return Opening(tuple(dict.fromkeys(reader.imports)), frozenset(reader.texts))


class _Reader:
    """Follows a script's statements in order, into the user's modules, until one may have an effect.

    A library that is imported after that might depend on the effect, as on a new `sys.path`.
    """

    def __init__(self, roots: Sequence[Path]) -> None:
        self.imports: list[Import] = []
        self.texts: set[str] = set()
        self._roots = roots
        self._seen: set[Path] = set()
        self._has_met_effect = False

    def read(self, source: bytes, package: str) -> None:
        """Take in a module's source. Its relative imports count from `package`."""
        tree = parse_python(source)
        if tree is None:
            self._has_met_effect = True
            return
        attributes: dict[str, list[str]] = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                self.texts.add(node.value)
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                attributes.setdefault(node.value.id, []).append(node.attr)
        for statement in tree.body:
            if isinstance(statement, ast.Import):
                for alias in statement.names:
                    # As np.random does, an attribute may import a module when it is first used.
                    self._import(alias.name, attributes.get(alias.asname or alias.name, ()))
            elif isinstance(statement, ast.ImportFrom):
                parents = package.split(".")
                parents = parents[: len(parents) - statement.level + 1] if statement.level else []
                name = ".".join(filter(None, [*parents, statement.module]))
                self._import(name, [alias.name for alias in statement.names])
            elif _may_have_effect(statement):
                self._has_met_effect = True

    def _import(self, name: str, taken: Sequence[str]) -> None:
        files = module_files(name, self._roots)
        if all(map(is_library, files.values())):
            if name and not self._has_met_effect:
                self.imports.append((name, tuple(dict.fromkeys(taken))))
            return
        for submodule in taken:
            files |= module_files(f"{name}.{submodule}", self._roots)
        for label, path in files.items():
            if path not in self._seen:
                self._seen.add(path)
                self.read(path.read_bytes(), package=".".join(Path(label).parts[:-1]))


def _may_have_effect(node: ast.AST) -> bool:
    """Return whether running a statement calls anything, or changes any object."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        return False
    if isinstance(node, ast.Call | ast.AugAssign | ast.Raise):
        return True
    if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
        return True
    return any(map(_may_have_effect, ast.iter_child_nodes(node)))
