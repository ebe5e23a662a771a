"""Editing a file as a tree leaves all else in it, byte for byte."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from support import REPOSITORY, refused

from splashflow.spec.editing import Document, Tree

TEXT = """<?xml version="1.0"?>
<!-- above <all> -->
<workflow name='café'
          xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="w.xsd">
  <description><![CDATA[a < b]]></description>

  <!-- the source -->
  <actor name="a"
         sadl="a>.sadl" />  <!-- beside a -->
  <link from="a.out" to="b.x"><!-- at its head -->
    <field name="y" from="z"/>
    <!-- inside -->
  </link>
  <eml></eml>
  <!-- at the end -->
</workflow>
"""


def edited(change, raw=None):
    document = Document(raw or TEXT.encode())
    change(tree := document.tree())
    return document.rewritten(tree)


def comments(text):
    return sorted(re.findall(r"<!--.*?-->", text, re.DOTALL))


def test_no_change_changes_no_byte():
    files = [p for kind in ("sadl", "xml", "eml") for p in REPOSITORY.glob(f"[aw]*/*/*.{kind}")]
    assert len(files) > 20
    for raw in (TEXT.encode(), *(path.read_bytes() for path in files)):
        assert edited(lambda tree: None, raw) == raw


def test_an_attribute_changes_in_place():
    changed = edited(lambda tree: tree.child("actor").set(name='x"&<', sadl=None, x=5))
    old = 'name="a"\n         sadl="a>.sadl" />'
    assert changed.decode() == TEXT.replace(old, 'name="x&quot;&amp;&lt;" x="5" />')


def test_a_new_element_is_indented_and_takes_no_comment_from_its_neighbour():
    def change(tree):
        tree.children.insert(2, Tree(tag="actor", attrs={"name": "b"}))
        tree.child("eml").child("global-seed").text = "7"

    expected = TEXT.replace("beside a -->", 'beside a -->\n  <actor name="b"/>')
    expected = expected.replace("<eml>", "<eml>\n    <global-seed>7</global-seed>\n  ")
    assert edited(change).decode() == expected


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r\n")],
)
def test_a_file_keeps_its_encoding_and_line_ends(encoding, newline):
    def saved(text):
        if encoding == "utf-16-be":  # Its codec writes no byte order mark.
            text = "\ufeff" + text
        return text.replace("\n", newline).encode(encoding, "xmlcharrefreplace")

    changed = edited(lambda tree: tree.child("unit").set(name="Δ"), saved(TEXT))
    assert changed == saved(TEXT.replace("</eml>", '</eml>\n  <unit name="Δ"/>'))


def test_what_xml_cannot_hold_is_refused():
    with refused("not well-formed"):
        edited(lambda tree: tree.set(name="\x01"))
    with pytest.raises(ValueError, match="pattern"):
        Tree(tag='a x="1"')


@given(
    st.lists(
        st.tuples(st.sampled_from("adst"), st.integers(0, 20), st.text("a<&\"'é", min_size=1)),
        max_size=6,
    )
)
def test_any_edits_give_the_tree_and_keep_every_comment(steps):
    document = Document(TEXT.encode())
    tree = document.tree()
    for verb, place, text in steps:
        node = tree.walk()[place % len(tree.walk())]
        if verb == "a":
            node.text = ""
            node.children.insert(place % (len(node.children) + 1), Tree(tag="new", text=text))
        elif verb == "d" and node.children:
            node.children.pop(place % len(node.children))
        elif verb == "s":
            node.set(name=text)
        elif verb == "t":
            node.text, node.children = text, []
    raw = document.rewritten(tree)
    assert comments(raw.decode()) == comments(TEXT)
    root = etree.fromstring(raw, etree.XMLParser(remove_comments=True))
    elements = [
        (n.tag, {k: v for k, v in n.items() if "{" not in k}, (n.text or "").strip(), len(n))
        for n in root.iter()
    ]
    assert elements == [(n.tag, n.attrs, n.text, len(n.children)) for n in tree.walk()]
