"""Find the executable, the scripts and the other files that a model's command names."""

import itertools
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from splashflow.errors import invalid, shown, suggest
from splashflow.plan import imports, scripts
from splashflow.plan.actions import FOLDER_NAMES, Program
from splashflow.spec.digests import glob_files, merge_labelled_files
from splashflow.tables.cells import fill

_FOLDER_MARK = "\0"
"""Stands for EXEC_DIR in a word whose placeholders are filled. No value can hold it."""
_PATH_END = re.compile(r"""[\s:;,'")|&<>]""")
"""A character at which a path within a longer word may end."""
_PYTHON_EXECUTABLE = re.compile(r"PYTHON|(.*/)?python[\d.]*")


def files_of_command(
    program: Program, index: int, parameters: Mapping[str, Any]
) -> dict[str, Path]:
    """Return the files that the results of command number `index` depend on, by label.

    They are its executable, its scripts with what those import, and what it names under EXEC_DIR.
    """
    words = program.commands[index]
    env = {**os.environ, **program.environment(parameters)}
    files = _executable(program, index, parameters, env)
    python_path = [Path(entry) for entry in env.get("PYTHONPATH", "").split(os.pathsep) if entry]
    roots = [*python_path, *imports.search_path()[1:]]
    for word in (*words, *program.env.values()):
        marked = fill(word, parameters, lambda literal: FOLDER_NAMES.sub(_FOLDER_MARK, literal))
        files = merge_labelled_files(files, dict(_under_folder(marked, program.folder)))
        if _is_script(word):
            files = merge_labelled_files(files, _bare_script(word, program, index))
        elif _FOLDER_MARK in marked:
            files = merge_labelled_files(files, scripts.named_in(marked, program.folder))
    if _PYTHON_EXECUTABLE.fullmatch(words[0]):
        for flag, text in itertools.pairwise(words):
            if flag in ("-c", "-m"):
                source = text if flag == "-c" else f"import {text}.__main__"
                files = merge_labelled_files(
                    files, imports.imported_by_text(source, [*roots, program.folder])
                )
    return scripts.with_dependencies(files, roots)


def _is_script(word: str) -> bool:
    return Path(word).suffix.lower() in {*scripts.SUFFIXES, ".jar"} and not _PATH_END.search(word)


def _executable(
    program: Program, index: int, parameters: Mapping[str, Any], env: Mapping[str, str]
) -> dict[str, Path]:
    """Check that a command's executable exists, and return it if it is an installed one."""
    word = program.commands[index][0]
    text = program.fill(word, parameters)
    is_under_exec_dir = bool(FOLDER_NAMES.search(word))
    is_in_run_folder = "/" in text and not text.startswith("/")
    if word == "PYTHON":
        return {}
    if is_in_run_folder and (index > 0 or _is_staged(text, program, parameters)):
        return {}  # an earlier command may build it, or it is an input
    if program.host and not is_under_exec_dir:
        return {}
    if not is_in_run_folder:
        installed = shutil.which(text, path=env.get("PATH"))
        if installed and is_under_exec_dir:
            return {}  # `_under_folder` finds it
        if installed:
            return {Path(text).name: Path(installed)}
    path = program.folder / text
    if path.is_file() and "/" in text:
        raise invalid(f"{shown(path)} is not executable", f"run: chmod +x {shown(path)}")
    remedy = f"write EXEC_DIR/{text}" if path.is_file() else "install it, or correct its name"
    raise invalid(f'cannot find the program "{text}"', remedy)


def _is_staged(text: str, program: Program, parameters: Mapping[str, Any]) -> bool:
    """Return whether `text` names a file that is put into the run's folder."""
    staged = [*(port.filepath for port in program.inputs), *map(str, parameters.values())]
    return Path(text) in [Path(name) for name in staged if name]


def _bare_script(word: str, program: Program, index: int) -> dict[str, Path]:
    """Return a script that is named by its full path, and refuse one that lacks EXEC_DIR."""
    if FOLDER_NAMES.search(word) or not os.path.isfile(program.folder / word):  # noqa: PTH113
        return {}
    if Path(word).is_absolute():
        return {Path(word).name: Path(word)}
    port_files = [Path(port.filepath or "") for port in (*program.inputs, *program.outputs)]
    if index == 0 and Path(word) not in port_files:
        remedy = f"write EXEC_DIR/{word}"
        raise invalid(f"the command runs in a fresh folder, which has no {word}", remedy)
    return {}


def _under_folder(marked_word: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield the label and path of each file that a word names under EXEC_DIR.

    The word may be a whole shell script, in which it is unclear where a path ends. The longest path
    that exists is taken, and if none does, the shortest is tried as a pattern.
    """
    for after_mark in marked_word.split(_FOLDER_MARK)[1:]:
        rest = after_mark.removeprefix('"').removeprefix("'")
        if not rest.startswith("/"):
            continue
        candidates = [rest[1 : end.start()] for end in _PATH_END.finditer(f"{rest} ")]
        existing = [name for name in candidates if os.path.exists(folder / name)]  # noqa: PTH110
        if not existing:
            yield from _matches(candidates[0], folder).items()
            continue
        name = existing[-1]
        # The SADL file's own folder holds descriptions and results too, so it cannot count whole.
        if not folder.is_relative_to((folder / name).resolve()):
            yield name, folder / name


def _matches(pattern: str, folder: Path) -> dict[str, Path]:
    """Return the files that match a pattern, of which there must be some."""
    matches = glob_files(pattern, folder)
    if not matches:
        absent = folder / pattern
        siblings = [path.name for path in absent.parent.glob("*")]
        raise invalid(f"there is no file {shown(absent)}", suggest(absent.name, siblings))
    return matches
