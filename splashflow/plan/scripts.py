"""Finds the scripts that a script runs or sources, as far as their names appear in its text."""

import ast
import re
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from splashflow.plan import imports
from splashflow.spec.digests import merge_labelled_files

SUFFIXES = {".py", ".r", ".sh", ".bash", ".jl", ".pl", ".rb", ".js", ".m", ".lua", ".awk"}

_SCRIPT_NAME = re.compile(
    rf"(?<![\w./-])[\w./-]{{1,200}}(?:{'|'.join(map(re.escape, sorted(SUFFIXES)))})\b",
    re.IGNORECASE,
)
_COMMENT_LINE = re.compile(r"(?m)^\s*(#|//|%).*")
_LONGEST_SHEBANG = 200


def with_dependencies(files: Mapping[str, Path], roots: Sequence[Path]) -> dict[str, Path]:
    """Return these files, with all that they import or name, directly or not.

    `roots` are the folders in which Python looks for modules.
    """
    reached = dict(files)
    pending = deque(path for path in files.values() if path.is_file())
    seen = {path.resolve() for path in pending}
    while pending:
        for label, file in _used_by(pending.popleft(), roots).items():
            if file.resolve() not in seen:
                seen.add(file.resolve())
                reached = merge_labelled_files(reached, {label: file})
                pending.append(file)
    return reached


def _used_by(path: Path, roots: Sequence[Path]) -> dict[str, Path]:
    """Return the files that one of the user's scripts imports or names."""
    with path.open("rb") as file:
        first_line = file.readline(_LONGEST_SHEBANG)
    is_script = path.suffix.lower() in SUFFIXES or first_line.startswith(b"#!")
    if imports.is_library(path) or not is_script:
        return {}
    folder = path.resolve().parent
    if path.suffix != ".py" and b"python" not in first_line:
        code = _COMMENT_LINE.sub("", path.read_text("utf-8", errors="replace"))
        return named_in(code, folder)
    # A package's modules do not see each other by their bare names. A script's neighbours do.
    is_in_package = (folder / "__init__.py").exists() and folder.parent in roots
    search_path = roots if is_in_package else [folder, *roots]
    modules = imports.imported({path.name: path}, search_path)
    return merge_labelled_files(modules, named_in(_strings(path), folder))


def _strings(path: Path) -> str:
    """Return the string literals of a Python file, one to a line, without its docstrings."""
    nodes = list(ast.walk(imports.parse_python(path.read_bytes()) or ast.Pass()))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [
        node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings
    ]
    return "\n".join(text for text in constants if isinstance(text, str))


def named_in(text: str, folder: Path) -> dict[str, Path]:
    """Return the scripts that a text names, as far as they exist relative to `folder`.

    A name may begin with a variable, as in $HERE/lib.sh, so leading parts are dropped until
    the rest is a file.
    """
    scripts = {}
    for name in _SCRIPT_NAME.findall(text):
        parts = name.strip("/").split("/")
        for start in range(len(parts)):
            tail = "/".join(parts[start:])
            if (folder / tail).is_file():
                scripts[tail] = folder / tail
                break
    return scripts
