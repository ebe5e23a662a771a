"""Edit an XML file as a tree, and leave every byte that the edit does not touch.

Comments stay even when the element around them goes.
"""

import re
from dataclasses import dataclass, field
from typing import Annotated
from xml.sax.saxutils import escape

from lxml import etree
from pydantic import BaseModel, Field

from splashflow.spec.decoding import decode_exactly
from splashflow.spec.reader import Node, declared_encoding, parse_bytes

Name = Annotated[str, Field(pattern=r"^[^\W\d][\w.-]*$")]

_TOKEN = re.compile(
    r"(?P<comment><!--.*?-->)|<!\[CDATA\[.*?]]>|<\?.*?\?>|<!DOCTYPE[^>\[]*(?:\[.*?])?\s*>"
    r"""|(?P<close></[^>]*>)|(?P<open><(?P<name>[^\s/>]+)(?:"[^"]*"|'[^']*'|[^>"'])*>)""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""(\s+)([^\s=]+)(\s*=\s*)("[^"]*"|'[^']*')""")
_REST_OF_LINE = re.compile(r"(?:[ \t]*<!--(?:(?!-->).)*-->)*", re.DOTALL)
_IN_ATTRIBUTES = {'"': "&quot;", "\n": "&#10;", "\t": "&#9;", "\r": "&#13;"}


class Tree(BaseModel):
    tag: Name
    attrs: dict[Name, str] = {}
    text: str = ""
    children: list["Tree"] = []
    id: int | None = None
    """Its place in the file that it was read from. A new element has none."""
    line: int | None = None

    def all(self, tag: str) -> list["Tree"]:
        return [child for child in self.children if child.tag == tag]

    def child(self, tag: str) -> "Tree":
        """The first of that name, which is added if there is none."""
        if not self.all(tag):
            self.children.append(Tree(tag=tag))
        return self.all(tag)[0]

    def drop(self, tag: str) -> None:
        self.children = [child for child in self.children if child.tag != tag]

    def set(self, **attrs: object) -> None:
        """None, or no text, removes one."""
        merged = {**self.attrs, **attrs}
        self.attrs = {name: str(v) for name, v in merged.items() if v not in (None, "")}

    def walk(self) -> list["Tree"]:
        return [self, *(below for child in self.children for below in child.walk())]


@dataclass
class _Span:
    name: str
    start: int
    inner: int
    close: int
    end: int
    children: list[int] = field(default_factory=list)


class Document:
    """Raises InputError if the bytes are not well-formed XML."""

    def __init__(self, raw: bytes) -> None:
        root = parse_bytes(raw)
        self._text, self._encoding = decode_exactly(raw, declared_encoding(raw))
        self._newline = "\r\n" if "\r\n" in self._text else "\n"
        self._spans = _spans(self._text)
        self._read: list[Tree] = []
        self._tree(root)
        first = self._spans[0].children[:1]
        self._step = (first and self._indent(first[0])) or "  "

    def tree(self) -> Tree:
        return self._read[0].model_copy(deep=True)

    def rewritten(self, tree: Tree) -> bytes:
        """Raises InputError if the tree holds what XML cannot."""
        root, text = self._spans[0], self._text
        whole = text[: root.start] + self._element(tree, 0, "") + text[root.end :]
        raw = whole.encode(self._encoding, "xmlcharrefreplace")
        parse_bytes(raw)
        return raw

    def _tree(self, node: Node) -> Tree:
        elements = [child for child in node if isinstance(child.tag, str)]
        tree = Tree.model_construct(
            tag=etree.QName(node).localname,
            attrs={str(k): str(v) for k, v in node.items() if not str(k).startswith("{")},
            text="" if elements else "".join(map(str, node.itertext())).strip(),
            id=len(self._read),
            line=node.sourceline,  # type: ignore[arg-type]
        )
        self._read.append(tree)
        tree.children = list(map(self._tree, elements))
        return tree

    def _element(self, new: Tree, known: int | None, indent: str) -> str:
        if known is None:
            opening = _with_attributes(f"<{new.tag}/>", {}, new.attrs)
            return self._closed(opening, self._content(new, None, indent), f"</{new.tag}>")
        old, span = self._read[known], self._spans[known]
        opening = _with_attributes(self._text[span.start : span.inner], old.attrs, new.attrs)
        closing = self._text[span.close : span.end] or f"</{span.name}>"
        if not (old.children or new.children) and old.text == new.text:
            return opening + self._text[span.inner : span.end]
        return self._closed(opening, self._content(new, span, indent), closing)

    def _closed(self, opening: str, content: str, closing: str) -> str:
        if not content:
            return re.sub(r"/?>$", "/>", opening)
        return re.sub(r"\s*/>$", ">", opening) + content + closing

    def _content(self, new: Tree, span: _Span | None, indent: str) -> str:
        olds = span.children if span else []
        inside = (olds and self._indent(olds[0])) or indent + self._step
        below = self._newline + inside
        if not (new.children and olds):
            comments = self._comments(span.inner, span.close) if span else []
            if not new.children and (new.text or not comments):
                return "".join(comments) + escape(new.text)
            parts = [*comments, *(self._element(child, None, inside) for child in new.children)]
            return "".join(below + part for part in parts) + self._newline + indent

        assert span is not None
        # A comment on the line of an element belongs to it, and any other to the element after.
        ends = {old: self._line_end(self._spans[old].end) for old in olds}
        head = self._line_end(span.inner)
        starts = dict(zip(olds, [head, *ends.values()], strict=False))
        waiting = dict.fromkeys(olds)
        gone = [old for old in olds if old not in {child.id for child in new.children}]
        parts = [self._text[span.inner : head]]

        def keep_comments(before: float) -> None:
            while gone and gone[0] < before:
                old = gone.pop(0)
                parts.extend(below + one for one in self._comments(starts[old], ends[old]))

        for child in new.children:
            if child.id is None or child.id not in waiting:
                parts.append(below + self._element(child, None, inside))
                continue
            del waiting[child.id]
            keep_comments(child.id)
            own = self._spans[child.id]
            parts.append(self._text[starts[child.id] : own.start])
            parts.append(self._element(child, child.id, self._indent(child.id) or inside))
            parts.append(self._text[own.end : ends[child.id]])
        keep_comments(len(self._spans))
        return "".join(parts) + self._text[ends[olds[-1]] : span.close]

    def _line_end(self, place: int) -> int:
        found = _REST_OF_LINE.match(self._text, place)
        return found.end() if found else place

    def _comments(self, start: int, end: int) -> list[str]:
        return [one["comment"] for one in _TOKEN.finditer(self._text, start, end) if one["comment"]]

    def _indent(self, known: int) -> str:
        start = self._spans[known].start
        before = self._text[self._text.rfind("\n", 0, start) + 1 : start]
        return before if before.isspace() else ""


def _spans(text: str) -> list[_Span]:
    spans: list[_Span] = []
    around: list[_Span] = []
    for token in _TOKEN.finditer(text):
        if token["open"]:
            if around:
                around[-1].children.append(len(spans))
            spans.append(_Span(token["name"], *token.span(), token.end(), token.end()))
            around += [] if token["open"].endswith("/>") else spans[-1:]
        elif token["close"]:
            span = around.pop()
            span.close, span.end = token.span()
    return spans


def _with_attributes(tag: str, old: dict[str, str], new: dict[str, str]) -> str:
    def changed(found: re.Match[str]) -> str:
        space, name, equals, _ = found.groups()
        if old.get(name) == new.get(name):
            return found[0]
        return f"{space}{name}{equals}{_quoted(new[name])}" if name in new else ""

    tag = _ATTRIBUTE.sub(changed, tag)
    added = "".join(f" {name}={_quoted(value)}" for name, value in new.items() if name not in old)
    return re.sub(r"\s*/?>$", lambda end: added + end[0], tag)


def _quoted(value: str) -> str:
    return f'"{escape(value, _IN_ATTRIBUTES)}"'
