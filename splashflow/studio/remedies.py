"""Restate a problem for someone who sees forms and no XML.

Messages speak of elements, attributes and flags. `plain` puts the forms' labels in their place, and
`fixes` turns what a remedy asks for into edits, where there is no doubt about the element.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from splashflow.errors import Problem
from splashflow.options.studies import STUDIES
from splashflow.spec.editing import Tree
from splashflow.spec.element import Element
from splashflow.spec.reader import ROOTS
from splashflow.spec.rules import Rules
from splashflow.studio import schema
from splashflow.studio.schema import Control

# Remedies that are done on the canvas or on another screen, and so need words of their own.
_REWORDED = {
    r'^add <link from="\.\.\." .*': "On the canvas, drag from an output to this input.",
    r"^add an <actor .*": "Drag one onto the canvas.",
    r"^add a <response>": "Add one under Responses, below the canvas.",
    r"^to use them, register it again.*": "Choose the actor, and use its working files.",
    r"^keep one, or combine the sources.*": "Remove one, and draw it again to join the two.",
    r"^to feed back, mark the link.*": "Remove that link, and draw it again to close a loop.",
    r"^give one with --factor.*": "Under Factors, tick Vary and give the range.",
    r"^name some with factors=.*": "Under Factors, tick Vary and give the range.",
    r"^list them as <value> in .*": "Under Factors, give its levels.",
    r'add <field name="(.*?)" from="(.*?)"/>( to the link)?': r"take \1 from \2, under Mapping",
    r'^give it observed="DATA.*': "Under Study, choose the observations and the output.",
    r'^add a <loop name="NAME".*': "Remove the link, and draw it again to close a loop.",
    r'(?:add|give|use|with) <field name="(.*?)" (.*?)/>( on the link)?': r"set \2 for \1",
    r"add <field name from>": "choose its Source under Mapping",
    r"make it a double": "set its Type to “real number” under Actors",
}
_NOUNS = {
    "attribute": "field",
    "attributes": "fields",
    "eml": "experiment",
    "field": "field's rule",
}

_ELEMENT = re.compile(r'<([a-z][\w-]*)((?: [\w]+(?:="[^"]*")?)*)\s*/?>')
_SETTING = re.compile(r'\b([a-z_]+)=("[^"]*"(?:(?:,| or|, or) "[^"]*")*|(?=[ ,]|$))')
_PAIR = re.compile(r'(\w+)="([^"]*)"')
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
_ON_LINK = re.compile(r"(on|to) (the|a) link")
_ELSEWHERE = re.compile(
    r"<\w|attribute|source's|target's|\bits (port|seed)\b|\bboth\b|\bthe other\b"
)
_UNSTATED = "..."


@dataclass(frozen=True)
class Fix:
    """An edit that mends a problem. It is `Fix` in frontend/src/server.ts."""

    label: str
    element: int | None
    """The id of the element to change."""
    attrs: dict[str, str]
    child: str | None = None
    """If set, the attributes go on a child with this tag, which is added if there is none."""
    key: dict[str, str] = field(default_factory=dict)
    """The attributes that tell that child from the others."""


class Place(NamedTuple):
    """An element of a file, with its model and the place of its parent."""

    element: Tree
    model: type[Element]
    parent: "Place | None" = None


@functools.cache
def _controls(place: str) -> dict[tuple[str, str], Control]:
    """Return the controls of attributes or of children, by their element's tag and their own name.

    Under the tag "" is the first control of each name.
    """
    tags = {schema.model_name(model): tag for tag, model in ROOTS.items()}
    by_name: dict[tuple[str, str], Control] = {}
    for name, model in schema.models().items():
        for control in schema.controls(model):
            if control.place == place:
                by_name.setdefault((tags[name], control.name), control)
                by_name.setdefault(("", control.name), control)
            if control.model:
                tags.setdefault(control.model, control.name)
    return by_name


@functools.cache
def _flag_labels() -> dict[str, str]:
    labels = {"--factor": "Factors", "--set": "Factors", "--out": "Results folder"}
    for study in STUDIES.values():
        for name, option in study.options.items():
            for flag in option.flags.split():
                label = schema.option_control(name, option).label
                labels.setdefault(
                    flag, label.rpartition(": ")[2].split(", such as")[0].capitalize()
                )
    return labels | {"--method": "Method"}


def plain(text: str, tag: str = "") -> str:
    """Return a message or a remedy in the words of the forms. `tag` is the element it is about."""
    tags = [*(match[1] for match in _ELEMENT.finditer(text)), tag]
    for pattern, words in _REWORDED.items():
        text = re.sub(pattern, words, text, flags=re.MULTILINE)
    controls = _controls("attribute")
    if "attribute" in text:
        tags.append("attribute")

    def setting(match: re.Match[str]) -> str:
        keys = [key for owner in (*tags, "") if (key := (owner, match[1])) in controls]
        if not keys:
            return match[0]
        control = controls[keys[0]]
        values = [value for value in re.findall(r'"([^"]*)"', match[2]) if value != _UNSTATED]
        texts = " or ".join(dict(control.choices).get(value, value) for value in values)
        return f"“{control.label}: {texts}”" if texts else f"“{control.label}”"

    def element(match: re.Match[str]) -> str:
        control = _controls("child").get(("", match[1]))
        if control is None and match[1] not in _NOUNS:
            return match[0]
        noun = _NOUNS.get(match[1]) or f"“{control.label if control else ''}”"
        settings = [pair[0] for pair in _PAIR.finditer(match[2])]
        return f"{noun} with {' and '.join(settings)}" if settings else noun

    def flag(match: re.Match[str]) -> str:
        return f"“{_flag_labels()[match[0]]}”" if match[0] in _flag_labels() else match[0]

    def attribute_name(match: re.Match[str]) -> str:
        control = controls.get(("", match[0]))
        return f"“{control.label}”" if control else match[0]

    text = _SETTING.sub(setting, _ELEMENT.sub(element, text))
    text = re.sub(r"(?<![\"\w./-])[a-z]+(_[a-z]+)+(?![\"\w/])", attribute_name, text)
    return re.sub(r"\battribute", "field", _FLAG.sub(flag, text))


def place_of(problem: Problem, root: Tree) -> Place | None:
    """Return the element that a problem is about, unless that is in doubt."""
    if root.tag not in ROOTS:
        return None
    everywhere = _places(Place(root, ROOTS[root.tag]))
    on_line = [place for place in everywhere if place.element.line == problem.at.line]
    if len(on_line) > 1:
        words = set(re.findall(r"[\w.-]+", problem.message))
        attribute = "to" if problem.message.startswith("cannot link") else "name"
        on_line = [place for place in on_line if place.element.attrs.get(attribute) in words]
    return on_line[0] if len(on_line) == 1 else None


def _places(place: Place) -> Iterator[Place]:
    yield place
    for control in schema.controls(place.model):
        if control.model:
            for holder in place.element.all(control.within) if control.within else [place.element]:
                for child in holder.all(control.name):
                    yield from _places(Place(child, schema.models()[control.model], place))


def fixes(problem: Problem, place: Place) -> list[Fix]:
    """Return the edits that a problem's remedy spells out in full.

    The problem of one rule may be mended on the link or the mapper that holds the rule.
    """
    found = [*_corrections(problem, place.element), *_settings(problem, place)]
    if not found and place.parent and issubclass(place.parent.model, Rules):
        is_rule = any(c.name == place.element.tag for c in schema.controls(Rules))
        return _settings(problem, place.parent) if is_rule else []
    return found


def _settings(problem: Problem, place: Place) -> list[Fix]:
    """Return an edit for each child or choice that a remedy gives this element."""
    element, model, _ = place
    controls = {control.name: control for control in schema.controls(model)}
    found = list(_children(problem.remedy, element, controls))
    remedy = _ELEMENT.sub(r"<\1>", problem.remedy)
    is_own = bool(issubclass(model, Rules) and _ON_LINK.search(remedy))
    own_words = f"<{element.tag}>|{element.tag}"
    if not is_own and _ELSEWHERE.search(re.sub(own_words, "", remedy)):
        return found
    for match in _SETTING.finditer(remedy):
        control = controls.get(match[1])
        if control is None or remedy[: match.start()].endswith(("remove ", "as in ")):
            continue
        texts = dict(control.choices)
        for value in re.findall(r'"([^"]*)"', match[2]):
            if value in texts and control.place == "attribute":
                label = f"{control.label}: {texts[value]}"
                found.append(Fix(label, element.id, {control.name: value}))
    return found


def _corrections(problem: Problem, element: Tree) -> Iterator[Fix]:
    """Yield the edit that replaces a misspelt name with the one that the remedy suggests."""
    meant = re.fullmatch(r'did you mean "(.*)"\?', problem.remedy)
    quoted = re.findall(r'"([^"]+)"', problem.message)
    if not meant or len(quoted) != 1:
        return
    edits = []
    for name, value in element.attrs.items():
        parts = value.split(".") if name in ("from", "to") else [value]
        if parts.count(quoted[0]) == 1:
            edits.append({name: ".".join(meant[1] if p == quoted[0] else p for p in parts)})
    if len(edits) > 1:  # a response often has the name of its field
        edits = [edit for edit in edits if "name" not in edit]
    if len(edits) == 1:
        yield Fix(f"Use {meant[1]}", element.id, edits[0])


def _children(remedy: str, element: Tree, controls: dict[str, Control]) -> Iterator[Fix]:
    """Yield an edit for each whole child element that the remedy writes out."""
    for match in _ELEMENT.finditer(remedy):
        control, attrs = controls.get(match[1]), dict(_PAIR.findall(match[2]))
        is_whole = match[0].endswith("/>") and attrs and _UNSTATED not in attrs.values()
        if not is_whole or control is None or control.model is None or control.within:
            continue
        key = dict(list(attrs.items())[:1]) if control.many else {}
        if "from" in attrs and "name" in attrs:
            label = f"Take {attrs['name']} from {attrs['from']}"
        else:
            settings = " and ".join(f'{n}="{v}"' for n, v in attrs.items() if n not in key)
            label = " for ".join([plain(settings, match[1]), *key.values()])
        yield Fix(re.sub("[“”]", "", label), element.id, attrs, control.name, key)
