"""Edit an XML file as a tree, and leave every byte that the edit does not touch.

A `Document` gives out a `Tree`, takes back a changed copy, and splices the differences into its
text. Comments stay even when the element around them goes.
"""

import re
from dataclasses import dataclass, field
from typing import Annotated
from xml.sax.saxutils import escape

from lxml import etree
from pydantic import BaseModel, Field

from splashflow.spec.decoding import decode_exactly
from splashflow.spec.reader import XmlNode, declared_encoding, parse_bytes

Name = Annotated[str, Field(pattern=r"^[^\W\d][\w.-]*$")]

_TOKEN = re.compile(
    r"(?P<comment><!--.*?-->)|<!\[CDATA\[.*?]]>|<\?.*?\?>|<!DOCTYPE[^>\[]*(?:\[.*?])?\s*>"
    r"""|(?P<close></[^>]*>)|(?P<open><(?P<name>[^\s/>]+)(?:"[^"]*"|'[^']*'|[^>"'])*>)""",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""(\s+)([^\s=]+)(\s*=\s*)("[^"]*"|'[^']*')""")
_TRAILING_COMMENTS = re.compile(r"(?:[ \t]*<!--(?:(?!-->).)*-->)*", re.DOTALL)
_ATTRIBUTE_ESCAPES = {'"': "&quot;", "\n": "&#10;", "\t": "&#9;", "\r": "&#13;"}


class Tree(BaseModel):
    """An XML element that can be edited, with all the elements inside it."""

    tag: Name
    attrs: dict[Name, str] = {}
    text: str = ""
    children: list["Tree"] = []
    id: int | None = None
    """The element's number in its file, in document order. A new element has none."""
    line: int | None = None

    def all(self, tag: str) -> list["Tree"]:
        """Return the children with this tag."""
        return [child for child in self.children if child.tag == tag]

    def child(self, tag: str) -> "Tree":
        """Return the first child with this tag, and add it if there is none."""
        if not self.all(tag):
            self.children.append(Tree(tag=tag))
        return self.all(tag)[0]

    def drop(self, tag: str) -> None:
        """Remove the children with this tag."""
        self.children = [child for child in self.children if child.tag != tag]

    def set(self, **attrs: object) -> None:
        """Set attributes. A value of None or empty text removes the attribute."""
        merged = {**self.attrs, **attrs}
        self.attrs = {name: str(value) for name, value in merged.items() if value not in (None, "")}

    def walk(self) -> list["Tree"]:
        """Return this element and all those inside it, in document order."""
        return [self, *(below for child in self.children for below in child.walk())]


@dataclass
class _Span:
    """Where an element lies in the text.

    Its opening tag runs from `start` to `inner`, and its closing tag from `close` to `end`.
    `children` holds the ids of the elements directly inside it.
    """

    name: str
    start: int
    inner: int
    close: int
    end: int
    children: list[int] = field(default_factory=list)


class Document:
    """The text of an XML file, from which edited versions are made.

    Raises InputError if the bytes are not well-formed XML.
    """

    def __init__(self, raw: bytes) -> None:
        root = parse_bytes(raw)
        self._text, self._encoding = decode_exactly(raw, declared_encoding(raw))
        self._newline = "\r\n" if "\r\n" in self._text else "\n"
        # Both lists are indexed by an element's id.
        self._spans = _spans(self._text)
        self._originals: list[Tree] = []
        self._read_tree(root)
        self._indent_step = self._indent_of_first(self._spans[0].children) or "  "

    def tree(self) -> Tree:
        """Return a copy of the root element, to be edited."""
        return self._originals[0].model_copy(deep=True)

    def rewritten(self, tree: Tree) -> bytes:
        """Return the file with `tree` as its root. Raises InputError if that is not valid XML."""
        root, text = self._spans[0], self._text
        edited = text[: root.start] + self._element(tree, 0, "") + text[root.end :]
        raw = edited.encode(self._encoding, "xmlcharrefreplace")
        parse_bytes(raw)
        return raw

    def _read_tree(self, node: XmlNode) -> Tree:
        """Convert an element, and record it and those inside it as originals."""
        elements = [child for child in node if isinstance(child.tag, str)]
        tree = Tree.model_construct(
            tag=etree.QName(node).localname,
            attrs={str(k): str(v) for k, v in node.items() if not str(k).startswith("{")},
            text="" if elements else "".join(map(str, node.itertext())).strip(),
            id=len(self._originals),
            line=node.sourceline,  # type: ignore[arg-type]
        )
        self._originals.append(tree)
        tree.children = list(map(self._read_tree, elements))
        return tree

    def _element(self, new: Tree, element_id: int | None, indent: str) -> str:
        """Return an element's text: the edited original with that id, or with None, new text."""
        if element_id is None:
            opening = _with_attributes(f"<{new.tag}/>", {}, new.attrs)
            return self._closed(opening, self._content(new, None, indent), f"</{new.tag}>")
        old, span = self._originals[element_id], self._spans[element_id]
        opening = _with_attributes(self._text[span.start : span.inner], old.attrs, new.attrs)
        closing = self._text[span.close : span.end] or f"</{span.name}>"
        if not (old.children or new.children) and old.text == new.text:
            return opening + self._text[span.inner : span.end]
        return self._closed(opening, self._content(new, span, indent), closing)

    def _closed(self, opening: str, content: str, closing: str) -> str:
        """Join an element's tags and content. With no content it is a single tag, as in <a/>."""
        if not content:
            return re.sub(r"/?>$", "/>", opening)
        return re.sub(r"\s*/>$", ">", opening) + content + closing

    def _content(self, new: Tree, span: _Span | None, indent: str) -> str:
        """Return the text between an element's tags. `span` is its original, if it has any."""
        old_ids = span.children if span else []
        child_indent = self._indent_of_first(old_ids) or indent + self._indent_step
        if span and old_ids and new.children:
            return self._spliced_children(new.children, span, child_indent)
        comments = self._comments(span.inner, span.close) if span else []
        if not new.children and (new.text or not comments):
            return "".join(comments) + escape(new.text)
        parts = [*comments, *(self._element(child, None, child_indent) for child in new.children)]
        new_line = self._newline + child_indent
        return "".join(new_line + part for part in parts) + self._newline + indent

    def _spliced_children(self, children: list[Tree], span: _Span, indent: str) -> str:
        """Return the children's text. The original ones keep their spacing and comments."""
        old_ids = span.children
        new_line = self._newline + indent
        # Each original child has the text from `starts` to `ends`. A comment on the line of an
        # element belongs to it, and any other to the element after.
        ends = {old: self._after_comments(self._spans[old].end) for old in old_ids}
        first_start = self._after_comments(span.inner)
        starts = dict(zip(old_ids, [first_start, *ends.values()], strict=False))
        unwritten = set(old_ids)
        kept_ids = {child.id for child in children}
        removed = [old for old in old_ids if old not in kept_ids]
        parts = [self._text[span.inner : first_start]]

        def keep_comments_of_removed(before: int) -> None:
            while removed and removed[0] < before:
                old = removed.pop(0)
                comments = self._comments(starts[old], ends[old])
                parts.extend(new_line + comment for comment in comments)

        for child in children:
            if child.id is None or child.id not in unwritten:  # new, copied or moved here
                parts.append(new_line + self._element(child, None, indent))
                continue
            unwritten.remove(child.id)
            keep_comments_of_removed(before=child.id)
            child_span = self._spans[child.id]
            parts.append(self._text[starts[child.id] : child_span.start])
            parts.append(self._element(child, child.id, self._indent(child.id) or indent))
            parts.append(self._text[child_span.end : ends[child.id]])
        keep_comments_of_removed(before=len(self._spans))
        return "".join(parts) + self._text[ends[old_ids[-1]] : span.close]

    def _after_comments(self, offset: int) -> int:
        """Return the offset just past any comments that follow `offset` on its line."""
        match = _TRAILING_COMMENTS.match(self._text, offset)
        return match.end() if match else offset

    def _comments(self, start: int, end: int) -> list[str]:
        tokens = _TOKEN.finditer(self._text, start, end)
        return [token["comment"] for token in tokens if token["comment"]]

    def _indent_of_first(self, element_ids: list[int]) -> str:
        return self._indent(element_ids[0]) if element_ids else ""

    def _indent(self, element_id: int) -> str:
        """Return the blanks before an original element, if it begins its line."""
        start = self._spans[element_id].start
        before = self._text[self._text.rfind("\n", 0, start) + 1 : start]
        return before if before.isspace() else ""


def _spans(text: str) -> list[_Span]:
    """Return where each element lies, in document order. lxml does not give offsets."""
    spans: list[_Span] = []
    unclosed: list[_Span] = []
    for token in _TOKEN.finditer(text):
        if token["open"]:
            if unclosed:
                unclosed[-1].children.append(len(spans))
            start, end = token.span()
            span = _Span(token["name"], start, inner=end, close=end, end=end)
            spans.append(span)
            if not token["open"].endswith("/>"):
                unclosed.append(span)
        elif token["close"]:
            span = unclosed.pop()
            span.close, span.end = token.span()
    return spans


def _with_attributes(tag: str, old: dict[str, str], new: dict[str, str]) -> str:
    """Change an opening tag's attributes from `old` to `new`. The others keep their spelling."""

    def changed(match: re.Match[str]) -> str:
        space, name, equals, _ = match.groups()
        if old.get(name) == new.get(name):
            return match[0]
        return f"{space}{name}{equals}{_quoted(new[name])}" if name in new else ""

    tag = _ATTRIBUTE.sub(changed, tag)
    added = "".join(f" {name}={_quoted(value)}" for name, value in new.items() if name not in old)
    return re.sub(r"\s*/?>$", lambda end: added + end[0], tag)


def _quoted(value: str) -> str:
    return f'"{escape(value, _ATTRIBUTE_ESCAPES)}"'
