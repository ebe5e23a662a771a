"""The scripts that a script runs or sources, as far as their names appear in its text."""

import ast
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from splashflow.plan import imports
from splashflow.spec.digests import merged

SUFFIXES = {".py", ".r", ".sh", ".bash", ".jl", ".pl", ".rb", ".js", ".m", ".lua", ".awk"}

_NAME = re.compile(
    rf"(?<![\w./-])[\w./-]{{1,200}}(?:{'|'.join(map(re.escape, sorted(SUFFIXES)))})\b",
    re.IGNORECASE,
)


def followed(files: Mapping[str, Path], roots: Sequence[Path]) -> dict[str, Path]:
    """These files, with all that they import or name. `roots` is where Python looks."""
    found = dict(files)
    pending = [path for path in files.values() if path.is_file()]
    known = {path.resolve() for path in pending}
    for path in pending:
        for label, file in _used_by(path, roots).items():
            if file.resolve() not in known:
                known.add(file.resolve())
                found = merged(found, {label: file})
                pending.append(file)
    return found


def _used_by(path: Path, roots: Sequence[Path]) -> dict[str, Path]:
    with path.open("rb") as file:
        first = file.readline(200)
    if imports.is_library(path) or not (path.suffix.lower() in SUFFIXES or first.startswith(b"#!")):
        return {}
    folder = path.resolve().parent
    if path.suffix != ".py" and b"python" not in first:
        code = re.sub(r"(?m)^\s*(#|//|%).*", "", path.read_text("utf-8", errors="replace"))
        return named_in(code, folder)
    # A package's modules do not see each other by their bare names. A script's neighbours do.
    own = [] if (folder / "__init__.py").exists() and folder.parent in roots else [folder]
    modules = imports.imported({path.name: path}, [*own, *roots])
    return merged(modules, named_in(_strings(path), folder))


def _strings(path: Path) -> str:
    """The strings in some Python code, less its docstrings."""
    nodes = list(ast.walk(imports.parse_python(path.read_bytes()) or ast.Pass()))
    prose = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [
        node.value for node in nodes if isinstance(node, ast.Constant) and node not in prose
    ]
    return "\n".join(text for text in constants if isinstance(text, str))


def named_in(text: str, folder: Path) -> dict[str, Path]:
    """A name may begin with a variable, as in $HERE/lib.sh, so each tail of it is tried."""
    found = {}
    for name in _NAME.findall(text):
        parts = name.strip("/").split("/")
        tails = ("/".join(parts[start:]) for start in range(len(parts)))
        if tail := next((tail for tail in tails if (folder / tail).is_file()), None):
            found[tail] = folder / tail
    return found
