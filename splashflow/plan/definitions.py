"""Find the source that defines a Python model, so that it can be checked without running it."""

import ast
import functools
import inspect
import textwrap
from pathlib import Path
from typing import Any

from splashflow.plan import imports

Definition = ast.FunctionDef | ast.ClassDef


def in_file(file: Path, name: str) -> Definition | None:
    """Return the function or class of this name in a file, or the class of an object of that name."""
    tree = imports.parse_python(file.read_bytes())
    statements = tree.body if tree else []
    for node in statements:
        match node:
            case ast.Assign([ast.Name(target)], ast.Call(ast.Name(maker))) if target == name:
                made_by = (n for n in statements if isinstance(n, ast.ClassDef) and n.name == maker)
                return next(made_by, None)
    named = (n for n in statements if isinstance(n, Definition) and n.name == name)
    return next(named, None)


def of_value(live: Any) -> Definition | None:
    """Return the source of a function, a class or an object's class, where Python still has it."""
    if live is None:
        return None
    if isinstance(live, functools.partial):
        return of_value(live.func)
    has_source = inspect.isroutine(live) or inspect.isclass(live)
    try:
        text = inspect.getsource(live if has_source else type(live))
        node = ast.parse(textwrap.dedent(text)).body[0]
    except (OSError, TypeError, SyntaxError):
        return None
    is_lambda = getattr(live, "__name__", "") == "<lambda>"
    return node if isinstance(node, Definition) and not is_lambda else None
