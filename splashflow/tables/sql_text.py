"""Rewrite SQL where DuckDB would read it otherwise than a modeller means it.

DuckDB ignores the case of names, so that r and R are one field. And it sorts NaN above every number,
so that 0/0 > 0.5 is true.
"""

import functools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from splashflow.errors import invalid
from splashflow.tables import sql

_TOKEN = re.compile(
    r"""'(?:[^']|'')*'|--[^\n]*|/\*.*?\*/|"(?P<quoted>(?:[^"]|"")*)"|(?P<bare>\w+)(?P<call>\s*\()?""",
    re.DOTALL,
)
_DIVISIONS = {"/", "%", "divide", "mod", "fmod"}
_POWERS = {"^", "**", "pow", "power"}
_PARTIAL_FUNCTIONS = {
    "sqrt",
    "ln",
    "log",
    "log2",
    "log10",
    "acos",
    "asin",
    "acosh",
    "atanh",
    "corr",
}
"""The functions that give NaN for some ordinary numbers."""
_ORDERINGS = {
    "COMPARE_GREATERTHAN": ("left", "right"),
    "COMPARE_GREATERTHANOREQUALTO": ("left", "right"),
    "COMPARE_LESSTHAN": ("left", "right"),
    "COMPARE_LESSTHANOREQUALTO": ("left", "right"),
    "COMPARE_BETWEEN": ("input", "lower", "upper"),
}
"""The kinds of node that compare by order in DuckDB's parse tree, with their operands."""
_FALSE_FOR_NAN = (
    "SELECT CASE WHEN typeof(operand) IN ('DOUBLE', 'FLOAT') AND isnan(TRY_CAST(operand AS DOUBLE)) "
    "THEN false ELSE comparison END"
)


def aliases(*groups: Iterable[str]) -> dict[str, str]:
    """Return another name for each that differs only in case from an earlier one of its group."""
    renamed: dict[str, str] = {}
    for group in groups:
        first_spellings: dict[str, str] = {}
        for name in group:
            if name not in renamed and first_spellings.setdefault(name.lower(), name) != name:
                renamed[name] = f"{name} (spelling {len(renamed) + 2})"
    return renamed


def with_aliases(text: str, renamed: Mapping[str, str], names: Iterable[str]) -> str:
    """Return SQL with the names replaced by their aliases. `names` are all that it may use."""
    if not renamed:
        return text
    known = set(names)
    clashing = {name.lower() for name in renamed}

    def replacement(token: re.Match[str]) -> str:
        name = token["bare"] or (token["quoted"] or "").replace('""', '"')
        if token["call"] or name.lower() not in clashing:
            return token[0]
        if name not in known:
            choices = " or ".join(sorted(other for other in known if other.lower() == name.lower()))
            raise invalid(f'"{name}" may be {choices}', "spell it as its attribute does")
        return sql.name(renamed[name]) if name in renamed else token[0]

    return _TOKEN.sub(replacement, text)


def condition_false_for_nan(expression: str) -> str:
    """Return an expression in which a comparison with NaN is false, as it is in numpy."""
    return query_false_for_nan(f"SELECT {expression}").removeprefix("SELECT ")


@functools.cache
def query_false_for_nan(query: str) -> str:
    """Return a SELECT in which a comparison with NaN is false.

    One that cannot compute NaN, or that cannot be parsed, is returned as it is. A missing value in
    the data is no NaN: DuckDB takes it for NULL.
    """
    if not re.search(r"[<>]|between", query, re.IGNORECASE):
        return query
    tree = _parse(query)
    if not any(map(_may_give_nan, _nodes(tree))):
        return query
    guarded = _guard_comparisons(tree)
    return query if guarded == tree else _call("json_deserialize_sql", json.dumps(guarded))


def _call(function: str, argument: str) -> str:
    with sql.sandbox().cursor() as connection:
        return str(connection.execute(f"SELECT {function}({sql.text(argument)})").fetchall()[0][0])


def _parse(query: str) -> Any:
    return json.loads(_call("json_serialize_sql", query))


def _nodes(tree: Any) -> Iterable[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for child in tree:
            yield from _nodes(child)


def _may_give_nan(node: dict[str, Any]) -> bool:
    function = str(node.get("function_name", "")).lower()
    if function not in _DIVISIONS | _POWERS:
        return function in _PARTIAL_FUNCTIONS
    if not node.get("arguments"):
        return False
    constant = node["arguments"][-1]["expression"].get("literal", {}).get("text", "")
    if function in _POWERS:
        return not constant.isdigit()
    return not re.search("[1-9]", constant)


def _guard_comparisons(tree: Any) -> Any:
    """Return a parse tree in which each comparison by order first tests its operands for NaN."""
    if isinstance(tree, list):
        return [_guard_comparisons(child) for child in tree]
    if not isinstance(tree, dict):
        return tree
    # An ASOF join needs its condition as it was written.
    kept = "condition" if tree.get("ref_type") == "ASOF" else None
    node = {key: value if key == kept else _guard_comparisons(value) for key, value in tree.items()}
    sides = _ORDERINGS.get(node["type"], ()) if isinstance(node.get("type"), str) else ()
    operands = [node[side] for side in sides if node[side]["class"] != "CONSTANT"]
    for operand in operands:
        [guard] = _parse(_FALSE_FOR_NAN)["statements"][0]["node"]["select_list"]
        filled = _fill(guard, {"operand": operand, "comparison": node | {"alias": ""}})
        node = filled | {"alias": node["alias"]}
    return node


def _fill(tree: Any, parts: Mapping[str, Any]) -> Any:
    """Return a parse tree with each column replaced by the part of that name."""
    if isinstance(tree, list):
        return [_fill(child, parts) for child in tree]
    if not isinstance(tree, dict):
        return tree
    if "column_names" in tree:
        return parts[tree["column_names"][0]]
    return {key: _fill(value, parts) for key, value in tree.items()}
